"""From separate Voronoi polygons to a conforming mesh with no needlessly short edge."""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Floats, Ints, offsets_of

SHORT = 0.1
"""An edge is short below this fraction of the square root of its smaller cell's area."""


def weld(corners: Floats, offsets: Ints, tolerance: float) -> Mesh:
    """The mesh of polygons given by their corners' coordinates, near-equal corners made one."""
    by_x = np.argsort(corners[:, 0], kind="stable")
    column = np.empty_like(by_x)
    column[by_x] = np.cumsum(np.diff(corners[by_x, 0], prepend=-np.inf) > tolerance)
    order = np.lexsort((corners[:, 1], column))
    new = np.diff(column[order], prepend=-1) > 0
    new |= np.diff(corners[order, 1], prepend=-np.inf) > tolerance
    vertices = np.empty_like(order)
    vertices[order] = np.cumsum(new) - 1
    return _without_repeats(Mesh(corners[order[new]], offsets, vertices))


def _without_repeats(mesh: Mesh) -> Mesh:
    keep = mesh.vertices != mesh.next_vertices
    sides = np.bincount(mesh.corner_cells[keep], minlength=mesh.cell_count)
    return Mesh(mesh.points, offsets_of(sides), mesh.vertices[keep])


def collapse_short_edges(mesh: Mesh, fixed: Bools) -> Mesh:
    """Shrink short edges to points. ``fixed`` points stay, and the boundary keeps its shape."""
    tried = np.empty(0, dtype=np.int64)
    while True:
        faces = mesh.faces
        rank = np.zeros(len(mesh.points), dtype=np.int64)  # the end of higher rank stays put
        rank[faces.points[mesh.boundary_faces]] = 1
        rank[fixed] = 2
        chosen = _choose(mesh, rank, tried)
        if not len(chosen):
            used, vertices = np.unique(mesh.vertices, return_inverse=True)
            return Mesh(mesh.points[used], mesh.offsets, vertices)
        a, b = faces.points[chosen].T
        stays, goes = np.where(rank[a] >= rank[b], [a, b], [b, a])
        points, target = mesh.points.copy(), np.arange(len(mesh.points))
        level = rank[a] == rank[b]
        points[stays[level]] = (points[a[level]] + points[b[level]]) / 2
        target[goes] = stays
        trial = _without_repeats(Mesh(points, mesh.offsets, target[mesh.vertices]))
        spoilt = _spoilt(mesh, trial)
        if spoilt.any():
            blamed = np.zeros(len(points), dtype=bool)
            blamed[mesh.vertices[spoilt[mesh.corner_cells]]] = True
            tried = np.append(tried, mesh.edge_keys(a, b)[blamed[a] | blamed[b]])
        else:
            mesh = trial


def _choose(mesh: Mesh, rank: Ints, tried: Ints) -> Ints:
    """The short faces that may collapse, each the shortest of those that touch its ends."""
    faces = mesh.faces
    a, b = faces.points.T
    inner, outer = faces.cells.T
    other = np.where(outer < 0, inner, outer)
    square = ((mesh.points[a] - mesh.points[b]) ** 2).sum(axis=1)
    short = square < SHORT**2 * np.minimum(mesh.areas[inner], mesh.areas[other])
    short &= np.minimum(rank[a], rank[b]) < np.where(outer < 0, 2, 1)
    found = np.flatnonzero(short)
    found = found[~np.isin(mesh.edge_keys(a[found], b[found]), tried)]
    found = found[np.argsort(square[found], kind="stable")]
    turn = np.arange(len(found))
    first = np.full(len(mesh.points), len(found))
    np.minimum.at(first, faces.points[found], turn[:, None])
    return found[(first[faces.points[found]] == turn[:, None]).all(axis=1)]


def _spoilt(before: Mesh, after: Mesh) -> Bools:
    """The cells that a collapse flattened or made to cross themselves."""
    spoilt = (after.sides < 3) | (after.areas < 0.5 * before.areas)
    centre = after.centroids[after.corner_cells]
    a, b = after.points[after.vertices] - centre, after.points[after.next_vertices] - centre
    hidden = ~(a[:, 0] * b[:, 1] > a[:, 1] * b[:, 0])
    doubtful = np.unique(after.corner_cells[hidden])  # not star-shaped about the centroid
    for cell in doubtful[~spoilt[doubtful]]:
        import shapely

        ring = after.points[after.vertices[after.offsets[cell] : after.offsets[cell + 1]]]
        spoilt[cell] = not shapely.LinearRing(ring).is_simple
    return spoilt
