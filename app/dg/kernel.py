"""The compiled action of a·M + b·A on both tensor rows at once, from face traces.

Work arrays hold one tensor for each mode of each cell. ``x`` and ``y`` are the input and A's
face terms; ``d`` is the cell-wise divergence, with each row's value in both its lanes; ``w`` is
``d`` less the lifted jumps. The degree is the length of the tuple ``p``: as part of a type it is
known at compile time, and the loops over modes unroll.
"""

import numpy as np

from app.dg.simd import (
    from_face,
    gather,
    load,
    load_row,
    load_scalar,
    pack,
    prefetch,
    reverse,
    scatter,
    store,
    swap_columns,
    to_face,
)
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit

_AHEAD = 6
"""How many faces ahead their data is fetched: the loop waits on memory, not on arithmetic."""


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
    stress, divergence, lift = np.zeros(8 * order), np.zeros(8 * order), np.zeros(4 * order)
    for face in range(first, last):
        ahead = cells[min(face + _AHEAD, last - 1), 1]
        for line in range(0, 2 * order * modes, 8):
            prefetch(traces, 2 * (face + _AHEAD) * order * modes + line)
        for line in range(0, 4 * modes, 8):
            prefetch(x, 4 * ahead * modes + line)
            prefetch(y, 4 * ahead * modes + line)
        for line in range(0, 4 * lower, 8):
            prefetch(d, 4 * ahead * lower + line)
            prefetch(w, 4 * ahead * lower + line)
        for side in range(2):
            cell, trace, slot = (
                cells[face, side],
                (2 * face + side) * order * modes,
                4 * side * order,
            )
            to_face(p, traces, trace, modes, x, 4 * cell * modes, stress, slot)
            to_face(p[1:], traces, trace, modes, d, 4 * cell * lower, divergence, slot)
        normal = load_row(numbers, 4 * face)
        gamma, half = load_scalar(numbers, 4 * face + 2), load_scalar(numbers, 4 * face + 3)
        for k in range(order):
            inner, outer = 4 * k, 4 * (order + k)
            jump = (load(stress, inner) - load(stress, outer)) * normal
            jump = jump + swap_columns(jump)
            mean = half * (load(divergence, inner) + load(divergence, outer))
            flux = (gamma * jump - mean) * normal
            store(stress, inner, flux)
            store(stress, outer, zero - flux)
            store(lift, inner, zero - half * jump)
        for side in range(2):
            cell, trace, slot = (
                cells[face, side],
                (2 * face + side) * order * modes,
                4 * side * order,
            )
            from_face(p, traces, trace, modes, y, 4 * cell * modes, stress, slot)
            from_face(p[1:], traces, trace, modes, w, 4 * cell * lower, lift, 0)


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
