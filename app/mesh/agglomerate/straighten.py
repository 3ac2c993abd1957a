"""Replace the jagged interfaces between agglomerates by straight ones.

Every edge direction of an interior face constrains the stress, and too many make the method lock.
A change needs checking only in its two cells: simple anticlockwise polygons that fit together edge
to edge inside an unchanged boundary cannot overlap.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from app.mesh.agglomerate.parts import blocks_of, thin_walls
from app.mesh.measures import corner_angles
from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Floats, Ints, offsets_of, ranges

PASSES = 3
AREA_KEPT = 0.4
GOOD_SHAPE = np.array([0.35, np.radians(25), 0.04])
"""Roundness, smallest angle and clearance that a cell may fall to (see ``_measure``)."""
SHAPE_KEPT = np.array([0.9, 0.999, 0.5])
"""A cell that starts worse than that must keep these fractions of what it had."""


def straighten(mesh: Mesh) -> Mesh:
    """Straighten the interfaces within each region, but no thin wall, and drop unused points."""
    keep = np.ones(len(mesh.points), dtype=bool)
    shapes = _measure(mesh, np.arange(mesh.cell_count), keep)
    floor = np.minimum(GOOD_SHAPE, SHAPE_KEPT * shapes[:, 1:])
    floor = np.column_stack([AREA_KEPT * shapes[:, 0], floor])
    interfaces, before = _interfaces(mesh), int((mesh.faces.cells[:, 1] >= 0).sum())
    pending = interfaces
    for _ in range(PASSES):  # one change can make room for another
        pending = _try_all(mesh, pending, keep, floor)
    bent = len(pending)
    while len(pending):
        pending = _try_all(mesh, _halves(mesh, pending), keep, floor)
    kept = keep[mesh.vertices]
    used, vertices = np.unique(mesh.vertices[kept], return_inverse=True)
    notes = list(mesh.notes)
    if len(interfaces):
        notes.append(
            f"straightened {len(interfaces) - bent} of {len(interfaces)} jagged interfaces between "
            f"agglomerates: {before - int((~keep).sum())} interior edges are left of {before}"
        )
    return replace(
        mesh,
        points=mesh.points[used],
        offsets=offsets_of(np.bincount(mesh.corner_cells[kept])),
        vertices=vertices,
        boundaries={name: np.searchsorted(used, edges) for name, edges in mesh.boundaries.items()},
        notes=notes,
    )


def _interfaces(mesh: Mesh) -> Ints:
    """The paths of several edges between two cells of a block.

    Each row has the cell, its neighbour, the path's first corner in the cell, and its edges.
    """
    owner, walls = mesh.corner_cells, thin_walls(mesh)
    blocks = blocks_of(mesh, walls)
    beyond = mesh.faces.cells[mesh.faces.of_corner].sum(axis=1) - owner
    meeting = np.bincount(mesh.faces.points.ravel(), minlength=len(mesh.points))
    meeting[mesh.faces.points[walls]] += 1
    starts = np.flatnonzero(meeting[mesh.vertices] > 2)
    cell, other = owner[starts], beyond[starts]
    last = np.diff(cell, append=-1) != 0
    ends = np.roll(starts, -1)
    ends[last] = starts[np.diff(cell, prepend=-1) != 0] + mesh.sides[cell[last]]
    paths = np.column_stack([cell, other, starts - mesh.offsets[cell], ends - starts])
    return paths[(other > cell) & (blocks[cell] == blocks[other]) & (ends - starts > 1)]


def _point(mesh: Mesh, cell: Ints, corner: Ints) -> Ints:
    first = mesh.offsets[cell]
    return mesh.vertices[first + corner % (mesh.offsets[cell + 1] - first)]


def _inner_points(mesh: Mesh, paths: Ints) -> tuple[Ints, Ints]:
    """The points between the ends of the paths, and the path of each."""
    path = np.repeat(np.arange(len(paths)), paths[:, 3] - 1)
    return _point(mesh, paths[path, 0], ranges(paths[:, 2] + 1, paths[:, 3] - 1)), path


def _try_all(mesh: Mesh, paths: Ints, keep: Bools, floor: Floats) -> Ints:
    """Straighten the paths that leave both cells above their floor, and return the others."""
    refused = [paths[:0]]
    paths = paths[np.random.default_rng(0).permutation(len(paths))]  # keeps the rounds few
    while len(paths):
        turn = np.arange(len(paths))
        first = np.full(mesh.cell_count, len(paths))
        np.minimum.at(first, paths[:, :2], turn[:, None])
        now = (first[paths[:, :2]] == turn[:, None]).all(axis=1)  # no two share a cell
        batch, paths = paths[now], paths[~now]
        points, path = _inner_points(mesh, batch)
        keep[points] = False
        cells = batch[:, :2].ravel()
        good = (_measure(mesh, cells, keep) >= floor[cells]).reshape(len(batch), -1).all(axis=1)
        keep[points[~good[path]]] = True
        refused.append(batch[~good])
    return np.concatenate(refused)


def _halves(mesh: Mesh, paths: Ints) -> Ints:
    """Split each path at its point furthest from its chord; single edges are left out."""
    cell, other, first, edges = paths.T
    points, path = _inner_points(mesh, paths)
    start = mesh.points[_point(mesh, cell, first)]
    chord = (mesh.points[_point(mesh, cell, first + edges)] - start)[path]
    way = mesh.points[points] - start[path]
    order = np.lexsort((-np.abs(chord[:, 0] * way[:, 1] - chord[:, 1] * way[:, 0]), path))
    begins = offsets_of(edges - 1)[:-1]
    split = order[begins] - begins + 1
    halves = np.hstack([[cell, other, first, split], [cell, other, first + split, edges - split]]).T
    return halves[halves[:, 3] > 1]


def _measure(mesh: Mesh, cells: Ints, keep: Bools) -> Floats:
    """Area, roundness, smallest angle and clearance of cells reduced to their kept points.

    Roundness is 4π area / perimeter². Clearance is the least distance from a corner to an edge
    that does not end there, over the root of the area. A ring that is no polygon gets -1 for all.
    """
    counts = mesh.offsets[cells + 1] - mesh.offsets[cells]
    vertices = mesh.vertices[ranges(mesh.offsets[cells], counts)]
    owner = np.repeat(np.arange(len(cells)), counts)
    sides = np.bincount(owner[keep[vertices]], minlength=len(cells))
    whole = sides >= 3
    shapes = np.full((len(cells), 4), -1.0)
    if not whole.any():
        return shapes
    reduced = Mesh(mesh.points, offsets_of(sides[whole]), vertices[keep[vertices] & whole[owner]])
    corners = mesh.points[reduced.vertices]
    rings = shapely.linearrings(corners, indices=reduced.corner_cells)
    area = np.maximum(reduced.areas, 0)
    with np.errstate(all="ignore"):
        measures = [
            area,
            4 * np.pi * area / shapely.length(rings) ** 2,
            np.minimum.reduceat(corner_angles(reduced), reduced.offsets[:-1]),
            shapely.minimum_clearance(rings) / np.sqrt(area),
        ]
    simple = shapely.is_simple(rings) & (area > 0)
    shapes[whole] = np.where(simple[:, None], np.column_stack(measures), -1.0)
    return shapes
