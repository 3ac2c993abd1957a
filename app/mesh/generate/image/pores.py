"""The mesh of an image's pores, with a voxel as the unit of length and a corner at the origin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from app.mesh.agglomerate.flatten import flatten
from app.mesh.agglomerate.merge import agglomerate_mesh
from app.mesh.agglomerate.solids import absorb
from app.mesh.generate.box import check_request
from app.mesh.generate.image.paths import blocked_notes
from app.mesh.generate.image.voxels import blocks, pixel_mesh, voxel_mesh
from app.mesh.image.read import Image
from app.mesh.mesh import Fine, Mesh
from app.runtime.arrays import Bools, Ints, leaders
from app.runtime.errors import InputError

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
#: By dimension: the fewest cells across the image, and the most in all, unless the user says.
FEWEST_ACROSS, MOST_CELLS = {2: 24, 3: 10}, {2: 20_000, 3: 4000}
BYTES_PER_VOXEL = 100


def image_mesh(sample: Image, cells: int | None = None, periodic: Sequence[int] = ()) -> Mesh:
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
    cells = min(cells or _sensible_count(fluid), int(fluid.sum()))
    if fluid.ndim == 2:
        check_request(int(fluid.sum()))
        mesh = pixel_mesh(fluid)
        mesh.boundaries, mesh.notes = _names(mesh, fluid, axes), notes
        mesh.regions = _regions(sample, fluid)
        mesh.fine = Fine(np.where(fluid, fluid.cumsum(dtype=np.int32).reshape(fluid.shape) - 1, -1))
        return agglomerate_mesh(mesh, cells) if cells < mesh.cell_count else mesh
    check_request(cells, 0, 20_000)
    labels, weights = blocks(fluid, cells, sample.labels)
    mesh, planes = voxel_mesh(labels)
    mesh.boundaries, mesh.regions = _names(mesh, fluid, axes), _regions(sample, fluid, labels)
    mesh.fine = Fine(labels)
    for axis in range(3):  # sides that may be joined keep their voxels' faces, which match
        if axis in axes or np.array_equal(fluid.take(0, axis), fluid.take(-1, axis)):
            levels = mesh.points[mesh.vertices, axis]
            rows = np.flatnonzero(np.isin(levels.sum(axis=1), [0, 3 * fluid.shape[axis]]))
            planes[rows] = -1 - rows
    mesh = absorb(flatten(mesh, planes), weights, cells)
    mesh.notes = [*notes, f"agglomerated {fluid.sum()} voxels into {mesh.cell_count} cells"]
    return mesh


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


def _sensible_count(fluid: Bools) -> int:
    """Enough cells for two or three across a typical pore."""
    d, volume = fluid.ndim, int(fluid.sum())
    walls = sum(np.count_nonzero(np.diff(fluid, axis=axis)) for axis in range(d))
    width = min((d - 1) * volume / max(walls, 1), max(fluid.shape) / FEWEST_ACROSS[d])
    cell = np.prod(np.minimum(max(width, 2), fluid.shape))
    return int(np.clip(volume / cell, 1, MOST_CELLS[d]))


def _names(mesh: Mesh, fluid: Bools, periodic: Sequence[int]) -> dict[str, Ints]:
    """The faces on each side of the image, and the rest as ``solid``.

    A side without fluid keeps its name, which would otherwise stand for the outermost pore walls.
    """
    faces = mesh.faces.points[mesh.boundary_faces]
    centres = mesh.points[faces].mean(axis=1)
    names, solid = {}, np.ones(len(faces), dtype=bool)
    for axis, size in enumerate(fluid.shape):
        for name, level, opposite in zip(SIDES[axis], (0, size), (-1, 0), strict=True):
            chosen = np.flatnonzero(centres[:, axis] == level)
            if axis in periodic:
                across = np.delete(centres[chosen], axis, axis=1).astype(np.int64)
                chosen = chosen[fluid.take(opposite, axis)[tuple(across.T)]]
            names[name], solid[chosen] = faces[chosen], False
    return names | {"solid": faces[solid]}
