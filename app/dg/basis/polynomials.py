"""Compiled loops over the polynomials of cells and faces, here called regions.

A region's ``frame`` is an origin, then the rows of a map onto coordinates in which the region is
round and fits [-1, 1] along each axis. Products of Legendre polynomials in those coordinates, with
the degrees ``powers[mode]``, are well conditioned on any shape. The region's L²-orthonormal mode m
is the combination of them in row m of its ``weights``, and a mode beyond those rows counts as zero.
The map is lower triangular, and Gram-Schmidt then gives the same modes in every such frame, so
coefficients mean the same on every rank and machine.

Item i of a call is the points ``starts[i]:starts[i + 1]``, which lie in the region ``regions[i]``.
Sums and extremes are loops, since loading Numba's own takes a tenth of a small run.
"""

import numpy as np

from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit

BLOCK = 128
"""Points handled at a time, so that their table stays in the fastest cache."""
_DEGREES = 12
Weights = tuple[Floats, Ints]
"""The values and the table of a ``Ragged``."""


@fast_jit
def _own(weights: Weights, region: int) -> Floats:
    start, size = weights[1][region, 0], weights[1][region, 1]
    return weights[0][start : start + size * size].reshape(size, size)


@fast_jit
def raise_degrees(axes: int, degree: int, count: int, work: Floats) -> None:
    """Fill ``work[axis, n, :count]`` with the Legendre polynomials, given those of n = 0 and 1."""
    for axis in range(axes):
        for n in range(2, degree + 1):
            a, b = (2 * n - 1) / n, (n - 1) / n
            x, last, before, row = (
                work[axis, 1],
                work[axis, n - 1],
                work[axis, n - 2],
                work[axis, n],
            )
            for q in range(count):
                row[q] = a * x[q] * last[q] - b * before[q]


@fast_jit
def _along_axes(frame: Floats, points: Floats, degree: int, work: Floats) -> None:
    count = len(points)
    for axis in range(3):
        for q in range(count):
            work[axis, 0, q], work[axis, 1, q] = 1.0, 0.0
        for k in range(points.shape[1] if axis < len(frame) - 1 else 0):
            origin, slope = frame[0, k], frame[axis + 1, k]
            for q in range(count):
                work[axis, 1, q] += slope * (points[q, k] - origin)
    raise_degrees(len(frame) - 1, degree, count, work)


@fast_jit
def _products(frame: Floats, points: Floats, powers: Ints, work: Floats, out: Floats) -> None:
    """Fill ``out[mode, :len(points)]`` with the Legendre products."""
    count = len(points)
    last = powers[len(out) - 1]
    _along_axes(frame, points, last[0] + last[1] + last[2], work)
    for mode in range(len(out)):
        x, y, z = work[0, powers[mode, 0]], work[1, powers[mode, 1]], work[2, powers[mode, 2]]
        row = out[mode]
        for q in range(count):
            row[q] = x[q] * y[q] * z[q]


@fast_jit
def _combine(weights: Floats, count: int, table: Floats) -> None:
    """Turn a table of Legendre products into one of modes, in place."""
    for m in range(len(table) - 1, -1, -1):
        row, scale = table[m], weights[m, m]
        for q in range(count):
            row[q] *= scale
        for j in range(m):
            other, scale = table[j], weights[m, j]
            for q in range(count):
                row[q] += scale * other[q]


@fast_jit
def fit_frames(starts: Ints, corners: Floats, frames: Floats) -> None:
    """Fit each frame to the region's corners, starting from the directions that it holds."""
    d, axes = corners.shape[1], frames.shape[1] - 1
    for region in range(len(frames)):
        frame, points = frames[region], corners[starts[region] : starts[region + 1]]
        count = len(points)
        place, centre = np.zeros((axes, count)), np.zeros(axes)
        for a in range(axes):
            for q in range(count):
                for k in range(d):
                    place[a, q] += frame[a + 1, k] * (points[q, k] - points[0, k])
        along = frame[1:].copy()
        for a in range(axes):
            for b in range(a):
                mean = overlap = square = 0.0
                for q in range(count):
                    mean += place[b, q] / count
                for q in range(count):
                    overlap += place[a, q] * (place[b, q] - mean)
                    square += (place[b, q] - mean) ** 2
                for q in range(count):
                    place[a, q] -= overlap / square * place[b, q]
                for k in range(d):
                    frame[a + 1, k] -= overlap / square * frame[b + 1, k]
        for k in range(d):
            frame[0, k] = points[0, k]
        for a in range(axes):
            low = high = place[a, 0]
            for q in range(count):
                low, high = min(low, place[a, q]), max(high, place[a, q])
            centre[a] = (low + high) / 2
            for k in range(d):
                centre[a] -= frame[a + 1, k] * (frame[0, k] - points[0, k])
            for k in range(d):
                frame[0, k] += centre[a] * along[a, k]
                frame[a + 1, k] *= 2 / (high - low)


