"""Fewer triangles for the same cells, by drawing edges together into points.

The faces between cells keep their planes, and the fluid its volume. Each point of the wall sums the
squared distances from the triangles that it stands for, as in Garland and Heckbert's method.
"""

from __future__ import annotations

import numpy as np

from app.mesh.generate.image.vectors import Vector, at, cross, dot, less, plus
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import plain_jit

WALL = 3
"""In place of an axis, for a sheet that is part of the wall."""
PINNED, FROZEN, ON_WALL, TOUCHED, SETTLED = 8, 16, 32, 64, 128
"""A point's flags, after a bit for each axis along which it is held. A pinned point may go only if
no shape changes, and a frozen one never."""
DEVIATION = 0.12
"""How far the wall round a point may lie from where it was: a root mean square, in voxels."""
_SHARES = (0.6, 1.0, 1.0, 1.0, 1.0)
_AREA, _ROOM, _MOST = 12.0, 96, 40


def collapse(points: Floats, flags: Ints, triangles: Ints, sheets: Ints) -> Ints:
    """Change the points and triangles in place, and return the rows of the triangles left.

    Triangles 2k and 2k + 1 have row k of ``sheets``: two cells, and their plane's axis or ``WALL``.
    """
    heads, links = np.full(len(points), -1, np.int32), np.empty(triangles.size, np.int32)
    quadrics = np.zeros((len(points), 10))
    arrays = points, flags, triangles, sheets, heads, links, quadrics
    ring, tried = np.empty((_ROOM, 7), np.int64), np.empty(2 * _ROOM)
    _prepare(*arrays)
    for before, share in zip((0.0, *_SHARES), _SHARES, strict=False):
        flags &= 255 - TOUCHED - SETTLED * (share > before)
        _pass(*arrays, (share * DEVIATION) ** 2, ring, tried)
    return np.flatnonzero(triangles[:, 0] >= 0)


