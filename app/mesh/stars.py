"""Cut cells into stars: pieces that one point sees whole, and that its cones therefore fill."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.refine import split_cells
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import jit

_ROUNDS, _CRUMB = 24, 3e-4
"""Some saddles of a wall lie in no star, however small. Cutting ends at this share of a cell."""
_AMPLE, _LEAST = 0.3, 1e-4
"""Distances from a centre to the nearest plane of a face, in units of volume over surface."""


@jit
def _deepen(
    offsets: Ints, normals: Floats, levels: Floats, sizes: Floats, centres: Floats, depths: Floats
) -> None:
    """Move each centre away from the nearest plane, in shorter and shorter steps."""
    for cell in range(len(sizes)):
        point, step, depths[cell] = centres[cell].copy(), 2 * sizes[cell], -np.inf
        for _ in range(400):
            least, nearest = np.inf, offsets[cell]
            for row in range(offsets[cell], offsets[cell + 1]):
                depth = levels[row]
                for axis in range(len(point)):
                    depth -= normals[row, axis] * point[axis]
                if depth < least:
                    least, nearest = depth, row
            if least > depths[cell]:
                depths[cell] = least
                for axis in range(len(point)):
                    centres[cell, axis] = point[axis]
            if least > _AMPLE * sizes[cell]:
                break
            step *= 0.98
            for axis in range(len(point)):
                point[axis] -= step * normals[nearest, axis]


def _centres(mesh: Mesh) -> tuple[Floats, Bools]:
    """A point deep in each cell, and whether it sees all of it."""
    corners, cells = mesh.points[mesh.outline], mesh.corner_cells
    vectors = area_vectors(corners)
    areas = np.linalg.norm(vectors, axis=1)
    surfaces = np.bincount(cells, areas)
    normals = vectors / np.maximum(areas, 1e-300)[:, None]
    levels = np.einsum("fi,fi->f", normals, corners[:, 0] - mesh.centroids[cells])
    levels[areas < 1e-12 * surfaces[cells]] = np.inf
    sizes, shifts = mesh.measures / surfaces, np.zeros(mesh.centroids.shape)
    depths = np.empty(len(sizes))
    _deepen(mesh.offsets, normals, levels, sizes, shifts, depths)
    return mesh.centroids + shifts, depths > _LEAST * sizes


def stars(mesh: Mesh, labels: Callable[[Mesh, Ints], Ints]) -> tuple[Mesh, Ints, Floats, Bools]:
    """The pieces, their parents, their centres, and which of them have become stars.

    ``labels`` takes pieces and their parents to a number for each face, as ``split_cells`` wants.
    """
    parents, is_stuck = np.arange(mesh.cell_count), np.zeros(mesh.cell_count, bool)
    least, random = _CRUMB * mesh.measures, np.random.default_rng(0)
    for turn in range(_ROUNDS + 1):
        centres, is_star = _centres(mesh)
        marked = ~is_star & (mesh.measures > least[parents])
        if not marked.any() or turn == _ROUNDS:
            break
        normals = np.where(is_stuck[:, None], random.normal(size=mesh.dimension), np.nan)
        mesh, above = split_cells(mesh, marked, normals, None, labels(mesh, parents))
        parents, is_stuck = parents[above], (np.bincount(above) == 1)[above]
    return mesh, parents, centres, is_star
