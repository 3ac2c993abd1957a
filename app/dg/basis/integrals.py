"""Gram matrices of Legendre products, from the integrals of single products of twice the degree.

There are far fewer of those than pairs, and by the divergence theorem they need only a cell's
outline. See ``polynomials`` for frames, regions and items.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from app.dg.basis.polynomials import BLOCK, along_axes
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit


@cache
def _linearisation(degree: int) -> Floats:
    """The coefficient of P_k in P_a P_b, as [a, b, k]."""
    nodes, weights = legendre.leggauss(2 * degree + 1)
    table = legendre.legvander(nodes, 2 * degree)
    pairs = table[:, : degree + 1, None] * table[:, None, : degree + 1]
    return np.tensordot(pairs, table * weights[:, None], (0, 0)) * (np.arange(2 * degree + 1) + 0.5)


@fast_jit
def _gram(
    frames: Floats, powers: Ints, regions: Ints, starts: Ints, points: Floats, mass: Floats,
    products: Floats, inside: bool, out: Floats,
) -> None:  # fmt: skip
    top, axes = products.shape[2] + inside, frames.shape[1] - 1
    work, scaled, sums = np.empty((3, top + 1, BLOCK)), np.empty(BLOCK), np.empty((top, top, top))
    for i in range(len(regions)):
        sums[:] = 0.0
        for first in range(starts[i], starts[i + 1], BLOCK):
            count = min(BLOCK, starts[i + 1] - first)
            along_axes(frames[regions[i]], points[first : first + count], top - 1, work)
            dx = mass[first : first + count]
            for c in range(top if axes > 2 else 1):
                for b in range(top - c):
                    y, z = work[1, b], work[2, c]
                    for q in range(count):
                        scaled[q] = dx[q] * y[q] * z[q]
                    for a in range(top - c - b):
                        x, total = work[0, a], 0.0
                        for q in range(count):
                            total += scaled[q] * x[q]
                        sums[c, b, a] += total
        for c in range(top * inside):
            for b in range(top - c):
                before = 0.0
                for a in range(top - c - b - 1):
                    integral = (sums[c, b, a + 1] - before) / (2 * a + 1)
                    before, sums[c, b, a] = sums[c, b, a], integral
        for m in range(out.shape[1]):
            mx, my, mz = powers[m, 0], powers[m, 1], powers[m, 2]
            for j in range(m + 1):
                jx, jy, jz, total = powers[j, 0], powers[j, 1], powers[j, 2], 0.0
                for c in range(abs(mz - jz), mz + jz + 1, 2):
                    for b in range(abs(my - jy), my + jy + 1, 2):
                        factor = products[mz, jz, c] * products[my, jy, b]
                        for a in range(abs(mx - jx), mx + jx + 1, 2):
                            total += factor * products[mx, jx, a] * sums[c, b, a]
                out[i, m, j] = out[i, j, m] = total


def gram(
    frames: Floats, powers: Ints, items: tuple[Ints, Ints, Floats], mass: Floats, inside: bool
) -> Floats:
    """Σ mass φ φᵀ over each item, for the products with these ``powers``.

    With ``inside``, each pair is first integrated along the frame's first axis. On an outline, with
    the flux of that axis as the ``mass``, this gives the integral over the cell.
    """
    out = np.empty((len(items[0]), len(powers), len(powers)))
    _gram(frames, powers, *items, mass, _linearisation(int(powers[-1].sum())), inside, out)
    return out
