"""The convex pieces into which the Voronoi cells of some seeds cut a mesh of tetrahedra.

A piece's corner is where a point, edge, face or tetrahedron of the mesh meets one, two, three or
four Voronoi cells. The sum of random keys for those points and seeds names it, so pieces are
joined without comparing coordinates.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree

from app.mesh.convex import clip
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit

BATCH, ROOM = 200_000, 4096
"""The triangles that are handed over at a time, and the corners made while one piece is cut."""
LINKS = np.array([[1, 3, 2], [0, 2, 3], [0, 3, 1], [0, 1, 2]])


class Pieces(NamedTuple):
    """Some pieces. Each has a row of ``owners``: its tetrahedron and its seed.

    A row of ``triangles`` has three corners, which index ``places`` and ``keys``, then the piece,
    then k on the face opposite the tetrahedron's corner k, or 4 more than the seed beyond it.
    """

    owners: Ints
    triangles: Ints
    places: Floats
    keys: Ints


def cut(points: Floats, tetrahedra: Ints, seeds: Floats) -> Iterator[Pieces]:
    """All the pieces, in batches. The seeds must be in general position."""
    low, high = points.min(axis=0), points.max(axis=0)
    far = 20 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    diagram = Delaunay(np.vstack([(seeds - (low + high) / 2) / (high - low).max(), far]))
    starts, neighbours = (array.astype(np.int64) for array in diagram.vertex_neighbor_vertices)
    nearest = KDTree(seeds).query(sum(points[corner] for corner in tetrahedra.T) / 4)[1]
    names = np.random.default_rng(0).integers(-(2**63), 2**63, len(points) + len(seeds))
    work = (np.empty((ROOM, 4)), *np.empty((2, ROOM, 3), dtype=np.int64))
    lists = np.empty((4, ROOM), dtype=np.int64)
    done, room = 0, BATCH
    while done < len(tetrahedra):
        owners, triangles = (np.empty((room, width), dtype=np.int64) for width in (2, 5))
        batch = Pieces(owners, triangles, np.empty((room, 3)), np.empty(room, dtype=np.int64))
        queue, seen = np.full((2, len(seeds)), -1)
        reached, pieces, faces, corners = _cut(
            points, tetrahedra, seeds, starts, neighbours, nearest, names, done, queue, seen,
            *work, lists, *batch,
        )  # fmt: skip
        if reached == done:
            room *= 2
            continue
        done = reached
        yield Pieces(owners[:pieces], triangles[:faces], batch.places, batch.keys[:corners])


@jit
def _cut(
    points: Floats, tetrahedra: Ints, seeds: Floats, starts: Ints, neighbours: Ints, nearest: Ints,
    names: Ints, done: int, queue: Ints, seen: Ints, at: Floats, planes: Ints, links: Ints,
    lists: Ints, owners: Ints, triangles: Ints, places: Floats, keys: Ints,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Cut whole tetrahedra while there is room; returns how far it came, and what it wrote."""
    live, beyond, marks, number = lists[0], lists[1], lists[2], lists[3]
    pieces = faces = corners = 0
    for tetrahedron in range(done, len(tetrahedra)):
        before = tetrahedron, pieces, faces, corners
        ends, head, tail = tetrahedra[tetrahedron], 0, 1
        queue[0], seen[nearest[tetrahedron]] = nearest[tetrahedron], tetrahedron
        while head < tail:
            seed = queue[head]
            head += 1
            for v in range(4):
                live[v] = beyond[v] = v
                for k in range(3):
                    at[v, k] = points[ends[v], k]
                    planes[v, k] = links[v, k] = LINKS[v, k]
            count = made = cuts = np.int64(4)
            for slot in range(starts[seed], starts[seed + 1]):
                other, is_cut = neighbours[slot], False
                if other >= len(seeds) or made + 3 * count > ROOM:
                    continue
                for i in range(count):
                    v, height = live[i], 0.0
                    for k in range(3):
                        one, two = seeds[seed, k], seeds[other, k]
                        height += ((at[v, k] - one) + (at[v, k] - two)) * (two - one)
                    at[v, 3] = height
                    is_cut |= height > 0
                if is_cut:
                    beyond[cuts] = other + 4
                    count, made = clip(at, planes, links, live, marks, count, made, cuts)
                    cuts += 1
            if faces + 2 * count >= len(keys):
                return before
            for plane in range(cuts):
                marks[plane] = -1
            for i in range(count):
                v, key = live[i], names[len(points) + seed]
                key += names[ends[0]] + names[ends[1]] + names[ends[2]] + names[ends[3]]
                for k in range(3):
                    places[corners, k], side = at[v, k], beyond[planes[v, k]]
                    if side < 4:
                        key -= names[ends[side]]
                    else:
                        key += names[len(points) + side - 4]
                        if seen[side - 4] != tetrahedron:
                            queue[tail], seen[side - 4] = side - 4, tetrahedron
                            tail += 1
                keys[corners], number[v] = key, corners
                for k in range(3):  # both sides fan a face from its corner of least key
                    if marks[planes[v, k]] < 0 or key < keys[marks[planes[v, k]]]:
                        marks[planes[v, k]] = corners
                corners += 1
            for i in range(count):
                for k in range(3):
                    v, row = live[i], triangles[faces]
                    a, b, c = marks[planes[v, k]], number[v], number[links[v, (k + 1) % 3]]
                    if a != b and a != c:
                        row[0], row[1], row[2] = a, b, c
                        row[3], row[4] = pieces, beyond[planes[v, k]]
                        faces += 1
            owners[pieces, 0], owners[pieces, 1] = tetrahedron, seed
            pieces += 1 if count else 0
    return len(tetrahedra), pieces, faces, corners
