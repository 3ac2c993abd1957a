"""Gauss-Seidel sweeps in the order of the flow, for components that react but do not diffuse.

Between cells the components share one small matrix. So a sweep costs a fraction of the incomplete
factors, which would couple them all.
"""

from __future__ import annotations

import numpy as np

from app.dg.couplings import Couplings
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit
from app.solvers.transport.ordering import least_fill_order


@fast_jit
def _sweep(
    order: Ints, starts: Ints, columns: Ints, links: Floats, pairs: Ints, inverses: Floats,
    cells: Ints, right: Floats, field: Floats,
) -> None:  # fmt: skip
    count = field.shape[1]
    work = np.empty(count * field.shape[2])
    for cell in order:
        size = cells[cell, 1]
        for m in range(size // count):
            for i in range(count):
                total = right[cell, i, m]
                for k in range(starts[cell], starts[cell + 1]):
                    at, row = np.uint64(pairs[k, 0] + m * pairs[k, 3]), field[columns[k], i]
                    for j in range(np.uint64(pairs[k, 2])):
                        total -= links[at + j] * row[j]
                work[m * count + i] = total
        for m in range(size):
            at, total = np.uint64(cells[cell, 0] + m * size), 0.0
            for j in range(np.uint64(size)):
                total += inverses[at + j] * work[j]
            field[cell, m % count, m // count] = total


class Sweeps:
    """For a ``matrix`` on each component, and a ``reaction`` whose rows go mode by mode.

    Making it needs no communication, and raises ``LinAlgError`` for a singular cell.
    """

    def __init__(self, couplings: Couplings, matrix: Ragged, reaction: Ragged, count: int) -> None:
        self._halo, space = couplings.halo, couplings.space
        inverses = Ragged.zeros(reaction.heights, reaction.widths)
        for degree, cells in space.groups():
            modes = space.counts(degree)[1]
            blocks = reaction[cells].dense(count * modes, count * modes)
            own = matrix[couplings.own[cells]].dense(modes, modes)
            for k in range(count):
                blocks[:, k::count, k::count] += own
            inverses[cells] = np.linalg.inv(blocks)
        squares, order = np.zeros(0), couplings.own
        if len(matrix):
            squares = np.add.reduceat(matrix.values**2, matrix.starts)
            squares[couplings.own] += np.add.reduceat(reaction.values**2, reaction.starts) / count
            order = least_fill_order(couplings, squares)
        links = np.flatnonzero((squares > 0) & (couplings.rows != couplings.columns))
        starts = np.searchsorted(couplings.rows[links], np.arange(len(order) + 1))
        self._orders = order, order[::-1].copy()
        self._arrays = (
            starts, couplings.columns[links], matrix.values, matrix[links].table, inverses.values,
            inverses.table,
        )  # fmt: skip

    def __call__(self, right: Floats, guess: Floats | None = None) -> Floats:
        """A better solution, by a sweep in each direction. Collective."""
        right, field = np.ascontiguousarray(right), 0 * right if guess is None else guess
        for order in self._orders:
            field = np.array(self._halo.with_ghosts(field), order="C")
            _sweep(order, *self._arrays, right, field)
            field = field[: len(right)]
        return field
