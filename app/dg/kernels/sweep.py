"""The compiled sweep over cells and faces, of which every matrix-free operator is made.

It takes a tensor σ and a velocity v, and on each face forms

    j = Jσ - given,    m = W v,    q = penalty j - m + extra,

from which it adds up the tensor Jᵀq and the velocity Gσ - Wᵀj. An input or output that is an empty
array is left out. Each cell has a row in ``source`` for σ and v, and one in ``target`` for the two
results, both ordered by mode, tensor column and lane. A call serves the cells or the faces of one
degree p. A cell's rows have room for the highest degree of its faces, which find zeros in the modes
that it lacks, and add to modes that nothing reads.

A cell's ``table`` has the starts of its two rows, the length of the tensor in them, its modes up to
degree p - 1, the start of its gradient, and how many modes of σ and of v come before it. A field is
flat, and has a ``room`` for so many modes in each cell, or is packed if that is 0.
"""

import numpy as np

from app.dg.kernels import products
from app.dg.kernels.products import get, prefetch, put, sizes
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit

Tag = tuple[int, ...]
_AHEAD = 4
"""How many faces ahead their cells are fetched: the loop waits on memory, not on arithmetic."""
_ONES = (1.0, 1.0, 1.0)


@fast_jit
def enter(
    d: Tag, p: Tag, cells: Ints, table: Ints, stress: Floats, velocity: Floats,
    rooms: tuple[int, int], gradient: Floats, recovery: Floats, recovery_table: Ints,
    fluidity: Floats, flags: tuple[bool, bool, bool], source: Floats, target: Floats,
) -> None:  # fmt: skip
    """Take σ and v in, and start the results at 0 and, to ``diverge``, at Gσ.

    With ``chain``, v is Gσ. With a ``fluidity`` 1/μ, v gains the high modes recovered from dev σ/μ.
    """
    n, (lanes, lower, modes, higher, _) = len(d), sizes(d, p)
    tensor, (chain, diverge, is_high) = modes * n * lanes, flags
    deviator = np.zeros(tensor)
    for place in range(len(cells)):
        cell = get(cells, place)
        x, y, gap = get(table, 8 * cell), get(table, 8 * cell + 1), get(table, 8 * cell + 2)
        for i in range(tensor):
            put(target, y + i, 0.0)
        for i in range(lower * lanes):
            put(target, y + gap + i, 0.0)
        if len(stress):
            first, step = n * n * (cell * rooms[0] or get(table, 8 * cell + 5)), rooms[0] or modes
            for m in range(modes):
                for c in range(n):
                    for r in range(n):
                        value = get(stress, first + (r * n + c) * step + m)
                        put(source, x + (m * n + c) * lanes + r, value)
        if len(stress) and diverge:
            at = get(table, 8 * cell + 4)
            products.divergence(d, p, gradient, at, source, x, target, y + gap, _ONES, 0)
        if len(fluidity) or (gap > tensor and (chain or len(velocity) > 0)):
            for i in range(lower * lanes, higher * lanes):
                put(source, x + gap + i, 0.0)
        if chain:
            for i in range(lower * lanes):
                put(source, x + gap + i, get(target, y + gap + i))
        if len(velocity):
            first, step = n * (cell * rooms[1] or get(table, 8 * cell + 6)), rooms[1] or lower
            for m in range(higher if is_high else lower):
                for r in range(n):
                    put(source, x + gap + m * lanes + r, get(velocity, first + r * step + m))
        if len(fluidity):
            for i in range(tensor):
                put(deviator, i, get(source, x + i))
            for m in range(modes):
                mean = 0.0
                for c in range(n):
                    mean += get(source, x + (m * n + c) * lanes + c) / n
                for c in range(n):
                    i = (m * n + c) * lanes + c
                    put(deviator, i, get(source, x + i) - mean)
            at, slot = get(recovery_table, 4 * cell) + lower, x + gap + lower * lanes
            scale = (0.0, get(fluidity, cell), 0.0)
            products.recover_high(d, p, recovery, at, deviator, 0, source, slot, scale, 0)