@plain_jit
def _prepare(
    points: Floats, flags: Ints, triangles: Ints, sheets: Ints, heads: Ints, links: Ints,
    quadrics: Floats,
) -> None:  # fmt: skip
    """Chain the corners at each point, and give it its flags and its quadric."""
    for t in range(len(triangles)):
        origin, axis = at(points, triangles[t, 0]), sheets[t // 2, 2]
        n = cross(
            less(at(points, triangles[t, 1]), origin), less(at(points, triangles[t, 2]), origin)
        )
        plane, weight = (*n, -dot(n, origin)), 1 / (6 * np.sqrt(dot(n, n)) + 1e-30)
        for k in range(3):
            p, entry = triangles[t, k], 0
            links[3 * t + k], heads[p] = heads[p], 3 * t + k
            flags[p] |= ON_WALL if axis == WALL else 1 << axis
            for a in range(4 if axis == WALL else 0):
                for b in range(a + 1):
                    quadrics[p, entry] += weight * plane[a] * plane[b]
                    entry += 1


@plain_jit
def _gather(
    p: int, triangles: Ints, sheets: Ints, heads: Ints, links: Ints, ring: Ints, size: int
) -> int:
    """Add a row for each triangle at p: its three points from p on, its sheet, and its corner."""
    corner, last = heads[p], -1
    while corner >= 0 and size < len(ring):
        t, k = divmod(corner, 3)
        if triangles[t, 0] >= 0:
            for j in range(3):
                ring[size, j], ring[size, 3 + j] = triangles[t, (k + j) % 3], sheets[t // 2, j]
            ring[size, 6], size, last = corner, size + 1, corner
        elif last < 0:
            heads[p] = links[corner]
        else:
            links[last] = links[corner]
        corner = links[corner]
    return size


@plain_jit
def _alike(ring: Ints, i: int, j: int) -> bool:
    """Whether two triangles have the same cells and axis."""
    return (
        ring[i, 5] == ring[j, 5]
        and max(ring[i, 3], ring[i, 4]) == max(ring[j, 3], ring[j, 4])
        and min(ring[i, 3], ring[i, 4]) == min(ring[j, 3], ring[j, 4])
    )


@plain_jit
def _has(ring: Ints, i: int, p: int) -> bool:
    return ring[i, 1] == p or ring[i, 2] == p


@plain_jit
def _keeps_topology(ring: Ints, own: int, size: int, u: int, v: int) -> bool:
    """Whether no sheet vanishes or is glued to another. The first ``own`` rows are u's."""
    for i in range(own):
        if _has(ring, i, v):
            goes_on = False
            for j in range(size):
                goes_on |= _alike(ring, i, j) and not _has(ring, j, v) and not _has(ring, j, u)
            if not goes_on:
                return False
            continue
        for j in range(own, size):
            if _has(ring, j, ring[i, 1]) and _has(ring, j, ring[i, 2]):
                return False
            for p in (ring[i, 1], ring[i, 2]):
                if _has(ring, j, p):
                    is_apex = False
                    for k in range(own):
                        is_apex |= _has(ring, k, v) and _has(ring, k, p)
                    if not is_apex:
                        return False
    return True


@plain_jit
def _keeps_sides(
    points: Floats, flags: Ints, ring: Ints, size: int, u: int, v: int, x: Vector
) -> bool:
    """Whether, with u and v at x, no triangle turns over, and no wall passes a cell's face."""
    for i in range(size):
        if _has(ring, i, u) or _has(ring, i, v):
            continue
        old, b, c = at(points, ring[i, 0]), at(points, ring[i, 1]), at(points, ring[i, 2])
        if old == x:
            continue
        one, other = less(b, x), less(c, x)
        before, after = cross(less(b, old), less(c, old)), cross(one, other)
        area, span = dot(after, after), dot(one, one) + dot(other, other)
        if dot(before, after) <= 0.7 * np.sqrt(dot(before, before) * area):
            return False
        if area < (1e-3 if ring[i, 5] == WALL else 1e-5) * span**2:
            return False
        for a in range(3 if ring[i, 5] == WALL else 0):
            if x[a] == b[a] == c[a] != old[a] and flags[v] >> a & 1:
                return False
            for p in (ring[i, 1], ring[i, 2]):
                was, now = old[a] - points[p, a], x[a] - points[p, a]
                if flags[p] >> a & 1 and was * now < min(was * was, 0.02 * abs(was)) and now:
                    return False
    return True


@plain_jit
def _best_place(
    points: Floats, quadrics: Floats, held: int, ring: Ints, size: int, u: int, v: int
) -> tuple[Vector, float]:
    """The place of least error for both points that keeps the volume, and its mean square error."""
    x, slope, swept = at(points, v), (0.0, 0.0, 0.0), 0.0
    for i in range(size):
        if ring[i, 5] == WALL and not _has(ring, i, u):
            a = at(points, ring[i, 0])
            n = cross(less(at(points, ring[i, 1]), a), less(at(points, ring[i, 2]), a))
            sign = 1.0 if ring[i, 4] < 0 else -1.0
            slope, swept = plus(slope, sign, n), swept + sign * dot(n, less(x, a))
    q, r = quadrics[u], quadrics[v]
    xx, xy, yy, xz, yz = q[0] + r[0], q[1] + r[1], q[2] + r[2], q[3] + r[3], q[4] + r[4]
    zz, linear = q[5] + r[5], (q[6] + r[6], q[7] + r[7], q[8] + r[8])
    rows, area = ((xx, xy, xz), (xy, yy, yz), (xz, yz, zz)), xx + yy + zz
    f, tie = (float(~held & 1), float(~held >> 1 & 1), float(~held >> 2 & 1)), 2e-3 * area
    pull = plus(linear, 1.0, (dot(rows[0], x), dot(rows[1], x), dot(rows[2], x)))
    pull = plus(pull, tie / 2, less(x, at(points, u)))
    pull = f[0] * pull[0], f[1] * pull[1], f[2] * pull[2]
    slope = f[0] * slope[0], f[1] * slope[1], f[2] * slope[2]
    xy, xz, yz = xy * f[0] * f[1], xz * f[0] * f[2], yz * f[1] * f[2]
    a, b, c = (xx + tie, xy, xz), (xy, yy + tie, yz), (xz, yz, zz + tie)
    scale, a, b, c = -1 / dot(a, cross(b, c)), cross(b, c), cross(c, a), cross(a, b)
    step = scale * dot(a, pull), scale * dot(b, pull), scale * dot(c, pull)
    way = dot(a, slope), dot(b, slope), dot(c, slope)
    step = plus(step, -(swept + dot(slope, step)) / dot(slope, way), way)
    edge = less(at(points, u), x)
    if not dot(step, step) <= 2 * dot(edge, edge):
        return x, np.inf
    x = plus(x, 1.0, step)
    error = dot(x, plus((dot(rows[0], x), dot(rows[1], x), dot(rows[2], x)), 2.0, linear))
    return x, (error + q[9] + r[9]) / min(area, _AREA)


@plain_jit
def _pass(
    points: Floats, flags: Ints, triangles: Ints, sheets: Ints, heads: Ints, links: Ints,
    quadrics: Floats, limit: float, ring: Ints, tried: Floats,
) -> None:  # fmt: skip
    """Draw each point u into the nearest neighbour v that will do, once for each v."""
    for u in range(len(points)):
        if heads[u] < 0 or flags[u] & (FROZEN | TOUCHED | SETTLED):
            continue
        own, here = _gather(u, triangles, sheets, heads, links, ring, 0), at(points, u)
        flags[u] |= SETTLED
        for k in range(2 * own):
            edge = less(at(points, ring[k // 2, 1 + k % 2]), here)
            tried[k] = dot(edge, edge)
        for _ in range(2 * own):
            nearest = 0
            for k in range(2 * own):
                nearest = k if tried[k] < tried[nearest] else nearest
            if tried[nearest] == np.inf:
                break
            v = ring[nearest // 2, 1 + nearest % 2]
            for k in range(2 * own):
                if ring[k // 2, 1 + k % 2] == v:
                    tried[k] = np.inf
            if flags[u] & ~flags[v] & (7 | ON_WALL):
                continue
            if flags[v] & TOUCHED and flags[u] & ON_WALL:
                flags[u] &= 255 - SETTLED
                continue
            x, follows, is_exact = at(points, v), True, True
            for i in range(own):
                if not _has(ring, i, v):
                    is_shared = False
                    for j in range(own):
                        is_shared |= _has(ring, j, v) and _alike(ring, i, j)
                    if not is_shared:
                        follows = False
                        break
                    if is_exact:
                        b, c = at(points, ring[i, 1]), at(points, ring[i, 2])
                        is_exact = dot(cross(less(b, here), less(c, here)), less(x, here)) == 0
            if (
                not follows
                or not is_exact
                and ((flags[u] | flags[v]) & PINNED or ~flags[u] & ON_WALL)
            ):
                continue
            if is_exact and not _keeps_sides(points, flags, ring, own, u, v, x):
                continue
            size = _gather(v, triangles, sheets, heads, links, ring, own)
            if size > (_ROOM - 1 if is_exact else _MOST):
                continue
            if not is_exact:
                x, error = _best_place(points, quadrics, int(flags[v]), ring, size, u, v)
                if not (error <= limit and _keeps_sides(points, flags, ring, size, u, v, x)):
                    continue
            if not _keeps_topology(ring, own, size, u, v):
                continue
            for i in range(size):
                flags[ring[i, 1]] &= 255 - SETTLED
                flags[ring[i, 2]] &= 255 - SETTLED
            for i in range(own):
                t, k = divmod(ring[i, 6], 3)
                if _has(ring, i, v):
                    triangles[t, 0] = -1
                else:
                    triangles[t, k], links[ring[i, 6]], heads[v] = v, heads[v], ring[i, 6]
            for k in range(10 if flags[u] & ON_WALL else 0):
                quadrics[v, k] += quadrics[u, k]
            points[v, 0], points[v, 1], points[v, 2] = x
            if flags[u] & ON_WALL:
                flags[v] |= flags[u] & PINNED | TOUCHED
            heads[u] = -1
            break
