"""The linear map of some carried components, and its entries in the order that suits them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from app.dg.couplings import Couplings
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed, check_indices
from app.solvers.transport.ordering import least_fill_order


class Linear(NamedTuple):
    """A matrix for each component, which may all be the same one, and a ``reaction`` among them.

    That is (cells, component, mode, component, mode), with the test function first.
    """

    matrices: Sequence[Ragged]
    reaction: Floats | None = None

    def times(self, couplings: Couplings, field: Floats) -> Floats:
        """Collective."""
        if all(matrix is self.matrices[0] for matrix in self.matrices):
            out = couplings.times(self.matrices[0], field)
        else:
            parts = (couplings.times(m, field[:, k, None]) for k, m in enumerate(self.matrices))
            out = np.concatenate(list(parts), axis=1)
        if self.reaction is not None:
            size = field.shape[1] * field.shape[2]
            product = self.reaction.reshape(-1, size, size) @ field.reshape(-1, size, 1)
            out += product.reshape(out.shape) * couplings.space.active[:, None]
        return out


class Numbering:
    """The unknowns of a ``linear`` map, cell by cell in an ``order`` that suits it. Collective.

    Rows and columns are multiplied by ``scales`` (cells, component), which bring the diagonal
    blocks near 1. So small cells do not drown the others in the norm of a residual.
    """

    def __init__(self, owner: Distributed, couplings: Couplings, linear: Linear) -> None:
        self._owner, self._couplings, self._linear = owner, couplings, linear
        self.count, space = len(linear.matrices), couplings.space
        squares = np.zeros(len(couplings.rows))
        own = np.zeros((space.part.owned, self.count))
        for k, matrix in enumerate(linear.matrices if len(squares) else ()):
            squares += (blocks := np.add.reduceat(matrix.values**2, matrix.starts))
            own[:, k] = blocks[couplings.own]
        if linear.reaction is not None:
            own += (linear.reaction**2).sum(axis=(2, 3, 4))
        squares[couplings.own] = own.sum(axis=1)
        self.scales = np.where(own > 0, own / space.sizes[: len(own), None], 1.0) ** -0.25
        self._pairs = np.flatnonzero((squares > 0) | (couplings.rows == couplings.columns))
        self.order = least_fill_order(couplings, squares) if len(squares) else couplings.own
        rows = (self.order[:, None] * self.count + np.arange(self.count)).ravel()
        self._places = ranges(rows * space.modes, np.repeat(space.sizes[self.order], self.count))
        self._shape = space.part.owned, self.count, space.modes
        self._scales = np.repeat(self.scales.ravel(), space.modes)[self._places]
        self.layout = owner.layout_of(len(self._places))

    def pack(self, field: Floats, vector: Any) -> None:
        """A right-hand side."""
        vector.array_w[:] = self._scales * field.ravel()[self._places]

    def field(self, vector: Any) -> Floats:
        """A solution."""
        out = np.zeros(self._shape)
        out.ravel()[self._places] = self._scales * vector.array_r
        return out

    def assemble(self, sizes: Ints, block: int = 1) -> Any:
        """The AIJ matrix on so many modes of each cell, ghosts included."""
        couplings, count, order, comm = self._couplings, self.count, self.order, self._owner.comm
        heights = count * sizes[order]
        firsts, ranks = np.empty_like(order), np.argsort(order)
        firsts[order] = offsets_of(heights)[:-1] + (comm.exscan(int(heights.sum())) or 0)
        firsts, pairs = couplings.halo.with_ghosts(firsts), self._pairs
        pairs = pairs[np.lexsort((firsts[couplings.columns[pairs]], ranks[couplings.rows[pairs]]))]
        rows, columns = couplings.rows[pairs], couplings.columns[pairs]
        widths = count * sizes[columns]
        lengths = np.bincount(ranks[rows], widths, len(order)).astype(int)
        starts, lines = offsets_of(np.repeat(lengths, heights)), offsets_of(lengths)[:-1]
        check_indices(max(comm.allgather(int(starts[-1]))), "matrix entries on one rank")
        picked = ranges(np.repeat(lines, heights), np.repeat(lengths, heights))
        indices = ranges(firsts[columns], widths).astype(PETSc.IntType)[picked]
        values, steps = np.zeros(len(indices)), lengths[ranks[rows]]
        corners = (offsets_of(lengths * heights)[:-1] - lines)[ranks[rows]]
        corners += offsets_of(widths)[:-1]

        def blocks(test: int, trial: int) -> Ragged:
            first = corners + test * sizes[rows] * steps + trial * sizes[columns]
            return Ragged(values, np.column_stack([first, sizes[rows], sizes[columns], steps]))

        for k, matrix in enumerate(self._linear.matrices):
            blocks(k, k).add(matrix[pairs])
        if (reaction := self._linear.reaction) is not None:
            for test, trial in np.ndindex(count, count):
                blocks(test, trial)[rows == columns].add(reaction[order, test, :, trial])
        owner, arrays = self._owner, (starts.astype(PETSc.IntType), indices, values)
        layout = owner.layout_of(heights.sum())
        matrix = owner.own(PETSc.Mat().createAIJ((layout, layout), block, csr=arrays, comm=comm))
        scales = owner.own(matrix.createVecRight())
        scales.array_w[:] = np.repeat(self.scales[order].ravel(), np.repeat(sizes[order], count))
        matrix.diagonalScale(scales, scales)
        return matrix
