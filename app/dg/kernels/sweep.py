"""The compiled sweep over cells and faces, of which every matrix-free operator is made.

It takes a tensor σ and a velocity v, and on each face forms

    j = Jσ - given,    m = W v,    q = penalty j - m + extra,

from which it adds up the tensor Jᵀq and the velocity Gσ - Wᵀj. An input or output that is an empty
array is left out. Each cell has a row in ``source`` for σ and v, and one in ``target`` for the two
results, both ordered by mode, tensor column and lane.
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
    d: Tag, p: Tag, owned: int, stress: Floats, velocity: Floats, gradient: Floats,
    recovery: Floats, fluidity: Floats, lowers: Ints, chain: bool, diverge: bool, source: Floats,
    target: Floats,
) -> None:  # fmt: skip
    """Take σ and v in, and start the results at 0 and, to ``diverge``, at Gσ.

    With ``chain``, v is Gσ. With a ``fluidity`` 1/μ, v gains the high modes recovered from dev σ/μ.
    """
    n, (lanes, lower, modes, higher, _) = len(d), sizes(d, p)
    tensor, given = modes * n * lanes, velocity.shape[2]
    deviator, recovered = np.zeros(tensor), np.zeros(higher * lanes)
    for cell in range(owned):
        x, y = cell * (tensor + higher * lanes), cell * (tensor + lower * lanes)
        for i in range(tensor + lower * lanes):
            put(target, y + i, 0.0)
        if len(stress):
            for m in range(modes):
                for c in range(n):
                    for r in range(n):
                        value = get(stress, ((cell * n + r) * n + c) * modes + m)
                        put(source, x + (m * n + c) * lanes + r, value)
        if len(stress) and diverge:
            at = cell * modes * n * lower
            products.divergence(d, p, gradient, at, source, x, target, y + tensor, _ONES, 0)
        if chain:
            for i in range(lower * lanes):
                put(source, x + tensor + i, get(target, y + tensor + i))
        for r in range(velocity.shape[1]):
            for m in range(given):
                put(source, x + tensor + m * lanes + r, get(velocity, (cell * n + r) * given + m))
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
            for i in range(higher * lanes):
                put(recovered, i, 0.0)
            at, scale = cell * modes * n * higher, (0.0, get(fluidity, cell), 0.0)
            if get(lowers, cell) == lower:
                at, slot = at + lower, lower * lanes
                products.recover_high(d, p, recovery, at, deviator, 0, recovered, slot, scale, 0)
            else:
                products.recover(d, p, recovery, at, deviator, 0, recovered, 0, scale, 0)
            for i in range(get(lowers, cell) * lanes, higher * lanes):
                put(source, x + tensor + i, get(recovered, i))


@fast_jit
def cross(
    d: Tag, p: Tag, faces: Ints, cells: Ints, numbers: Floats, traces: Floats, tops: Floats,
    lowers: Ints, penalty: Floats, fade: Floats, given: Floats, extra: Floats, jumps: Floats,
    means: Floats, flags: tuple[bool, bool, bool, bool], source: Floats, target: Floats,
) -> None:  # fmt: skip
    """Add the terms of some faces, and keep j and m in ``jumps`` and ``means``.

    A face's ``numbers`` are its normal, the weights of its two sides in W, and whether it slips:
    then j and m lose their normal part. With a ``fade``, W sees v's high modes too, times that
    number. The ``flags`` say if there is a σ, a v, and a call for each of the two results.
    """
    n, (lanes, lower, modes, higher, order) = len(d), sizes(d, p)
    has_stress, has_velocity, to_stress, to_velocity = flags
    tensor, size = modes * n * lanes, order * lanes
    x_row, y_row, work = tensor + higher * lanes, tensor + lower * lanes, np.zeros(3 * size)
    for place in range(len(faces)):
        face = get(faces, place)
        ahead = get(cells, 2 * get(faces, min(place + _AHEAD, len(faces) - 1)) + 1)
        for line in range(0, min(y_row, 256), 8):
            prefetch(source, ahead * x_row + line)
            prefetch(target, ahead * y_row + line)
        nx, ny, nz = get(numbers, 6 * face), get(numbers, 6 * face + 1), get(numbers, 6 * face + 2)
        is_coupled = get(numbers, 6 * face + 3) + get(numbers, 6 * face + 4) > 0
        sides = 1 + (get(cells, 2 * face + 1) >= 0)
        for i in range(2 * size):
            put(work, i, 0.0)
        for side in range(sides * is_coupled):
            cell, sign, half = get(cells, 2 * face + side), 1.0 - 2 * side, 2 * face + side
            x, at, share = cell * x_row, half * modes * order, get(numbers, 6 * face + 3 + side)
            if has_stress:
                normal = (sign * nx, sign * ny, sign * nz)
                products.normal_trace(d, p, traces, at, source, x, work, 0, normal, 0)
            x += tensor
            if len(fade):
                shares, split = (share, share * get(fade, face), 0.0), get(lowers, cell)
                products.whole_trace(d, p, traces, at, source, x, work, size, shares, split)
                at, x = half * (higher - modes) * order, x + modes * lanes
                products.top_trace(d, p, tops, at, source, x, work, size, shares, 0)
            elif has_velocity:
                products.lower_trace(d, p, traces, at, source, x, work, size, (0.0, share, 0.0), 0)
        if len(given) and is_coupled:
            for r in range(n):
                for k in range(order):
                    value = get(given, (face * n + r) * order + k)
                    put(work, k * lanes + r, get(work, k * lanes + r) - value)
        if get(numbers, 6 * face + 5):
            for k in range(2 * order):
                through = 0.0
                for r in range(n):
                    through += get(work, k * lanes + r) * get(numbers, 6 * face + r)
                for r in range(n):
                    value = through * get(numbers, 6 * face + r)
                    put(work, k * lanes + r, get(work, k * lanes + r) - value)
        weight = get(penalty, face) if len(penalty) else 0.0
        for i in range(size):
            put(work, 2 * size + i, weight * get(work, i) - get(work, size + i))
        if len(jumps) or len(means) or len(extra):
            for r in range(n):
                for k in range(order):
                    i, at = k * lanes + r, (face * n + r) * order + k
                    if len(jumps):
                        put(jumps, at, get(work, i))
                    if len(means):
                        put(means, at, get(work, size + i))
                    if len(extra):
                        put(work, 2 * size + i, get(work, 2 * size + i) + get(extra, at))
        for side in range(sides):
            y, sign = get(cells, 2 * face + side) * y_row, 1.0 - 2 * side
            at = (2 * face + side) * modes * order
            if to_stress:
                normal = (sign * nx, sign * ny, sign * nz)
                products.test_normal_trace(d, p, traces, at, target, y, work, 2 * size, normal, 0)
            if to_velocity:
                shares = (0.0, -get(numbers, 6 * face + 3 + side), 0.0)
                products.test_lower_trace(d, p, traces, at, target, y + tensor, work, 0, shares, 0)


@fast_jit
def leave(
    d: Tag, p: Tag, owned: int, gradient: Floats, tested: int, scale: float, mass: Floats,
    source: Floats, target: Floats, stress: Floats, velocity: Floats,
) -> None:  # fmt: skip
    """Write ``scale`` (Jᵀq + Gᵀz) + ``mass`` dev σ, and the velocity result.

    z is nothing, v or the velocity result, where ``tested`` is 0, 1 or 2.
    """
    n, (lanes, lower, modes, higher, _) = len(d), sizes(d, p)
    tensor = modes * n * lanes
    for cell in range(owned):
        x, y = cell * (tensor + higher * lanes), cell * (tensor + lower * lanes)
        for r in range(velocity.shape[1]):
            for m in range(lower):
                put(velocity, (cell * n + r) * lower + m, get(target, y + tensor + m * lanes + r))
        if len(stress) == 0:
            continue
        if tested == 1:
            for i in range(lower * lanes):
                put(target, y + tensor + i, get(source, x + tensor + i))
        if tested:
            at = cell * modes * n * lower
            products.test_divergence(d, p, gradient, at, target, y, target, y + tensor, _ONES, 0)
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
                    put(stress, ((cell * n + r) * n + c) * modes + m, value)
