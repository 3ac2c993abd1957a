"""Parts of a 2D mesh, mended until each is a simple polygon.

A connected part is a disc, and its outline a simple polygon, just when its points, edges and
cells have the Euler characteristic 1. That test is exact, so slivers cannot upset it.
"""

from __future__ import annotations

import numpy as np

from app.mesh.agglomerate.parts import on_outline, separate
from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Ints, offsets_of


def bisect(mesh: Mesh, parts: Ints, which: Ints) -> Ints:
    """Halve the parts listed in ``which``, each across its longest direction."""
    cells = np.flatnonzero(np.isin(parts, which))
    local = np.unique(parts[cells], return_inverse=True)[1]
    sizes = np.bincount(local)
    x, y = (z - (np.bincount(local, z) / sizes)[local] for z in mesh.centroids[cells].T)
    angle = np.arctan2(np.bincount(local, 2 * x * y), np.bincount(local, x * x - y * y))[local] / 2
    order = np.lexsort((x * np.cos(angle) + y * np.sin(angle), local))
    upper = np.arange(len(cells)) >= (offsets_of(sizes)[:-1] + sizes // 2)[local[order]]
    halved = 2 * parts
    halved[cells[order[upper]]] += 1
    return halved


def are_discs(mesh: Mesh, parts: Ints) -> Bools:
    """Which of the connected parts have no hole, and do not touch themselves."""
    owner = parts[mesh.corner_cells]
    points = np.bincount(np.unique(owner * len(mesh.points) + mesh.vertices) // len(mesh.points))
    edges = np.bincount(owner, 1 + on_outline(mesh, parts)) / 2
    sizes = np.bincount(parts)
    return (points - edges + sizes == 1) | (sizes == 1)


def make_discs(mesh: Mesh, parts: Ints, walls: Ints) -> Ints:
    """Cut parts until each is a disc with none of the ``walls`` inside it."""
    while True:
        parts = separate(mesh, parts, walls)
        faulty = np.flatnonzero(~are_discs(mesh, parts))
        if not len(faulty):
            return parts
        parts = bisect(mesh, parts, faulty)


def join(mesh: Mesh, parts: Ints) -> Mesh:
    """The mesh of the outlines of parts that are discs, with the same points and tags."""
    corners = np.flatnonzero(on_outline(mesh, parts))
    base = parts[mesh.corner_cells[corners]] * len(mesh.points)
    order = np.argsort(base + mesh.vertices[corners])
    corners, base = corners[order], base[order]
    owner, start = base // len(mesh.points), mesh.vertices[corners]
    offsets = offsets_of(np.bincount(owner))
    ahead = np.searchsorted(base + start, base + mesh.next_vertices[corners])
    ahead[offsets[:-1]] = offsets[:-1]
    to_go = (ahead != np.arange(len(ahead))).astype(np.int64)
    while (ahead[ahead] != ahead).any():  # count the edges to each first corner, by doubling
        to_go, ahead = to_go + to_go[ahead], ahead[ahead]
    return Mesh(
        mesh.points,
        offsets,
        start[np.lexsort((-to_go, owner))],
        dict(mesh.boundaries),
        {name: np.unique(parts[cells]) for name, cells in mesh.regions.items()},
        dict(mesh.aliases),
        dict(mesh.region_aliases),
        list(mesh.notes),
        fine=mesh.fine and mesh.fine.merged(parts),
    )
