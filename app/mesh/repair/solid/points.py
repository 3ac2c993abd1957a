"""Merge the points that are one point, and list in each face the points that lie on its edges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.repair.solid.polyhedra import Polyhedra, all_pairs, dot, length
from app.mesh.repair.solid.work import Work
from app.mesh.repair.work import counted, equal_points, marked
from app.runtime.arrays import Bools, Floats, Ints, leaders, ranges
from app.runtime.errors import InputError


def merge_equal(work: Work) -> None:
    points = work.faces.points
    _merge(work, equal_points(points, marked(len(points), work.faces.nodes)))


def close_pairs(points: Floats, reach: Floats) -> tuple[Ints, Ints]:
    """Pairs of points that are each within the other's reach; enough of them to link them all."""
    from scipy.spatial import cKDTree

    distances, others = cKDTree(points).query(points, 16, distance_upper_bound=reach.max())
    first, column = np.nonzero(distances <= reach[:, None])
    second = others[first, column]
    close = (first != second) & (distances[first, column] <= reach[second])
    return first[close], second[close]


def merge_close(work: Work) -> None:
    """Merge points of the outline that differ by rounding; none merges with its neighbour."""
    faces = work.faces
    outline, points = faces.take(np.flatnonzero(faces.lone)), faces.points
    if not len(outline):
        return
    start, end = outline.nodes, outline.following
    limit = work.tolerance(faces.thickness[outline.cells])[outline.owners]
    limit = np.minimum(limit, 0.3 * length(points[end] - points[start]))
    outer, local = np.unique(np.append(start, end), return_inverse=True)
    reach = np.full(len(outer), np.inf)
    np.minimum.at(reach, local, np.tile(limit, 2))
    first, second = (outer[side] for side in close_pairs(points[outer], reach))
    if len(first):
        work.widest = length(points[first] - points[second]).max()
        _merge(work, leaders(len(points), first, second))


def _merge(work: Work, target: Ints) -> None:
    """Also drop repeated corners, as of a hexahedron that stands for a prism, and empty faces."""
    faces = work.faces
    work.point_map = target[work.point_map]
    if (target != np.arange(len(target))).any():
        faces = replace(faces, nodes=target[faces.nodes])
    keep = faces.nodes != faces.following
    if not keep.all():
        sizes = np.bincount(faces.owners[keep], minlength=len(faces))
        left = np.bincount(faces.cells, sizes > 2)
        for cell in np.flatnonzero(left == 0)[:1]:
            raise InputError(f"{work.describe(cell)} has no volume; remove it, or mesh again")
        changed = len(np.unique(faces.cells[sizes < faces.sizes]))
        work.notes.append(f"dropped the repeated corners of {counted(changed, 'cell')}")
        faces = replace(faces, sizes=sizes, nodes=faces.nodes[keep]).take(np.flatnonzero(sizes > 2))
    work.faces = faces


def edge_keys(faces: Polyhedra) -> Ints:
    """One integer for the edge that leaves each entry, whatever its direction."""
    start, end = faces.nodes, faces.following
    return np.minimum(start, end) * len(faces.points) + np.maximum(start, end)


def edges_in_cells(faces: Polyhedra) -> tuple[Ints, Ints, Ints]:
    """The entries in order of cell and edge, where each run of one edge starts, and its length."""
    keys, cells = edge_keys(faces), faces.cells[faces.owners]
    order = np.lexsort((keys, cells))
    new = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(cells[order], prepend=-1) != 0)
    starts = np.flatnonzero(new)
    return order, starts, np.diff(starts, append=len(order))


def loose_edges(faces: Polyhedra) -> Ints:
    """The entries whose edge no other face of the same cell has, in order of their cells."""
    order, starts, counts = edges_in_cells(faces)
    return order[starts[counts % 2 == 1]]


def open_cells(faces: Polyhedra) -> Bools:
    """The cells whose faces do not cancel edge by edge: they have a hole, or a face turned over."""
    return np.add.reduceat(faces.turns, np.flatnonzero(np.diff(faces.cells, prepend=-1))) != 0


def close_edges(faces: Polyhedra, reach: Floats) -> Polyhedra:
    """Where a cell's point lies on a loose edge of it, put it into every face with that edge.

    ``reach`` is each cell's tolerance. A neighbour may lack other points, so it takes a few rounds.
    """
    for _ in range(4):
        part = faces.take(np.flatnonzero(open_cells(faces)[faces.cells]))
        if not len(part) or not len(loose := loose_edges(part)):
            break
        keys, points, fractions = _points_on_edges(part, loose, reach)
        if not len(keys):
            break
        wanted = edge_keys(faces)
        low, high = (np.searchsorted(keys, wanted, side) for side in ("left", "right"))
        entry, found = np.repeat(np.arange(len(wanted)), high - low), ranges(low, high - low)
        forward = faces.nodes[entry] < faces.following[entry]
        order = np.lexsort((np.where(forward, 1, -1) * fractions[found], entry))
        nodes = np.insert(faces.nodes, entry + 1, points[found[order]])
        added = np.bincount(faces.owners[entry], minlength=len(faces))
        faces = replace(faces, sizes=faces.sizes + added, nodes=nodes)
    return faces


def _points_on_edges(faces: Polyhedra, loose: Ints, reach: Floats) -> tuple[Ints, Ints, Floats]:
    """Sorted edge keys, each with a point on that edge and its fraction from the lower end."""
    count, cells, keys = (
        len(faces.points),
        faces.cells[faces.owners[loose]],
        edge_keys(faces)[loose],
    )
    ends = np.stack(np.divmod(keys, count))
    holders, candidates = np.divmod(np.unique(cells * count + ends), count)
    low, high = (np.searchsorted(holders, cells, side) for side in ("left", "right"))
    found = []
    for edge, point in all_pairs(low, high - low):
        start, end = faces.points[ends[:, edge]]
        along, offset = end - start, faces.points[candidates[point]] - start
        fraction = dot(along, offset) / dot(along, along)
        room = 0.1 * np.minimum(fraction, 1 - fraction) * length(along)
        on = length(offset - fraction[:, None] * along) < np.minimum(reach[cells[edge]], room)
        on &= (candidates[point] != ends[:, edge]).all(axis=0)
        found.append((keys[edge[on]], candidates[point[on]], fraction[on]))
    keys, points, fractions = map(np.concatenate, zip(*found, strict=True))
    once = np.unique(np.column_stack([keys, points]), axis=0, return_index=True)[1]
    return keys[once], points[once], fractions[once]
