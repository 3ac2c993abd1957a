"""The Voronoi cells of seeds in a box in space, each cut out of the box on its own.

With seeds in general position, every corner of a cell lies on just three planes. The seeds and
walls that make those planes name the corner, so cells are joined without comparing coordinates.
"""

from __future__ import annotations

import numpy as np

from app.mesh.convex import clip
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import jit

ROOM = 2048
"""The most corners, planes or neighbours that are met while one cell is cut."""
FIRST_RADIUS = 1.8
WALLS = 6

# Bit k of a box's corner says that it is high on axis k. Wall 2k is low on axis k, and 2k + 1 high.
_HIGH = np.arange(8)[:, None] >> np.arange(3) & 1
_AXES = np.where(_HIGH.sum(axis=1, keepdims=True) % 2, [0, 1, 2], [0, 2, 1])
BOX_PLANES = 2 * _AXES + np.take_along_axis(_HIGH, _AXES, axis=1)
BOX_LINKS = np.arange(8)[:, None] ^ 1 << _AXES


def pulls(seeds: Floats, extent: Floats) -> Floats:
    """The way from each seed to the centroid of its cell in the box from 0 to ``extent``."""
    return _diagram(seeds, extent, 0)[0]


def unit_mesh(seeds: Floats, extent: Floats) -> Mesh | None:
    """The cells, shrunk into the unit cube; None if rounding made two disagree on a corner."""
    _, places, names, triangles = _diagram(seeds, extent, 32 * len(seeds) + ROOM)
    names.sort(axis=1)
    base = len(seeds) + WALLS
    high, low = names[:, 0] * base + names[:, 1], names[:, 2] * base + names[:, 3]
    order = np.lexsort((low, high))
    new = (np.diff(high[order], prepend=-1) != 0) | (np.diff(low[order], prepend=-1) != 0)
    point_of = np.empty_like(order)
    point_of[order] = np.cumsum(new) - 1
    points, names = places[order[new]] / extent, names[order[new]]
    if not np.array_equal(np.bincount(point_of), (names >= WALLS).sum(axis=1)):
        return None
    point, column = np.nonzero(names < WALLS)
    points[point, names[point, column] // 2] = names[point, column] % 2
    inside = triangles[:, 4] >= WALLS
    cells = np.concatenate([triangles[:, 3], triangles[inside, 4]]) - WALLS
    outline = np.concatenate([triangles[:, :3], triangles[inside, 2::-1]])
    vertices = point_of[outline[np.argsort(cells, kind="stable")]]
    return Mesh(points, offsets_of(np.bincount(cells)), vertices)


def _diagram(seeds: Floats, extent: Floats, room: int) -> tuple[Floats, Floats, Ints, Ints]:
    """The pulls, and as far as ``room`` allows, the corners' places and names and the triangles.

    A name is a wall's number, or ``WALLS`` more than a seed's. A triangle is given once, as its
    three corners and the names of what lies behind and before it.
    """
    shape = np.maximum(extent.astype(np.int64), 1)
    bins = np.minimum((seeds * (shape / extent)).astype(np.int64), shape - 1)
    key = np.ravel_multi_index(tuple(bins.T[::-1]), tuple(shape[::-1]))
    first = offsets_of(np.bincount(key, minlength=shape.prod()))
    order = np.argsort(key, kind="stable")
    pull, places = np.empty_like(seeds), np.empty((room, 3))
    names, triangles = np.empty((room, 4), dtype=np.int64), np.empty((room, 5), dtype=np.int64)
    work = (np.empty((ROOM, 4)), *np.empty((2, ROOM, 3), dtype=np.int64), np.empty(ROOM))
    lists = np.empty((4, ROOM), dtype=np.int64)
    corner_count, triangle_count = _cut_cells(
        seeds[order], extent, shape, first, *work, lists, pull, places, names, triangles
    )
    pull[order] = pull.copy()
    return pull, places[:corner_count], names[:corner_count], triangles[:triangle_count]


@jit
def _cut_cells(
    seeds: Floats,
    extent: Floats,
    shape: Ints,
    first: Ints,
    at: Floats,
    planes: Ints,
    links: Ints,
    squares: Floats,
    lists: Ints,
    pull: Floats,
    places: Floats,
    names: Ints,
    triangles: Ints,
) -> tuple[int, int]:
    """Cut each cell by the seeds in ever wider shells, until none further out can reach it.

    The cell is held as ``app.mesh.convex`` describes, with its seed as the origin.
    """
    live, plane_names, near, marks = lists[0], lists[1], lists[2], lists[3]
    corner_count = triangle_count = np.int64(0)
    for cell in range(len(seeds)):
        sx, sy, sz = seeds[cell, 0], seeds[cell, 1], seeds[cell, 2]
        for v in range(8):
            live[v] = plane_names[v] = v
            for k in range(3):
                at[v, k] = (v >> k & 1) * extent[k] - seeds[cell, k]
                planes[v, k], links[v, k] = BOX_PLANES[v, k], BOX_LINKS[v, k]
        count, made, cuts = np.int64(8), np.int64(8), np.int64(WALLS)
        reach, searched, radius = np.inf, 0.0, FIRST_RADIUS
        while searched < reach:
            found = _shell(seeds, extent, shape, first, cell, searched, radius, near, squares)
            for n in range(found):
                if squares[n] >= reach or made + 3 * count > ROOM:
                    break
                dx, dy, dz = seeds[near[n], 0] - sx, seeds[near[n], 1] - sy, seeds[near[n], 2] - sz
                cut = False
                for i in range(count):
                    v = live[i]
                    at[v, 3] = at[v, 0] * dx + at[v, 1] * dy + at[v, 2] * dz - 0.5 * squares[n]
                    cut |= at[v, 3] > 0
                if cut:
                    plane_names[cuts] = near[n] + WALLS
                    count, made = clip(at, planes, links, live, marks, count, made, cuts)
                    cuts, reach = cuts + 1, 0.0
                    for i in range(count):
                        x, y, z = at[live[i], 0], at[live[i], 1], at[live[i], 2]
                        reach = max(reach, 4 * (x * x + y * y + z * z))
            searched = radius * radius if radius < extent[0] + extent[1] + extent[2] else np.inf
            radius *= 1.3

        keep = corner_count + 2 * count <= len(places) and triangle_count + 2 * count <= len(places)
        for i in range(count):
            v = live[i]
            for k in range(3):
                marks[planes[v, k]] = v  # each face is a fan from one of its corners
                if keep:
                    places[corner_count, k] = at[v, k] + seeds[cell, k]
                    names[corner_count, k] = plane_names[planes[v, k]]
            if keep:
                names[corner_count, 3], near[v] = cell + WALLS, corner_count
                corner_count += 1
        volume = mx = my = mz = 0.0
        for i in range(count):
            for k in range(3):
                b = live[i]
                a, c = marks[planes[b, k]], links[b, (k + 1) % 3]
                if a in (b, c):
                    continue
                part = at[a, 0] * (at[b, 1] * at[c, 2] - at[b, 2] * at[c, 1])
                part += at[a, 1] * (at[b, 2] * at[c, 0] - at[b, 0] * at[c, 2])
                part += at[a, 2] * (at[b, 0] * at[c, 1] - at[b, 1] * at[c, 0])
                volume += 4 * part
                mx += part * (at[a, 0] + at[b, 0] + at[c, 0])
                my += part * (at[a, 1] + at[b, 1] + at[c, 1])
                mz += part * (at[a, 2] + at[b, 2] + at[c, 2])
                beyond = plane_names[planes[b, k]]
                if keep and beyond < cell + WALLS:
                    row = triangles[triangle_count]
                    row[0], row[1], row[2] = near[a], near[b], near[c]
                    row[3], row[4] = cell + WALLS, beyond
                    triangle_count += 1
        pull[cell, 0], pull[cell, 1], pull[cell, 2] = mx / volume, my / volume, mz / volume
    return int(corner_count), int(triangle_count)


@jit
def _shell(
    seeds: Floats,
    extent: Floats,
    shape: Ints,
    first: Ints,
    cell: int,
    searched: float,
    radius: float,
    near: Ints,
    squares: Floats,
) -> int:
    """List the seeds within ``radius`` and beyond the root of ``searched``, nearest first."""
    x, y, z = seeds[cell, 0], seeds[cell, 1], seeds[cell, 2]
    i0, i1 = _bins(x, radius, extent[0], shape[0])
    j0, j1 = _bins(y, radius, extent[1], shape[1])
    k0, k1 = _bins(z, radius, extent[2], shape[2])
    found = 0
    for k in range(k0, k1):
        for j in range(j0, j1):
            row = (k * shape[1] + j) * shape[0]
            for other in range(first[row + i0], first[row + i1]):
                dx, dy, dz = seeds[other, 0] - x, seeds[other, 1] - y, seeds[other, 2] - z
                square = dx * dx + dy * dy + dz * dz
                if searched < square <= radius * radius and found < ROOM:
                    slot = found
                    while slot > 0 and squares[slot - 1] > square:
                        near[slot], squares[slot] = near[slot - 1], squares[slot - 1]
                        slot -= 1
                    near[slot], squares[slot] = other, square
                    found += 1
    return found


@jit
def _bins(centre: float, radius: float, length: float, count: int) -> tuple[int, int]:
    low, high = int((centre - radius) * count / length), int((centre + radius) * count / length)
    return (low if low > 0 else 0), (high + 1 if high < count else count)
