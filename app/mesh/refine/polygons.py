"""Cut polygons along chords, one after another, so that each can end on an earlier one's end.

The polygons are rings of sides. A row of ``sides`` has a side's first point, the next side in its
ring, the side across it or -1, its cell, and the face of the old mesh that it lies on or -1.
"""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.refine.planes import ROUNDING
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import jit

POINT, NEXT, TWIN, CELL, FACE = range(5)
SHIFTS = np.array([1e-9, -1e-9, 0.13, -0.13, 0.29, -0.29])
"""The moves of a line that are tried in turn, as shares of the thinner half's width."""
CRUMB = 0.25
"""A further piece needs this share of the area that the main chord cuts off."""
WIDE, GOOD, FAIR = 0.4, 0.45, 0.2
"""The tangent of an angle that is wide enough, and the merits of a good and of a fair chord."""


def cut_polygons(mesh: Mesh, cells: Ints, normals: Floats, through: Floats) -> tuple[Mesh, Ints]:
    """The new cells with their boundaries, and their parents."""
    count, face = len(mesh.vertices), mesh.faces.of_corner
    rows, room = np.arange(count), 2 * int(mesh.sides[cells].sum())
    following = rows + 1
    following[mesh.offsets[1:] - 1] = mesh.offsets[:-1]
    twins = np.bincount(face, rows + 1).astype(np.int64)[face] - rows - 2
    sides = np.empty((count + 3 * room, 5), dtype=np.int64)
    sides[:count] = np.column_stack([mesh.vertices, following, twins, mesh.corner_cells, face])
    xy = np.vstack([mesh.points, np.empty((room, 2))])
    used, noise = np.array([len(mesh.points), count]), ROUNDING * abs(mesh.points).max()
    _cut_all(xy, sides, used, mesh.offsets[cells], normals, through, noise)
    sides = sides[: used[1]]
    order, rings = np.empty(len(sides), dtype=np.int64), np.full(len(sides), -1)
    _walk(sides, np.argsort(sides[:, CELL], kind="stable"), order, rings)
    offsets = offsets_of(np.bincount(rings))
    edges = np.column_stack([sides[:, POINT], sides[sides[:, NEXT], POINT]])
    once = (sides[:, TWIN] < 0) | (sides[:, TWIN] > np.arange(len(sides)))
    boundaries = {
        name: edges[once & (sides[:, FACE] >= 0) & np.isin(sides[:, FACE], mesh.find_faces(named))]
        for name, named in mesh.boundaries.items()
    }
    cut = Mesh(xy[: used[0]].copy(), offsets, sides[order, POINT], boundaries)
    return cut, sides[order[offsets[:-1]], CELL]


@jit
def _walk(sides: Ints, starts: Ints, order: Ints, rings: Ints) -> None:
    """Number the rings, and list the sides round each in turn."""
    done = count = 0
    for side in starts:
        count += rings[side] < 0
        while rings[side] < 0:
            order[done], rings[side] = side, count - 1
            done += 1
            side = sides[side, NEXT]


@jit
def _cut_all(
    xy: Floats,
    sides: Ints,
    used: Ints,
    firsts: Ints,
    normals: Floats,
    through: Floats,
    noise: float,
) -> None:
    """``used`` counts the points and the sides. A chord is two sides and a place along each."""
    ends, places = np.empty(len(sides), np.int64), np.empty((len(sides), 2))
    for cell in range(len(firsts)):
        first, normal, centre = firsts[cell], normals[cell], through[cell]
        width = _cross(xy, sides, first, normal, centre, 0.0, ends, places)[1]
        best, level, main, least = 1e-7, 0.0, -1, 0.0
        for shift in SHIFTS:
            if best > GOOD or width < 100 * noise:
                break
            trial = shift * width + np.sign(shift) * noise
            chosen, area = 0, 0.0
            for k in range(0, _cross(xy, sides, first, normal, centre, trial, ends, places)[0], 2):
                own = _judge(xy, sides, ends[k], ends[k + 1], places[k, 0], places[k + 1, 0])[1]
                if own > area * (1 + 1e-6):
                    chosen, area = k, own
            if area > 0:
                merit = _settle(xy, sides, ends, places, chosen, noise)[0] * (1 - abs(shift))
                if merit > best * (1 + 1e-6):
                    best, level, main, least = merit, trial, chosen, CRUMB * area
        if main < 0:
            continue
        count = _cross(xy, sides, first, normal, centre, level, ends, places)[0]
        for turn in range(0, min(count, len(xy) - used[0] - 1), 2):
            k = (main + turn) % count
            merit, area, here, there = _settle(xy, sides, ends, places, k, noise)
            if turn == 0 or (merit > FAIR and area > least * (1 + 1e-6)):
                _join(xy, sides, used, ends[k], ends[k + 1], here, there)


@jit
def _cross(
    xy: Floats, sides: Ints, first: int, normal: Floats, centre: Floats, level: float, ends: Ints,
    places: Floats,
) -> tuple[int, float]:  # fmt: skip
    """List the sides that a line crosses, in its order, with the place along each and along it.

    Returns their number, and how far the ring reaches on the line's nearer side.
    """
    side, count, low, high = first, 0, np.inf, -np.inf
    while True:
        a, b = sides[side, POINT], sides[sides[side, NEXT], POINT]
        x, y = xy[a, 0] - centre[0], xy[a, 1] - centre[1]
        u, v = xy[b, 0] - centre[0], xy[b, 1] - centre[1]
        near, far = x * normal[0] + y * normal[1] - level, u * normal[0] + v * normal[1] - level
        low, high = min(low, near), max(high, near)
        if (near > 0) != (far > 0):
            place = near / (near - far)
            along = (y + place * (v - y)) * normal[0] - (x + place * (u - x)) * normal[1]
            k = count
            while k and places[k - 1, 1] > along:
                ends[k], places[k, 0], places[k, 1] = (
                    ends[k - 1],
                    places[k - 1, 0],
                    places[k - 1, 1],
                )
                k -= 1
            # The least shifts only settle the side of corners on the line, and do not move it.
            exact = (near + level) / (near - far) if abs(level) < 1e-6 * abs(near - far) else place
            ends[k], places[k, 0], places[k, 1] = side, min(max(exact, 0.0), 1.0), along
            count += 1
        side = sides[side, NEXT]
        if side == first:
            return count, min(-low, high)


