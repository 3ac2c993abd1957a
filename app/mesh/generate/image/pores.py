"""The mesh of an image's pores, with a voxel as the unit of length and a corner at the origin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from app.mesh.agglomerate.flatten import flatten
from app.mesh.agglomerate.merge import agglomerate_mesh
from app.mesh.agglomerate.solids import absorb
from app.mesh.generate.box import check_request
from app.mesh.generate.image.cuts import cut_pores
from app.mesh.generate.image.paths import blocked_notes, throat_widths
from app.mesh.generate.image.smooth import wall_shifts
from app.mesh.generate.image.surfaces import Bricks, brick_mesh
from app.mesh.generate.image.voxels import blocks, pixel_mesh, voxel_mesh
from app.mesh.image.read import Image
from app.mesh.mesh import Fine, Mesh
from app.runtime.arrays import Bools, Ints, leaders
from app.runtime.errors import InputError

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
#: By dimension: the fewest cells across the image, and the most in all with flat walls.
FEWEST_ACROSS, MOST_FLAT_CELLS = {2: 24, 3: 10}, {2: 20_000, 3: 4000}
WORST_CELL = 6.0
"""A cell that follows the pores is cut if it is worse than a cube of so many sensible sizes."""
BYTES_PER_VOXEL = 100
_SMALL = 20_000
"""With so few voxels of fluid, every plane of centres may be a cut. That suits throats of one
voxel, and doubles the cost of a conforming mesh."""


def image_mesh(
    sample: Image, cells: int | None = None, periodic: Sequence[int] = (), is_smooth: bool = True
) -> Mesh:
    """About ``cells`` cells that fill the fluid, with the box's sides and ``solid`` named.

    Along an axis in ``periodic``, a side is ``solid`` wherever the opposite side is.
    """
    if cells is not None and cells < 1:
        raise InputError(f"-mesh_agglomerate needs at least 1 cell, not {cells}")
    image = np.ascontiguousarray(sample.fluid)
    axes = [axis for axis in range(image.ndim) if axis in periodic]
    pores = ndimage.label(image)[0]
    fluid, dropped = _open_pores(pores, axes)
    notes = [*sample.notes, *blocked_notes(pores, axes)]
    del pores
    if dropped:
        notes.append(
            f"dropped {dropped} {'pore that is' if dropped == 1 else 'pores that are'} cut off, "
            f"with {100 * (1 - fluid.sum() / image.sum()):.3g}% of the fluid"
        )
    joined = joined_axes(fluid, axes)
    volume, most = int(fluid.sum()), np.inf if is_smooth else MOST_FLAT_CELLS[fluid.ndim]
    count = min(cells or int(np.clip(volume / _sensible_size(fluid), 1, most)), volume)
    if fluid.ndim == 2:
        check_request(volume)
        mesh = pixel_mesh(fluid)
        if is_smooth:
            shifts = wall_shifts(sample, kinds_of(sample, fluid)[..., None], [*joined, 2])
            mesh.points += shifts.vectors[shifts.rows[(*mesh.points.astype(np.int64).T, 0)], :2]
        mesh.boundaries, mesh.notes = _names(mesh, fluid.shape, axes), notes
        mesh.regions = _regions(sample, fluid)
        mesh.fine = Fine(np.where(fluid, fluid.cumsum(dtype=np.int32).reshape(fluid.shape) - 1, -1))
        mesh = agglomerate_mesh(mesh, count) if count < mesh.cell_count else mesh
    else:
        check_request(count, 0, 50_000 if is_smooth else 20_000)
        if is_smooth:
            mesh = _smooth_mesh(sample, fluid, cells and count, axes, joined)
        else:
            mesh = _stepped_mesh(sample, fluid, count, axes, joined)
        mesh.notes = [*notes, f"agglomerated {volume} voxels into {mesh.cell_count} cells"]
    mesh.throats, mesh.is_curved = throat_widths(fluid, axes), is_smooth
    return mesh


def first_size(fluid: Bools, cells: int | None) -> float:
    """The ``size`` for ``cut_pores`` that gives about so many cells, or a sensible number."""
    return np.count_nonzero(fluid) / cells if cells else WORST_CELL * _sensible_size(fluid)


def _smooth_mesh(
    sample: Image, fluid: Bools, cells: int | None, periodic: Sequence[int], joined: Sequence[int]
) -> Mesh:
    kinds, size = kinds_of(sample, fluid), first_size(fluid, cells)
    is_small = np.count_nonzero(fluid) < _SMALL or size < 8
    spacing = 1 if is_small else max(2, round(size ** (1 / 3) / 2.5))
    bricks = Bricks.of(cuts := cut_pores(kinds, size, cells, spacing=spacing))
    mesh = brick_mesh(bricks, wall_shifts(sample, kinds, joined), joined)
    mesh.boundaries, mesh.fine = _names(mesh, kinds.shape, periodic), Fine(bricks.voxel_cells())
    found = {name: np.flatnonzero(cuts.kinds == k) for k, name in enumerate(sample.regions, 1)}
    mesh.regions = {name: members for name, members in found.items() if len(members)}
    return mesh


def kinds_of(sample: Image, fluid: Bools) -> Ints:
    """For each voxel, 0 unless it is ``fluid``, and else its region counted from 1."""
    return np.ascontiguousarray(
        fluid.view(np.uint8) if sample.labels is None else fluid * sample.labels
    )


def joined_axes(fluid: Bools, periodic: Sequence[int]) -> list[int]:
    """The axes whose sides may be joined, and so keep faces that match."""
    return [
        axis
        for axis in range(fluid.ndim)
        if axis in periodic or np.array_equal(fluid.take(0, axis), fluid.take(-1, axis))
    ]


def _stepped_mesh(
    sample: Image, fluid: Bools, cells: int, periodic: Sequence[int], joined: Sequence[int]
) -> Mesh:
    labels, weights = blocks(fluid, cells, sample.labels)
    mesh, planes = voxel_mesh(labels)
    mesh.boundaries = _names(mesh, fluid.shape, periodic)
    mesh.regions, mesh.fine = _regions(sample, fluid, labels), Fine(labels)
    for axis in joined:
        levels = mesh.points[mesh.vertices, axis]
        rows = np.flatnonzero(np.isin(levels.sum(axis=1), [0, 3 * fluid.shape[axis]]))
        planes[rows] = -1 - rows
    return absorb(flatten(mesh, planes), weights, cells)


def _regions(sample: Image, fluid: Bools, cells: Ints | None = None) -> dict[str, Ints]:
    """The cells of each label, where ``cells`` has that of each voxel, or each voxel is one."""
    if sample.labels is None:
        return {}
    labels = sample.labels[fluid]
    owners = np.arange(len(labels)) if cells is None else cells[fluid]
    found = {name: np.unique(owners[labels == k]) for k, name in enumerate(sample.regions, 1)}
    return {name: members for name, members in found.items() if len(members)}


def _open_pores(labels: Ints, periodic: Sequence[int]) -> tuple[Bools, int]:
    """The largest pore and those that join opposite sides, and how many others there are."""
    count = labels.max()
    pore, through = np.arange(count + 1), []
    for axis in range(labels.ndim):
        low, high = labels.take(0, axis), labels.take(-1, axis)
        if labels.shape[axis] > 1:
            through += np.intersect1d(low, high).tolist()
        if axis in periodic:
            both = (low > 0) & (high > 0)
            pore = leaders(count + 1, pore[low[both]], pore[high[both]])[pore]
    sizes = np.bincount(pore, np.bincount(labels.ravel()))
    kept = np.isin(pore, [1 + sizes[1:].argmax(), *pore[through]])
    kept[0] = False
    return kept[labels], len(np.unique(pore[~kept])) - 1


def _sensible_size(fluid: Bools) -> float:
    """The volume of cells of which two or three span a typical pore."""
    d, volume = fluid.ndim, int(fluid.sum())
    walls = sum(np.count_nonzero(np.diff(fluid, axis=axis)) for axis in range(d))
    width = min((d - 1) * volume / max(walls, 1), max(fluid.shape) / FEWEST_ACROSS[d])
    return float(np.prod(np.minimum(max(width, 2), fluid.shape)))


def _names(mesh: Mesh, shape: Sequence[int], periodic: Sequence[int]) -> dict[str, Ints]:
    """The faces on each side of the image, and the rest as ``solid``.

    A side without fluid keeps its name, which would otherwise stand for the outermost pore walls.
    """
    faces = mesh.faces.points[mesh.boundary_faces]
    centres = np.sort(mesh.points[faces], axis=1).mean(axis=1)  # alike in any order
    names, solid = {}, np.ones(len(faces), dtype=bool)
    for axis, size in enumerate(shape):
        ends = [np.flatnonzero(centres[:, axis] == level) for level in (0, size)]
        across = np.delete(centres, axis, axis=1) @ np.array([1, 1j])[: len(shape) - 1]
        for name, chosen, opposite in zip(SIDES[axis], ends, ends[::-1], strict=True):
            if axis in periodic:
                chosen = chosen[np.isin(across[chosen], across[opposite])]
            names[name], solid[chosen] = faces[chosen], False
    return names | {"solid": faces[solid]}