@fast_jit
def gram(
    frames: Floats, weights: Weights, powers: Ints, regions: Ints, starts: Ints, points: Floats,
    mass: Floats, of_modes: bool, out: Floats,
) -> None:  # fmt: skip
    """``out[i]`` = Σ mass φ φᵀ, for the modes or else for the Legendre products."""
    work, room = np.empty((3, _DEGREES, BLOCK)), np.empty((out.shape[1], BLOCK))
    scaled = np.empty(BLOCK)
    for i in range(len(regions)):
        total, w = out[i], _own(weights, regions[i])
        table, modes = room[: len(w)], min(len(room), len(w))
        total[:] = 0.0
        for first in range(starts[i], starts[i + 1], BLOCK):
            count = min(BLOCK, starts[i + 1] - first)
            _products(frames[regions[i]], points[first : first + count], powers, work, table)
            if of_modes:
                _combine(w, count, table)
            dx = mass[first : first + count]
            for m in range(modes):
                for q in range(count):
                    scaled[q] = dx[q] * table[m, q]
                for j in range(0, m + 1, 4):
                    j1, j2, j3 = min(j + 1, m), min(j + 2, m), min(j + 3, m)
                    r0, r1, r2, r3 = table[j], table[j1], table[j2], table[j3]
                    s0, s1, s2, s3 = total[m, j], total[m, j1], total[m, j2], total[m, j3]
                    for q in range(count):
                        s0 += scaled[q] * r0[q]
                        s1 += scaled[q] * r1[q]
                        s2 += scaled[q] * r2[q]
                        s3 += scaled[q] * r3[q]
                    total[m, j], total[m, j1], total[m, j2], total[m, j3] = s0, s1, s2, s3
        for m in range(modes):
            for j in range(m):
                total[j, m] = total[m, j]


@fast_jit
def orthonormalise(matrices: Floats, weights: Floats) -> Floats:
    """Gram-Schmidt on the rows of ``weights``, given their Gram matrices, which it overwrites.

    Returns the least share of its square that a row of each kept; rounding grows as its inverse.
    """
    modes, least = weights.shape[1], np.empty(len(weights))
    before = np.empty(modes)
    for i in range(len(weights)):
        products, w, least[i] = matrices[i], weights[i], 1.0
        for m in range(modes):
            before[m] = products[m, m]
        for m in range(modes):
            square = max(products[m, m], 1e-13 * before[m])
            least[i] = min(least[i], square / before[m])
            for later in range(m + 1, modes):
                overlap = products[m, later] / square
                for j in range(m + 1):
                    w[later, j] -= overlap * w[m, j]
                for j in range(later, modes):
                    products[later, j] -= overlap * products[m, j]
            for j in range(m + 1):
                w[m, j] /= np.sqrt(square)
    return least


@fast_jit
def tabulate(
    frames: Floats, weights: Weights, powers: Ints, regions: Ints, starts: Ints, points: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """``out[m, q]`` = mode m at point q."""
    work, room = np.empty((3, _DEGREES, BLOCK)), np.empty((len(out), BLOCK))
    for i in range(len(regions)):
        w = _own(weights, regions[i])
        table = room[: len(w)]
        for first in range(starts[i], starts[i + 1], BLOCK):
            count = min(BLOCK, starts[i + 1] - first)
            _products(frames[regions[i]], points[first : first + count], powers, work, table)
            _combine(w, count, table)
            for m in range(len(table)):
                for q in range(count):
                    out[m, first + q] = table[m, q]


@fast_jit
def moments(
    frames: Floats, weights: Weights, powers: Ints, regions: Ints, starts: Ints, points: Floats,
    values: Floats, out: Floats,
) -> None:  # fmt: skip
    """``out[i, c, m]`` = the sum over item i's points q of ``values[c, q]`` times mode m."""
    work, room = np.empty((3, _DEGREES, BLOCK)), np.empty((out.shape[2], BLOCK))
    for i in range(len(regions)):
        sums, w = out[i], _own(weights, regions[i])
        table, modes = room[: len(w)], min(len(room), len(w))
        sums[:] = 0.0
        for first in range(starts[i], starts[i + 1], BLOCK):
            count = min(BLOCK, starts[i + 1] - first)
            _products(frames[regions[i]], points[first : first + count], powers, work, table)
            for c in range(len(values)):
                row = values[c, first : first + count]
                for m in range(0, modes, 4):
                    m1, m2, m3 = min(m + 1, modes - 1), min(m + 2, modes - 1), min(m + 3, modes - 1)
                    r0, r1, r2, r3 = table[m], table[m1], table[m2], table[m3]
                    s0, s1, s2, s3 = sums[c, m], sums[c, m1], sums[c, m2], sums[c, m3]
                    for q in range(count):
                        s0 += row[q] * r0[q]
                        s1 += row[q] * r1[q]
                        s2 += row[q] * r2[q]
                        s3 += row[q] * r3[q]
                    sums[c, m], sums[c, m1], sums[c, m2], sums[c, m3] = s0, s1, s2, s3
        for c in range(len(values)):
            for m in range(modes - 1, -1, -1):
                total = 0.0
                for j in range(m + 1):
                    total += w[m, j] * sums[c, j]
                sums[c, m] = total


@fast_jit
def evaluate(
    frames: Floats, weights: Weights, powers: Ints, regions: Ints, starts: Ints, points: Floats,
    coefficients: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add to ``out[c, q]`` the polynomial ``coefficients[region, c]`` at point q."""
    work, room = np.empty((3, _DEGREES, BLOCK)), np.empty((coefficients.shape[2], BLOCK))
    plain = np.empty((len(out), len(room)))
    for i in range(len(regions)):
        region, w = regions[i], _own(weights, regions[i])
        table, modes = room[: len(w)], min(len(room), len(w))
        plain[:] = 0.0
        for c in range(len(out)):
            for m in range(modes):
                for j in range(m + 1):
                    plain[c, j] += coefficients[region, c, m] * w[m, j]
        for first in range(starts[i], starts[i + 1], BLOCK):
            count = min(BLOCK, starts[i + 1] - first)
            _products(frames[region], points[first : first + count], powers, work, table)
            for c in range(len(out)):
                row = out[c, first : first + count]
                for j in range(modes):
                    scale = plain[c, j]
                    for q in range(count):
                        row[q] += scale * table[j, q]
