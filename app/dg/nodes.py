"""Quadrature that is kept, with the modes at its nodes, for a costly law that is often evaluated.

The usual rule has a set of nodes for each simplex, and so thousands in a polyhedron. By
Tchakaloff's theorem some of them, no more than there are polynomials, are as exact with other
positive weights. Non-negative least squares finds those.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.dg.basis.modes import Basis, mode_count
from app.dg.kernels.ragged import Ragged
from app.dg.space import Space
from app.runtime.arrays import Floats, Ints, spans

_WASTE = 4
"""A rule is thinned if it has so many times more nodes than it needs."""
_CANDIDATES, _BATCH = 7, 12_000


class Nodes(NamedTuple):
    """Cells of one degree with equally many nodes. ``table`` is (cells, mode, node).

    Values are arrays (components, cells, nodes).
    """

    cells: Ints
    points: Floats
    weights: Floats
    table: Floats

    def values(self, field: Floats) -> Floats:
        found = field[self.cells, :, : self.table.shape[1]] @ self.table
        return np.ascontiguousarray(found.swapaxes(0, 1))

    def project(self, values: Floats, out: Floats) -> None:
        weighted = (values * self.weights).swapaxes(0, 1)
        out[self.cells, :, : self.table.shape[1]] = weighted @ self.table.swapaxes(1, 2)

    def blocks(self, factors: Floats) -> Floats:
        """(cells, mode, row, mode, column), for a matrix (row, column) at each node."""
        (count, modes, nodes), (i, j) = self.table.shape, np.triu_indices(self.table.shape[1])
        weighted = (factors * self.weights).reshape(-1, count, nodes).transpose(1, 2, 0)
        sums = (self.table[:, i] * self.table[:, j]) @ np.ascontiguousarray(weighted)
        places = np.empty((modes, modes), int)
        places[i, j] = places[j, i] = np.arange(len(i))
        return sums[:, places].reshape(count, modes, modes, *factors.shape[:2]).swapaxes(2, 3)


def flat(blocks: Floats) -> Floats:
    """``Nodes.blocks`` as matrices."""
    return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2], -1)


def within(matrices: Ragged, field: Floats, components: int) -> Floats:
    """Each cell's ``flat`` matrix times its part of a field."""
    count, given, modes = field.shape
    rows = field.swapaxes(1, 2).reshape(count, 1, modes * given)
    return (
        matrices.times(rows, modes * components, True).reshape(-1, modes, components).swapaxes(1, 2)
    )


def _thinned(products: Floats, weights: Floats) -> tuple[Ints, Floats] | None:
    """Nodes and weights with the same moments of some ``products`` (polynomial, node)."""
    from scipy.optimize import nnls  # which takes long to import

    size, usable = len(products), np.flatnonzero(weights > 0)
    luck = np.random.default_rng(0).exponential(size=len(usable)) / np.sqrt(weights[usable])
    usable, total = usable[np.argsort(luck)], weights.sum()
    for some in (usable[: _CANDIDATES * size], usable[: 4 * _CANDIDATES * size]):
        basis, factor = np.linalg.qr(products[:, some].T)
        try:
            moments = np.linalg.solve(factor.T, products @ weights / total)
            found, misfit = nnls(basis.T, moments, maxiter=30 * size)
        except (RuntimeError, np.linalg.LinAlgError):
            continue
        if misfit < 1e-11:
            kept = np.argsort(-found)[:size]
            return some[kept], total * found[kept]
    return None


def _rules(space: Space) -> Iterator[tuple[int, Floats, Floats]]:
    """Each owned cell, with its points and weights."""
    d, extra = space.dimension, 2 - space.dimension
    for chunk in space.chunks(extra=extra):
        exact = 2 * (int(space.degrees[chunk.span[0]]) + extra) + 3
        cuts = np.flatnonzero(np.diff(chunk.cells)) + 1
        parts = np.split(chunk.points, cuts), np.split(chunk.weights, cuts)
        for cell, points, weights in zip(chunk.span, *parts, strict=True):
            points, weights = points.reshape(-1, d), weights.ravel()
            if len(weights) > _WASTE * mode_count(exact, d):
                products = Basis.of_products(space.basis.frames[cell, None], exact)
                table = products.tabulate(np.zeros(1, np.int64), points[None], exact)[:, 0]
                if found := _thinned(table, weights):
                    points, weights = points[found[0]], found[1]
            yield cell, points, weights


def nodes_of(space: Space) -> list[Nodes]:
    """Rules for the owned cells that are exact to degree 2p + 3, or in 3D to 2p + 1."""
    alike: dict[tuple[int, int], list[tuple[int, Floats, Floats]]] = {}
    for rule in _rules(space):
        alike.setdefault((int(space.degrees[rule[0]]), len(rule[2])), []).append(rule)
    out = []
    for (degree, count), rules in alike.items():
        for span in spans(len(rules), _BATCH // count):
            cells, points, weights = map(np.array, zip(*rules[span], strict=True))
            table = np.ascontiguousarray(space.basis.tabulate(cells, points, degree).swapaxes(0, 1))
            out.append(Nodes(cells, points, weights, table))
    return out
