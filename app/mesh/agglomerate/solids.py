"""Parts of a 3D mesh joined into polyhedra, with tetrahedra to fill those that need them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.agglomerate.parts import blocks_of, merge_parts, on_outline, thin_walls
from app.mesh.mesh import Mesh, Tiling
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints, offsets_of

SCRAP = 0.15
"""A piece that has under this fraction of a cell's weight joins a neighbour."""
FLAT = 32 * np.finfo(float).eps


def _facing(mesh: Mesh, apexes: Floats) -> Ints:
    """For each triangle, 1 if its cell's apex sees its inside, -1 its outside, and 0 its edge."""
    corners = mesh.points[mesh.vertices]
    reach = corners[:, 0] - apexes[mesh.corner_cells]
    cones = np.einsum("ij,ij->i", reach, area_vectors(corners))
    widths = np.ptp(corners, axis=1).max(axis=1)
    rounding = FLAT * abs(mesh.points).max() * widths * (widths + abs(reach).max(axis=1))
    return (cones > rounding).astype(np.int64) - (cones < -rounding)


def are_stars(mesh: Mesh, apexes: Floats) -> Bools:
    """Which cells can be seen whole from their apex."""
    return np.minimum.reduceat(_facing(mesh, apexes), mesh.offsets[:-1]) >= 0


def outline_rows(mesh: Mesh, parts: Ints) -> Ints:
    """The triangles that close each part in turn, as rows of ``mesh.vertices``."""
    rows = np.flatnonzero(on_outline(mesh, parts))
    return rows[np.argsort(parts[mesh.corner_cells[rows]], kind="stable")]


def join(mesh: Mesh, parts: Ints) -> Mesh:
    """The mesh of the parts' outlines, with a tiling of those that their centroid cannot see."""
    rows = outline_rows(mesh, parts)
    coarse = replace(
        mesh,
        offsets=offsets_of(np.bincount(parts[mesh.corner_cells[rows]])),
        vertices=mesh.vertices[rows],
        regions={name: np.unique(parts[cells]) for name, cells in mesh.regions.items()},
        notes=list(mesh.notes),
        tiling=None,
        fine=mesh.fine and mesh.fine.merged(parts),
    )
    hidden = ~are_stars(coarse, coarse.centroids)
    if not hidden.any():
        return coarse
    points, tiles, cells = _tetrahedra(mesh, hidden[parts])
    order = np.argsort(parts[cells], kind="stable")
    return replace(coarse, points=points, tiling=Tiling(tiles[order], parts[cells[order]]))


def _tetrahedra(mesh: Mesh, wanted: Bools) -> tuple[Floats, Ints, Ints]:
    """More points, the corners of tetrahedra that fill the wanted cells, and the cell of each.

    A cell keeps its tiling, or is a fan from its first point, or failing that from its centroid.
    """
    old = mesh.tiling or Tiling(np.empty((0, 4), dtype=np.int64), np.empty(0, dtype=np.int64))
    fanned = wanted & (np.bincount(old.cells, minlength=len(wanted)) == 0)
    apexes = mesh.vertices[mesh.offsets[:-1], 0]
    central = fanned & ~are_stars(mesh, mesh.points[apexes])
    apexes[central] = len(mesh.points) + np.arange(central.sum())
    points = np.vstack([mesh.points, mesh.centroids[central]])
    rows = fanned[mesh.corner_cells] & (_facing(mesh, points[apexes]) != 0)
    cells, kept = mesh.corner_cells[rows], wanted[old.cells]
    tiles = np.vstack([old.points[kept], np.column_stack([apexes[cells], mesh.vertices[rows]])])
    return points, tiles, np.concatenate([old.cells[kept], cells])


def absorb(mesh: Mesh, weights: Floats, count: int) -> Mesh:
    """Merge scraps into neighbours, then the lightest cells, until at most ``count`` are left."""
    blocks = blocks_of(mesh, thin_walls(mesh))
    parts = merge_parts(mesh, np.arange(mesh.cell_count), blocks, weights, 1, SCRAP)
    return without_unused_points(join(mesh, merge_parts(mesh, parts, blocks, weights, count)))


def without_unused_points(mesh: Mesh) -> Mesh:
    used, tiling = np.zeros(len(mesh.points), dtype=bool), mesh.tiling
    used[mesh.vertices] = True
    if tiling:
        used[tiling.points] = True
    number = np.cumsum(used) - 1
    return replace(
        mesh,
        points=mesh.points[used],
        vertices=number[mesh.vertices],
        boundaries={name: number[faces] for name, faces in mesh.boundaries.items()},
        tiling=tiling and Tiling(number[tiling.points], tiling.cells),
    )
