"""Compiled loops over the polynomials of each cell.

A cell's ``frame`` is an origin and a lower-triangular map onto coordinates in which the cell is
round and fits [-1, 1]². Products of Legendre polynomials in those coordinates, ordered by total
degree, are well conditioned on any shape. The cell's L²-orthonormal mode m is the combination
``weights[cell, m, :m + 1]`` of them. Gram-Schmidt in this order gives the same modes in every
such frame, so coefficients mean the same on every rank and machine.
"""

import numpy as np

from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit


@fast_jit
def _products(
    frame: Floats, points: Floats, count: int, degree: int, work: Floats, out: Floats
) -> None:
    """Fill ``out[mode, :count]`` with the Legendre products at the first ``count`` points."""
    for q in range(count):
        x, y = points[q, 0] - frame[0], points[q, 1] - frame[1]
        work[0, 0, q] = work[1, 0, q] = 1.0
        work[0, 1, q], work[1, 1, q] = frame[2] * x, frame[3] * x + frame[4] * y
    for axis in range(2):
        for n in range(2, degree + 1):
            a, b = (2 * n - 1) / n, (n - 1) / n
            for q in range(count):
                work[axis, n, q] = (
                    a * work[axis, 1, q] * work[axis, n - 1, q] - b * work[axis, n - 2, q]
                )
    mode = 0
    for total in range(degree + 1):
        for j in range(total + 1):
            for q in range(count):
                out[mode, q] = work[0, total - j, q] * work[1, j, q]
            mode += 1


@fast_jit
def _fit_frame(xy: Floats, points: Floats, mass: Floats, count: int, frame: Floats) -> None:
    area = x = y = xx = yx = yy = 0.0
    for q in range(count):
        area += mass[q]
        x += mass[q] * (points[q, 0] - xy[0, 0])
        y += mass[q] * (points[q, 1] - xy[0, 1])
    x, y = xy[0, 0] + x / area, xy[0, 1] + y / area
    for q in range(count):
        xx += mass[q] * (points[q, 0] - x) ** 2
        yx += mass[q] * (points[q, 0] - x) * (points[q, 1] - y)
    slope = yx / xx
    left = low = np.inf
    right = high = -np.inf
    for k in range(len(xy)):
        yy = xy[k, 1] - y - slope * (xy[k, 0] - x)
        left, right = min(left, xy[k, 0] - x), max(right, xy[k, 0] - x)
        low, high = min(low, yy), max(high, yy)
    frame[0] = x + (left + right) / 2
    frame[1] = y + (low + high) / 2 + slope * (left + right) / 2
    frame[2], frame[4] = 2 / (right - left), 2 / (high - low)
    frame[3] = -slope * frame[4]


@fast_jit
def orthonormalise(
    offsets: Ints, corners: Floats, starts: Ints, points: Floats, mass: Floats,
    degree: int, frames: Floats, weights: Floats,
) -> None:  # fmt: skip
    """Fill the frames and weights of cells whose quadrature is ``starts[c]:starts[c + 1]``."""
    modes, most = weights.shape[1], 0
    for cell in range(len(frames)):
        most = max(most, starts[cell + 1] - starts[cell])
    work, values, scaled = np.empty((2, degree + 2, most)), np.empty((modes, most)), np.empty(most)
    for cell in range(len(frames)):
        count, frame, w = starts[cell + 1] - starts[cell], frames[cell], weights[cell]
        at, dx = points[starts[cell] :], mass[starts[cell] :]
        _fit_frame(corners[offsets[cell] : offsets[cell + 1]], at, dx, count, frame)
        _products(frame, at, count, degree, work, values)
        for m in range(modes):
            w[m, m] = 1.0
        for m in range(modes):  # modified Gram-Schmidt
            norm = 0.0
            for q in range(count):
                norm += dx[q] * values[m, q] ** 2
            scale = 1 / np.sqrt(norm)
            for q in range(count):
                values[m, q] *= scale
                scaled[q] = dx[q] * values[m, q]
            for j in range(m + 1):
                w[m, j] *= scale
            for later in range(m + 1, modes):
                overlap = 0.0
                for q in range(count):
                    overlap += scaled[q] * values[later, q]
                for q in range(count):
                    values[later, q] -= overlap * values[m, q]
                for j in range(m + 1):
                    w[later, j] -= overlap * w[m, j]


