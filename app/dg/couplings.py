"""Matrices on fields of degree p that couple only neighbours, as a dense block for each pair."""

from __future__ import annotations

import numpy as np

from app.dg.calculus import Calculus
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, Ints


class Couplings:
    """The pairs of an owned cell, among the ``rows``, and itself or a neighbour, in ``columns``.

    ``own`` has each cell's pair with itself. A matrix is a ``Ragged`` with a block (test mode,
    trial mode) for each pair, so matrices add up by their ``values``.
    """

    def __init__(self, calculus: Calculus) -> None:
        self.space, self.halo = calculus.space, calculus.halo
        part = self.space.part
        self._count, cells = max(part.cell_count, 1), np.arange(part.owned)
        sides = part.face_cells[calculus.interior]
        pairs = np.concatenate([np.c_[cells, cells], sides, sides[:, ::-1]])
        self._keys = np.unique(pairs[pairs[:, 0] < part.owned] @ [self._count, 1])
        self.rows, self.columns = np.divmod(self._keys, self._count)
        self.own = self.places(cells, cells)
        self.starts = np.searchsorted(self.rows, np.arange(part.owned + 1))

    def places(self, rows: Ints, columns: Ints) -> Ints:
        return np.searchsorted(self._keys, rows * self._count + columns)

    def zeros(self) -> Ragged:
        return Ragged.zeros(self.space.sizes[self.rows], self.space.sizes[self.columns])

    def add(self, matrix: Ragged, rows: Ints, columns: Ints, blocks: Floats) -> None:
        """Add blocks to the pairs of some cells; those in a ghost's rows are dropped."""
        mine = rows < self.space.part.owned
        matrix[self.places(rows[mine], columns[mine])].add(blocks if mine.all() else blocks[mine])

    def times(self, matrix: Ragged, field: Floats) -> Floats:
        """The product with each component of a field. Collective."""
        terms = matrix.times(self.halo.with_ghosts(field)[self.columns], field.shape[2], True)
        return np.add.reduceat(terms, self.starts[:-1]) if len(terms) else terms

    def scaled(self, factors: Floats, matrix: Ragged) -> Ragged:
        """A matrix with each cell's rows multiplied by its number, (cells, 1, 1), or its matrix."""
        if factors.shape[1] == 1:
            repeated = np.repeat(factors[self.rows, 0, 0], matrix.heights * matrix.widths)
            return Ragged(matrix.values * repeated, matrix.table)
        out = self.zeros()
        for size in np.unique(matrix.heights):
            pairs = np.flatnonzero(matrix.heights == size)
            blocks = matrix[pairs].dense(size, matrix.widths[pairs].max())
            out[pairs] = factors[self.rows[pairs], :size, :size] @ blocks
        return out