@jit
def _at(xy: Floats, sides: Ints, side: int, place: float) -> complex:
    a, b = sides[side, POINT], sides[sides[side, NEXT], POINT]
    start, end = complex(xy[a, 0], xy[a, 1]), complex(xy[b, 0], xy[b, 1])
    return end if place == 1 else start + place * (end - start)


@jit
def _judge(
    xy: Floats, sides: Ints, one: int, other: int, here: float, there: float
) -> tuple[float, float]:
    """The least tangent under which a chord's ends see a corner, and the smaller piece's area.

    The tangent is 0 if the chord crosses the ring, and the area is not positive if it lies outside.
    """
    start, end = _at(xy, sides, one, here), _at(xy, sides, other, there)
    if start == end:
        return 0.0, 0.0
    tangent, area, before, side, last = WIDE, 0.0, -1.0, one, 0j
    while True:
        side = sides[side, NEXT]
        corner = _at(xy, sides, side, 0.0)
        z = 1 + 0j if corner == end else (corner - start) / (end - start)  # the chord is 0 to 1
        turn = last.real * z.imag - last.imag * z.real
        if 0 < z.real < 1:
            tangent = min(tangent, abs(z.imag) / min(z.real, 1 - z.real))
        if last.imag * z.imag < 0 and 0 < turn / (z.imag - last.imag) < 1:
            tangent = 0.0
        area, last = area + turn, z
        if side == other:
            before, area, last = area - z.imag, 0.0, 1 + 0j
        if side == one:
            return tangent, min(area, before) * abs(end - start) ** 2 / 2


@jit
def _settle(
    xy: Floats, sides: Ints, ends: Ints, places: Floats, k: int, noise: float
) -> tuple[float, float, float, float]:
    """Move a chord's ends onto corners nearby. Returns its merit up to 1, area and places."""
    one, other, here, there = ends[k], ends[k + 1], places[k, 0], places[k + 1, 0]
    area = _judge(xy, sides, one, other, here, there)[1]
    length = abs(_at(xy, sides, one, here) - _at(xy, sides, other, there))
    best = 0.0, area, here, there
    if min(length, area / length) > 10 * noise:
        reach = min(0.29 * area / length, 0.19 * length)
        for a in (here, 0.0, 1.0):
            for b in (there, 0.0, 1.0):
                merit = _ease(xy, sides, one, here, a, reach)
                merit *= _ease(xy, sides, other, there, b, reach)
                if merit > best[0]:
                    tangent, left = _judge(xy, sides, one, other, a, b)
                    if left > 0.4 * area and merit * tangent / WIDE > best[0] * (1 + 1e-6):
                        best = merit * tangent / WIDE, area, a, b
    return best


@jit
def _ease(xy: Floats, sides: Ints, side: int, wanted: float, place: float, reach: float) -> float:
    """How well an end lies: best on a corner that is near, worst just beside one."""
    length = abs(_at(xy, sides, side, 1.0) - _at(xy, sides, side, 0.0)) / reach
    if 0 < place < 1:
        return 0.7 * min(1.0, length * min(place, 1 - place))
    move = length * abs(place - wanted)
    return 1 - 0.3 * move if move < 1.3 else 0.0


@jit
def _insert(sides: Ints, used: Ints, after: int, point: int) -> int:
    """A new side from a point, which follows another and is otherwise like it."""
    new = used[1]
    used[1] += 1
    for column in range(5):
        sides[new, column] = sides[after, column]
    sides[new, POINT], sides[after, NEXT] = point, new
    return new


@jit
def _side_from(xy: Floats, sides: Ints, used: Ints, side: int, place: float) -> int:
    """The side that starts at a place on a side, which is split there if need be."""
    if place == 0 or place == 1:
        return sides[side, NEXT] if place else side
    point, z, twin = used[0], _at(xy, sides, side, place), sides[side, TWIN]
    xy[point, 0], xy[point, 1], used[0] = z.real, z.imag, point + 1
    new = _insert(sides, used, side, point)
    if twin >= 0:
        sides[side, TWIN], sides[twin, TWIN] = _insert(sides, used, twin, point), new
    return new


@jit
def _join(
    xy: Floats, sides: Ints, used: Ints, one: int, other: int, here: float, there: float
) -> None:
    """Part a ring by a chord. The old sides keep their rows, since other chords may end on them."""
    one, other = _side_from(xy, sides, used, one, here), _side_from(xy, sides, used, other, there)
    a, b = other, one
    while sides[a, NEXT] != one:
        a = sides[a, NEXT]
    while sides[b, NEXT] != other:
        b = sides[b, NEXT]
    a, b = _insert(sides, used, a, sides[one, POINT]), _insert(sides, used, b, sides[other, POINT])
    sides[a, NEXT], sides[a, TWIN], sides[a, FACE] = other, b, -1
    sides[b, NEXT], sides[b, TWIN], sides[b, FACE] = one, a, -1