@fast_jit
def cross(
    d: Tag, p: Tag, faces: Ints, table: Ints, numbers: Floats, traces: Floats, tops: Floats,
    penalty: Floats, fade: Floats, room: int, given: Floats, extra: Floats, jumps: Floats,
    means: Floats, flags: tuple[bool, bool, bool, bool], source: Floats, target: Floats,
) -> None:  # fmt: skip
    """Add the terms of some faces, and keep j and m in ``jumps`` and ``means``.

    Each row of ``faces`` has a face, its two cells, and the starts of its traces and tops. A face's
    ``numbers`` are its normal, the weights of its two sides in W, and whether it slips: then j and
    m lose their normal part. If that last number is -c, m gains the share c of the penalty on j's
    normal part. With a ``fade``, W sees v's high modes too, times that number. The
    ``flags`` say if there is a σ, a v, and a call for each of the two results.
    """
    n, (lanes, lower, modes, higher, order) = len(d), sizes(d, p)
    has_stress, has_velocity, to_stress, to_velocity = flags
    tensor, size = modes * n * lanes, order * lanes
    work = np.zeros(3 * size)
    for place in range(len(faces)):
        face = get(faces, 5 * place)
        ahead = max(get(faces, 5 * min(place + _AHEAD, len(faces) - 1) + 2), 0)
        x, y = get(table, 8 * ahead), get(table, 8 * ahead + 1)
        for line in range(0, min(tensor + lower * lanes, 256), 8):
            prefetch(source, x + line)
            prefetch(target, y + line)
        nx, ny, nz = get(numbers, 6 * face), get(numbers, 6 * face + 1), get(numbers, 6 * face + 2)
        is_coupled = get(numbers, 6 * face + 3) > 0 or get(numbers, 6 * face + 4) > 0
        sides = 1 + (get(faces, 5 * place + 2) >= 0)
        for i in range(2 * size):
            put(work, i, 0.0)
        for side in range(sides * is_coupled):
            cell, sign = get(faces, 5 * place + 1 + side), 1.0 - 2 * side
            x, share = get(table, 8 * cell), get(numbers, 6 * face + 3 + side)
            at = get(faces, 5 * place + 3) + side * modes * order
            if has_stress:
                normal = (sign * nx, sign * ny, sign * nz)
                products.normal_trace(d, p, traces, at, source, x, work, 0, normal, 0)
            x += get(table, 8 * cell + 2)
            if len(fade):
                shares, split = (share, share * get(fade, face), 0.0), get(table, 8 * cell + 3)
                products.whole_trace(d, p, traces, at, source, x, work, size, shares, split)
                at = get(faces, 5 * place + 4) + side * (higher - modes) * order
                x += modes * lanes
                products.top_trace(d, p, tops, at, source, x, work, size, shares, 0)
            elif has_velocity:
                products.lower_trace(d, p, traces, at, source, x, work, size, (0.0, share, 0.0), 0)
        if len(given) and is_coupled:
            for r in range(n):
                for k in range(order):
                    value = get(given, (face * n + r) * room + k)
                    put(work, k * lanes + r, get(work, k * lanes + r) - value)
        if get(numbers, 6 * face + 5) > 0:
            for k in range(2 * order):
                through = 0.0
                for r in range(n):
                    through += get(work, k * lanes + r) * get(numbers, 6 * face + r)
                for r in range(n):
                    value = through * get(numbers, 6 * face + r)
                    put(work, k * lanes + r, get(work, k * lanes + r) - value)
        weight = get(penalty, face) if len(penalty) else 0.0
        if get(numbers, 6 * face + 5) < 0:
            for k in range(order):
                through = 0.0
                for r in range(n):
                    through -= get(work, k * lanes + r) * get(numbers, 6 * face + r)
                through *= weight * get(numbers, 6 * face + 5)
                for r in range(n):
                    i = size + k * lanes + r
                    put(work, i, get(work, i) + through * get(numbers, 6 * face + r))
        for i in range(size):
            put(work, 2 * size + i, weight * get(work, i) - get(work, size + i))
        if len(jumps) or len(means) or len(extra):
            for r in range(n):
                for k in range(order):
                    i, at = k * lanes + r, (face * n + r) * room + k
                    if len(jumps):
                        put(jumps, at, get(work, i))
                    if len(means):
                        put(means, at, get(work, size + i))
                    if len(extra):
                        put(work, 2 * size + i, get(work, 2 * size + i) + get(extra, at))
        for side in range(sides):
            cell, sign = get(faces, 5 * place + 1 + side), 1.0 - 2 * side
            y, at = get(table, 8 * cell + 1), get(faces, 5 * place + 3) + side * modes * order
            if to_stress:
                normal = (sign * nx, sign * ny, sign * nz)
                products.test_normal_trace(d, p, traces, at, target, y, work, 2 * size, normal, 0)
            if to_velocity:
                shares = (0.0, -get(numbers, 6 * face + 3 + side), 0.0)
                y += get(table, 8 * cell + 2)
                products.test_lower_trace(d, p, traces, at, target, y, work, 0, shares, 0)


@fast_jit
def leave(
    d: Tag, p: Tag, cells: Ints, table: Ints, gradient: Floats, tested: int, scale: float,
    mass: Floats, source: Floats, target: Floats, stress: Floats, velocity: Floats,
    rooms: tuple[int, int],
) -> None:  # fmt: skip
    """Write ``scale`` (Jᵀq + Gᵀz) + ``mass`` dev σ, and the velocity result.

    z is nothing, v or the velocity result, where ``tested`` is 0, 1 or 2.
    """
    n, (lanes, lower, modes, _, _) = len(d), sizes(d, p)
    for place in range(len(cells)):
        cell = get(cells, place)
        x, y, gap = get(table, 8 * cell), get(table, 8 * cell + 1), get(table, 8 * cell + 2)
        if len(velocity):
            first, step = n * (cell * rooms[1] or get(table, 8 * cell + 6)), rooms[1] or lower
            for i in range(n * step * (step > lower)):
                put(velocity, first + i, 0.0)
            for r in range(n):
                for m in range(lower):
                    put(velocity, first + r * step + m, get(target, y + gap + m * lanes + r))
        if len(stress) == 0:
            continue
        if tested == 1:
            for i in range(lower * lanes):
                put(target, y + gap + i, get(source, x + gap + i))
        if tested:
            at = get(table, 8 * cell + 4)
            products.test_divergence(d, p, gradient, at, target, y, target, y + gap, _ONES, 0)
        first, step = n * n * (cell * rooms[0] or get(table, 8 * cell + 5)), rooms[0] or modes
        for i in range(n * n * step * (step > modes)):
            put(stress, first + i, 0.0)
        weight = get(mass, cell) if len(mass) else 0.0
        for m in range(modes):
            mean, rest = 0.0, 0.0
            for c in range(n):
                mean += get(source, x + (m * n + c) * lanes + c) / n
            for c in range(n):
                for r in range(n):
                    i = (m * n + c) * lanes + r
                    deviator = get(source, x + i) - mean * (r == c) if weight else 0.0
                    if r == c:  # a huge pressure's rounding must leave no trace: it is a divergence
                        deviator = rest if c == n - 1 else deviator
                        rest -= deviator
                    value = scale * get(target, y + i) + weight * deviator
                    put(stress, first + (r * n + c) * step + m, value)
