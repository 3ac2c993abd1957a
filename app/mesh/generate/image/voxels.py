"""Cells made of voxels. Arrays are indexed by x, y and z, and a label of -1 is solid."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from app.mesh.agglomerate.solids import SCRAP
from app.mesh.generate.box import divisions
from app.mesh.generate.grid import CUBE_SIDES, CUBE_TETRAHEDRA, GRIDS, HALVES
from app.mesh.mesh import Mesh, Tiling
from app.runtime.arrays import Bools, Floats, Ints, offsets_of


def pixel_mesh(fluid: Bools) -> Mesh:
    """A square for each pixel of fluid."""
    corners = np.argwhere(fluid)[:, None] + _bits(GRIDS["quad"].cells[0], 2)
    used, vertices = np.unique(corners.reshape(-1, 2) @ [fluid.shape[1] + 1, 1], False, True)
    points = np.column_stack(np.divmod(used, fluid.shape[1] + 1))
    return Mesh(points, 4 * np.arange(len(corners) + 1), vertices)


def _bits(corners: Ints, dimension: int = 3) -> Ints:
    return corners[..., None] >> np.arange(dimension) & 1


def blocks(fluid: Bools, cells: int, kinds: Ints | None = None) -> tuple[Ints, Floats]:
    """Label the connected fluid in each block of a grid that gives about ``cells`` sizeable parts.

    Such parts meet in flat faces. Also returns their volumes, over that of one of ``cells`` cells.
    No part has voxels of two ``kinds``.
    """
    wanted = float(cells)
    while True:
        counts = np.minimum(divisions(wanted, fluid.shape), fluid.shape)
        sizes = zip(fluid.shape, counts, strict=True)
        spread = [np.arange(size) + np.arange(size) * count // size for size, count in sizes]
        apart = np.zeros(counts + fluid.shape, dtype=bool)  # a solid layer parts the blocks
        labels = np.full(fluid.shape, -1, dtype=np.int32)
        for kind in [0] if kinds is None else np.unique(kinds[fluid]):
            apart[np.ix_(*spread)] = own = fluid if kinds is None else fluid & (kinds == kind)
            labels[own] = ndimage.label(apart)[0][np.ix_(*spread)][own] + labels.max()
        weights = np.bincount(labels[fluid]) * (cells / fluid.sum())
        if (weights >= SCRAP).sum() >= 0.95 * cells or (counts == fluid.shape).all():
            return labels, weights
        wanted *= 1.2
        if wanted > fluid.size:
            wanted = 8.0 * fluid.size


def voxel_mesh(labels: Ints) -> tuple[Mesh, Ints]:
    """A cell for each label, closed by its voxels' faces, and a number for each one's plane."""
    lattice = np.array(labels.shape) + 1
    strides = np.array([lattice[1] * lattice[2], lattice[2], 1])
    padded = np.pad(labels, 1, constant_values=-1)
    sides = []
    for side, square in enumerate(CUBE_SIDES):
        axis, high = divmod(side, 2)
        window = [slice(1, -1)] * 3
        window[axis] = slice(2, None) if high else slice(None, -2)
        beyond = padded[tuple(window)]
        exposed = (labels >= 0) & (beyond != labels)
        voxels, cell = np.argwhere(exposed), labels[exposed]
        triangles = np.add.outer(voxels @ strides, _bits(square[HALVES]) @ strides)
        plane = 6 * (voxels[:, axis] + high) + 2 * axis + ((cell < beyond[exposed]) == high)
        sides.append((triangles.reshape(-1, 3), np.repeat(cell, 2), np.repeat(plane, 2)))
    triangles, cells, planes = (np.concatenate(column) for column in zip(*sides, strict=True))
    order = np.argsort(cells, kind="stable")
    owners, low, size = _boxes(labels)
    tiles = (low @ strides)[:, None, None] + np.inner(size * strides, _bits(CUBE_TETRAHEDRA))
    used, numbers = np.unique(np.append(triangles[order], tiles), return_inverse=True)
    mesh = Mesh(
        np.column_stack(np.unravel_index(used, tuple(lattice))),
        offsets_of(np.bincount(cells)),
        numbers[: triangles.size].reshape(-1, 3),
        tiling=Tiling(numbers[triangles.size :].reshape(-1, 4), np.repeat(owners, 6)),
    )
    return mesh, planes[order]


def _boxes(labels: Ints) -> tuple[Ints, Ints, Ints]:
    """Large boxes that fill the cells, in their order: the cell, lowest corner and size of each."""
    edges = np.diff(labels, axis=2, prepend=-1, append=-1) != 0
    starts, ends = edges[..., :-1] & (labels >= 0), edges[..., 1:] & (labels >= 0)
    owners, low = labels[starts], np.argwhere(starts)
    size = np.argwhere(ends) + 1 - low
    for axis in (1, 0):  # stack the equal boxes that follow each other along the axis
        alike = np.column_stack([np.delete(low, axis, axis=1), size, owners])
        order = np.lexsort((low[:, axis], *alike.T))
        follows = (np.diff(alike[order], axis=0) == 0).all(axis=1) & (
            np.diff(low[order, axis]) == 1
        )
        first = np.flatnonzero(np.append(True, ~follows))
        owners, low, size = (array[order[first]] for array in (owners, low, size))
        size[:, axis] = np.diff(first, append=len(order))
    return owners, low, size
