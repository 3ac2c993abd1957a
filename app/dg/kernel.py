"""The compiled action of a·M + b·A on both tensor rows at once, from face traces.

Work arrays hold one tensor for each mode of each cell. ``x`` and ``y`` are the input and A's
face terms; ``d`` is the cell-wise divergence, with each row's value in both its lanes; ``w`` is
``d`` less the lifted jumps. The degree is the length of the tuple ``p``: as part of a type it is
known at compile time, and the loops over modes unroll.
"""

import numpy as np

from app.dg.simd import (
    gather,
    load,
    load_row,
    load_scalar,
    pack,
    reverse,
    scatter,
    store,
    swap_columns,
)
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit


@jit
def enter(
    p: tuple[int, ...], first: int, last: int, starts: Ints, vector: Floats, gradient: Floats,
    x: Floats, y: Floats, d: Floats, w: Floats,
) -> None:  # fmt: skip
    """Copy owned cells in from ``vector``, and take the divergence on cells ``first:last``."""
    modes, lower = (len(p) + 1) * (len(p) + 2) // 2, len(p) * (len(p) + 1) // 2
    zero = pack(0.0, 0.0, 0.0, 0.0)
    for cell in range(first, last):
        at = 4 * modes * cell
        if cell < len(starts) - 1:
            start, size = 4 * starts[cell], starts[cell + 1] - starts[cell]
            for m in range(size):
                store(x, at + 4 * m, gather(vector, start + m, size))
        for m in range(modes):
            store(y, at + 4 * m, zero)
        for i in range(lower):
            total = zero
            for m in range(1, modes):
                slope = load_row(gradient, 2 * ((cell * lower + i) * modes + m))
                total = total + slope * load(x, at + 4 * m)
            total = total + swap_columns(total)
            store(d, 4 * (cell * lower + i), total)
            store(w, 4 * (cell * lower + i), total)


@jit
def cross_faces(
    p: tuple[int, ...], first: int, last: int, cells: Ints, numbers: Floats, traces: Floats,
    x: Floats, y: Floats, d: Floats, w: Floats,
) -> None:  # fmt: skip
    """Add the terms of faces ``first:last``; ``numbers`` has n, γ and the mean's weight."""
    modes, lower = (len(p) + 1) * (len(p) + 2) // 2, len(p) * (len(p) + 1) // 2
    order, zero = len(p) + 1, pack(0.0, 0.0, 0.0, 0.0)
    flux, lift = np.empty(4 * order), np.empty(4 * order)
    for face in range(first, last):
        a, b = cells[face, 0], cells[face, 1]
        normal = load_row(numbers, 4 * face)
        gamma, half = load_scalar(numbers, 4 * face + 2), load_scalar(numbers, 4 * face + 3)
        ta = 2 * face * order * modes
        tb = ta + order * modes
        for k in range(order):
            inner = outer = inner_div = outer_div = zero
            for m in range(modes):
                inner = inner + load_scalar(traces, ta + k * modes + m) * load(
                    x, 4 * (a * modes + m)
                )
                outer = outer + load_scalar(traces, tb + k * modes + m) * load(
                    x, 4 * (b * modes + m)
                )
            for m in range(lower):
                inner_div = inner_div + load_scalar(traces, ta + k * modes + m) * load(
                    d, 4 * (a * lower + m)
                )
                outer_div = outer_div + load_scalar(traces, tb + k * modes + m) * load(
                    d, 4 * (b * lower + m)
                )
            jump = (inner - outer) * normal
            jump = jump + swap_columns(jump)
            store(flux, 4 * k, (gamma * jump - half * (inner_div + outer_div)) * normal)
            store(lift, 4 * k, half * jump)
        for m in range(modes):
            inner, outer = load(y, 4 * (a * modes + m)), load(y, 4 * (b * modes + m))
            for k in range(order):
                inner = inner + load_scalar(traces, ta + k * modes + m) * load(flux, 4 * k)
                outer = outer - load_scalar(traces, tb + k * modes + m) * load(flux, 4 * k)
            store(y, 4 * (a * modes + m), inner)
            store(y, 4 * (b * modes + m), outer)
        for m in range(lower):
            inner, outer = load(w, 4 * (a * lower + m)), load(w, 4 * (b * lower + m))
            for k in range(order - 1):
                inner = inner - load_scalar(traces, ta + k * modes + m) * load(lift, 4 * k)
                outer = outer - load_scalar(traces, tb + k * modes + m) * load(lift, 4 * k)
            store(w, 4 * (a * lower + m), inner)
            store(w, 4 * (b * lower + m), outer)


@jit
def leave(
    p: tuple[int, ...], a: float, b: float, starts: Ints, gradient: Floats, mass: Floats,
    x: Floats, y: Floats, w: Floats, vector: Floats,
) -> None:  # fmt: skip
    """Add the volume terms and write a·Mx + b·Ax. ``mass`` is one number or a matrix a cell."""
    modes, lower = (len(p) + 1) * (len(p) + 2) // 2, len(p) * (len(p) + 1) // 2
    own, other, scale = pack(0.5, 1.0, 1.0, 0.5), pack(0.5, 0.0, 0.0, 0.5), pack(b, b, b, b)
    for cell in range(len(starts) - 1):
        at, start, size = 4 * modes * cell, 4 * starts[cell], starts[cell + 1] - starts[cell]
        for m in range(size):
            total = load(y, at + 4 * m)
            for i in range(lower):
                slope = load_row(gradient, 2 * ((cell * lower + i) * modes + m))
                total = total + slope * load(w, 4 * (cell * lower + i))
            if mass.shape[1] == 1:
                weighted = load_scalar(mass, cell) * load(x, at + 4 * m)
            else:
                weighted = pack(0.0, 0.0, 0.0, 0.0)
                for j in range(modes):
                    weighted = weighted + load_scalar(mass, (cell * modes + m) * modes + j) * load(
                        x, at + 4 * j
                    )
            deviator = own * weighted - other * reverse(weighted)
            scatter(vector, start + m, size, pack(a, a, a, a) * deviator + scale * total)