@fast_jit
def moments(
    frames: Floats, weights: Floats, cells: Ints, points: Floats, values: Floats,
    degree: int, out: Floats,
) -> None:  # fmt: skip
    """``out[i, c, m]`` = the sum over q of ``values[c, i, q]`` times mode m at ``points[i, q]``."""
    count, modes = points.shape[1], out.shape[2]
    work, table, sums = np.empty((2, degree + 2, count)), np.empty((modes, count)), np.empty(modes)
    for i in range(len(cells)):
        cell = cells[i]
        _products(frames[cell], points[i], count, degree, work, table)
        for c in range(len(values)):
            for m in range(modes):
                total = 0.0
                for q in range(count):
                    total += values[c, i, q] * table[m, q]
                sums[m] = total
                total = 0.0
                for j in range(m + 1):
                    total += weights[cell, m, j] * sums[j]
                out[i, c, m] = total


@fast_jit
def evaluate(
    frames: Floats, weights: Floats, cells: Ints, points: Floats, coefficients: Floats,
    degree: int, out: Floats,
) -> None:  # fmt: skip
    """Add to ``out[c, i, q]`` the polynomial ``coefficients[cells[i], c]`` at ``points[i, q]``."""
    count, modes = points.shape[1], coefficients.shape[2]
    work, table = np.empty((2, degree + 2, count)), np.empty((modes, count))
    for i in range(len(cells)):
        cell = cells[i]
        _products(frames[cell], points[i], count, degree, work, table)
        for c in range(len(out)):
            for j in range(modes):
                total = 0.0
                for m in range(j, modes):
                    total += coefficients[cell, c, m] * weights[cell, m, j]
                for q in range(count):
                    out[c, i, q] += total * table[j, q]


@fast_jit
def boundary_products(
    frames: Floats, weights: Floats, offsets: Ints, corners: Floats, nodes: Floats, mass: Floats,
    degree: int, out: Floats,
) -> None:  # fmt: skip
    """``out[cell, k, i, m]`` = ∮ φ_i φ_m times n_x, n_y and 1, for k = 0, 1 and 2."""
    rows, modes, most = out.shape[2], out.shape[3], 0
    for cell in range(len(out)):
        most = max(most, (offsets[cell + 1] - offsets[cell]) * len(nodes))
    work, table = np.empty((2, degree + 2, most)), np.empty((modes, most))
    points, ds = np.empty((most, 2)), np.empty((3, most))
    for cell in range(len(out)):
        count, a = 0, offsets[cell + 1] - 1
        for b in range(offsets[cell], offsets[cell + 1]):
            dx, dy = corners[b, 0] - corners[a, 0], corners[b, 1] - corners[a, 1]
            length = np.sqrt(dx * dx + dy * dy)
            for q in range(len(nodes)):
                points[count, 0] = corners[a, 0] + nodes[q] * dx
                points[count, 1] = corners[a, 1] + nodes[q] * dy
                ds[0, count], ds[1, count], ds[2, count] = (
                    mass[q] * dy,
                    -mass[q] * dx,
                    mass[q] * length,
                )
                count += 1
            a = b
        _products(frames[cell], points, count, degree, work, table)
        for m in range(modes - 1, -1, -1):
            scale = weights[cell, m, m]
            for q in range(count):
                table[m, q] *= scale
            for j in range(m):
                scale = weights[cell, m, j]
                for q in range(count):
                    table[m, q] += scale * table[j, q]
        for i in range(rows):
            for m in range(modes):
                x = y = one = 0.0
                for q in range(count):
                    product = table[i, q] * table[m, q]
                    x += ds[0, q] * product
                    y += ds[1, q] * product
                    one += ds[2, q] * product
                out[cell, 0, i, m], out[cell, 1, i, m], out[cell, 2, i, m] = x, y, one
