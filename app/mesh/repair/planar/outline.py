"""Find overlapping cells from the outline alone.

When simple anticlockwise cells meet in pairs along their inner edges, the number of cells that
cover a point is the winding number of the outline about it. So no cells overlap if the outline
never crosses itself and has winding number 0 just outside each of its stretches.
"""

from __future__ import annotations

import numpy as np
import shapely

from app.mesh.repair.planar.geometry import cross, in_boxes, segment_tree
from app.mesh.repair.planar.work import Work
from app.mesh.repair.work import (
    place,
)
from app.runtime.arrays import Floats, Ints, leaders
from app.runtime.errors import InputError


def check_edges(work: Work) -> None:
    """Refuse an edge of three cells, and two cells on the same side of an edge."""
    mesh = work.mesh
    faces = mesh.faces
    users = np.bincount(faces.of_corner)
    for face in np.flatnonzero(users > 2)[:1]:
        start, end = mesh.points[faces.points[face]]
        names = ", ".join(map(work.label, mesh.corner_cells[faces.of_corner == face][:3]))
        raise InputError(
            f"the edge from {place(start)} to {place(end)} belongs to three cells or more, which "
            f"overlap: {names}; an edge may have one cell on each side"
        )
    forward = np.bincount(faces.of_corner, mesh.vertices == faces.points[faces.of_corner, 0])
    for face in np.flatnonzero(forward > 1)[:1]:
        raise work.overlap(*faces.cells[face])


def check_overlaps(work: Work) -> None:
    """Refuse cells that overlap without sharing an edge."""
    edges, owners = work.outline()
    ends = work.mesh.points[edges]
    tree = segment_tree(ends)
    for a, b in in_boxes(tree, ends.min(axis=1), ends.max(axis=1)):
        apart = (a < b) & (edges[a, :, None] != edges[b, None, :]).all(axis=(1, 2))
        a, b = a[apart], b[apart]
        for k in np.flatnonzero(shapely.intersects(tree.geometries[a], tree.geometries[b]))[:1]:
            raise work.overlap(owners[a[k]], owners[b[k]])
    probes = _one_edge_of_each_stretch(edges)
    for edge in probes[_cover_outside(tree, ends, probes) != 0][:1]:
        raise work.overlap(
            owners[edge], _other_cell_at(work, ends[edge].mean(axis=0), owners[edge])
        )


def _one_edge_of_each_stretch(edges: Ints) -> Ints:
    """A stretch is a loop of the outline, or its part between points where it touches itself."""
    _, local, degree = np.unique(edges.ravel(), return_inverse=True, return_counts=True)
    start, end = local.reshape(-1, 2).T
    leaving = np.zeros(len(degree), dtype=np.int64)
    leaving[start] = np.arange(len(edges))
    plain = np.flatnonzero(degree[end] == 2)
    return np.unique(leaders(len(edges), plain, leaving[end[plain]]))


def _cover_outside(tree: shapely.STRtree, ends: Floats, probes: Ints) -> Ints:
    """The winding number just outside some edges, from a ray in +x from the middle of each."""
    middles = ends[probes].mean(axis=1)
    far = np.column_stack([np.full(len(probes), ends[..., 0].max()), middles[:, 1]])
    winding = np.zeros(len(probes), dtype=np.int64)
    for ray, edge in in_boxes(tree, middles, far):
        a, b = ends[edge, 0] - middles[ray], ends[edge, 1] - middles[ray]
        rising = (b[:, 1] > 0).astype(np.int64) - (a[:, 1] > 0)
        hit = (rising * cross(a, b) > 0) & (edge != probes[ray])
        np.add.at(winding, ray[hit], rising[hit])
    # The ray starts a hair above and to the right of the middle, which may be inside the cell.
    start, end = ends[probes, 0], ends[probes, 1]
    start_above, end_above = start[:, 1] > middles[:, 1], end[:, 1] > middles[:, 1]
    return winding - np.where(start_above != end_above, start_above, end[:, 0] > start[:, 0])


def _other_cell_at(work: Work, point: Floats, cell: int) -> int:
    mesh = work.mesh
    corners, first = mesh.points[mesh.vertices], mesh.offsets[:-1]
    low, high = np.minimum.reduceat(corners, first), np.maximum.reduceat(corners, first)
    near = np.flatnonzero(((low <= point) & (point <= high)).all(axis=1))
    return min(
        (int(other) for other in near if other != cell),
        key=lambda c: shapely.Polygon(corners[mesh.offsets[c] : mesh.offsets[c + 1]]).distance(
            shapely.Point(point)
        ),
        default=cell,
    )
