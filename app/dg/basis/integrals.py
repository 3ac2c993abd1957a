"""Gram matrices of Legendre products, from the integrals of single products of twice the degree.

There are far fewer of those than pairs, and by the divergence theorem they need only a cell's
outline. See ``polynomials`` for frames. The products go by their power of z, then of y, then of x.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from app.dg.basis.polynomials import BLOCK, raise_degrees
from app.dg.basis.quadrature import simplex_rule
from app.mesh.distribute.part import INVERTED, Part
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.runtime.jit import fast_jit


@cache
def _linearisation(degree: int) -> Floats:
    """The coefficient of P_k in P_a P_b, as [a, b, k]."""
    nodes, weights = legendre.leggauss(2 * degree + 1)
    table = legendre.legvander(nodes, 2 * degree)
    pairs = table[:, : degree + 1, None] * table[:, None, : degree + 1]
    return np.tensordot(pairs, table * weights[:, None], (0, 0)) * (np.arange(2 * degree + 1) + 0.5)


@fast_jit
def _add_block(d: int, count: int, work: Floats, masses: Floats, sums: Floats) -> None:
    """Add up the products at some points, with each of the two first rows of ``masses``."""
    top, end = work.shape[1], (count + 31) & ~31  # whole registers, several at a time
    for q in range(count, end):
        masses[0, q] = masses[1, q] = 0.0
    raise_degrees(d, top - 1, end, work)
    for c in range(top if d > 2 else 1):
        for b in range(top - c):
            for q in range(end):
                factor = work[1, b, q] * work[2, c, q]
                masses[2, q], masses[3, q] = masses[0, q] * factor, masses[1, q] * factor
            for a in range(top - c - b):
                first = second = 0.0
                for q in range(end):
                    first += masses[2, q] * work[0, a, q]
                    second += masses[3, q] * work[0, a, q]
                sums[0, c, b, a] += first
                sums[1, c, b, a] += second


@fast_jit
def _integrate(
    frames: Floats, cells: Ints, offsets: Ints, outline: Ints, roles: Ints, points: Floats,
    nodes: Floats, weights: Floats, top: int, inside: Floats, boundary: Floats,
) -> None:  # fmt: skip
    d, size = points.shape[1], len(weights)
    work, masses = np.zeros((3, top + 1, BLOCK)), np.zeros((4, BLOCK))
    sums, edges, placed = (
        np.empty((2, top + 1, top + 1, top + 1)),
        np.zeros((2, 3)),
        np.zeros((3, 3)),
    )
    work[:, 0] = edges[1, 2] = 1.0  # in 2D, an edge is a strip of unit height
    placed[2, 2] = 1.0
    for n, cell in enumerate(cells):
        frame, count, volume = frames[cell], 0, 1.0
        for a in range(d):
            volume /= frame[a + 1, a]
        sums[:] = 0.0
        for row in range(offsets[cell], offsets[cell + 1]):
            if count + size > BLOCK:
                _add_block(d, count, work, masses, sums)
                count = 0
            first, square = outline[row, 0], 0.0
            for k in range(d):
                for a in range(d):
                    step = points[outline[row, k], a] - (points[first, a] if k else frame[0, a])
                    edges[k - 1 if k else 0, a], placed[k, a] = step, 0.0
                    for b in range(a + 1):
                        placed[k, a] += frame[a + 1, b] * edges[k - 1 if k else 0, b]
            for a, b in ((0, 1), (1, 2), (2, 0)):
                square += (edges[0, a] * edges[1, b] - edges[0, b] * edges[1, a]) ** 2
            area = np.sqrt(square) / (d - 1) * (1 - 2 * (roles[row] == INVERTED))
            flux = volume * (placed[1, 1] * placed[2, 2] - placed[1, 2] * placed[2, 1]) / (d - 1)
            for a in range(d):
                x, u, v, target = placed[0, a], placed[1, a], placed[2, a], work[a, 1, count:]
                for q in range(size):
                    target[q] = x + u * nodes[0, q] + v * nodes[1, q]
            fluxes, areas = masses[0, count:], masses[1, count:]
            for q in range(size):
                fluxes[q], areas[q] = flux * weights[q], area * weights[q]
            count += size
        _add_block(d, count, work, masses, sums)
        place = 0
        for c in range(top if d > 2 else 1):
            for b in range(top - c):
                for a in range(top - c - b):  # each product is integrated along the first axis
                    before = sums[0, c, b, a - 1] if a else 0.0
                    inside[n, place] = (sums[0, c, b, a + 1] - before) / (2 * a + 1)
                    boundary[n, place], place = sums[1, c, b, a], place + 1


def over_cells(part: Part, frames: Floats, cells: Ints, degree: int) -> tuple[Floats, Floats]:
    """The integrals over some cells and over their boundaries, up to twice the ``degree``."""
    d, top = part.dimension, 2 * degree + 1
    nodes, weights = simplex_rule(d - 1, degree + 1)
    nodes = np.ascontiguousarray(np.pad(nodes, ((0, 0), (0, 3 - d)))[:, 1:].T)
    out = np.empty((2, len(cells), top * (top + 1) * (top + 2 if d == 3 else 3) // 6))
    shapes = part.offsets, part.outline, part.roles, part.points
    _integrate(frames, cells, *shapes, nodes, weights, top, out[0], out[1])
    return out[0], out[1]


@cache
def _terms(degree: int, d: int, powers: tuple[tuple[int, ...], ...]) -> tuple[Ints, Ints, Floats]:
    """The integrals that make up each pair of products: the starts, places and factors."""
    top, table = 2 * degree + 1, _linearisation(degree)
    is_kept = np.indices((top if d > 2 else 1, top, top)).sum(axis=0) < top
    ones, others = (np.array(powers)[side] for side in np.tril_indices(len(powers)))
    pairs, places, factors = np.arange(len(ones)), 0 * ones[:, 0], np.ones(len(ones))
    for axis in (2, 1, 0):
        a, b = ones[pairs, axis], others[pairs, axis]
        rows = np.repeat(np.arange(len(pairs)), counts := np.minimum(a, b) + 1)
        k = abs(a - b)[rows] + 2 * ranges(0 * counts, counts)
        pairs, places = pairs[rows], top * places[rows] + k
        factors = factors[rows] * table[a[rows], b[rows], k]
    return offsets_of(np.bincount(pairs)), np.cumsum(is_kept)[places] - 1, factors


@fast_jit
def _pairs(integrals: Floats, starts: Ints, places: Ints, factors: Floats, out: Floats) -> None:
    for n in range(len(out)):
        pair, own = 0, integrals[n]
        for m in range(out.shape[1]):
            for j in range(m + 1):
                total = 0.0
                for term in range(np.uint64(starts[pair]), np.uint64(starts[pair + 1])):
                    total += factors[term] * own[np.uint64(places[term])]
                out[n, m, j], out[n, j, m], pair = total, total, pair + 1


def gram(integrals: Floats, degree: int, d: int, powers: Ints) -> Floats:
    """That of the products with these ``powers``, from what ``over_cells`` gave for a degree."""
    out = np.empty((len(integrals), len(powers), len(powers)))
    _pairs(integrals, *_terms(degree, d, tuple(map(tuple, powers.tolist()))), out)
    return out
