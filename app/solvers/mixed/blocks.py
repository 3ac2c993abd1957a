"""A distributed symmetric matrix with a dense block for each pair of cells that it couples."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from app.dg.kernels.accumulate import accumulate
from app.dg.kernels.blocks import Blocks
from app.dg.kernels.dense import inverse_root
from app.dg.space import spans
from app.runtime.arrays import Bools, Floats, Ints, offsets_of
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed, Shell, symmetric


class _Remote:
    """Fetches the rows of other ranks' cells, at some ``positions``, from a vector."""

    def __init__(self, owner: Distributed, positions: Ints, vector: Any, width: int) -> None:
        wanted = PETSc.IS().createBlock(width, positions.astype(PETSc.IntType), PETSc.COMM_SELF)
        self.rows = owner.own(PETSc.Vec().createSeq(width * len(positions), comm=PETSc.COMM_SELF))
        self.scatter = owner.own(PETSc.Scatter().create(vector, wanted, self.rows, None))
        wanted.destroy()


class BlockMatrix:
    """Rows of the owned cells, in a basis that makes the diagonal blocks the identity. Collective.

    It is built from blocks whose ``rows`` and ``columns`` are this rank's cells, in ascending
    order, and takes their memory. Rows of ghosts go to their owners. ``active`` marks the modes
    that each owned cell has. The triangular ``factors`` F give the new blocks as F B Fᵀ, so the
    first modes of the new basis span what those of the old one did.
    """

    def __init__(
        self, owner: Distributed, rows: Ints, columns: Ints, blocks: Floats, active: Bools
    ) -> None:
        part, self._owner, self.size = owner.space.part, owner, blocks.shape[1]
        self._count, self._first = part.owned, owner.comm.exscan(part.owned) or 0
        self._rows, self._columns, self._blocks = self._summed(
            rows, part.positions[columns], blocks
        )
        local = self._columns - self._first
        self._is_diagonal, self._is_far = local == self._rows, (local < 0) | (local >= self._count)
        self._remote, far = np.unique(self._columns[self._is_far], return_inverse=True)
        local[self._is_far] = self._count + far
        self._local = local

        diagonal = self._blocks[self._is_diagonal]
        used, identity = active[:, None] & active[:, :, None], np.eye(self.size)
        self.factors = inverse_root(np.where(used, diagonal, identity)) * used
        self.roots = diagonal @ self.factors.swapaxes(1, 2)
        """The inverses of the factors."""
        right = self._with_remote(self.factors).swapaxes(1, 2).copy()
        for span in spans(len(self._blocks), 100_000 // self.size**2):
            left = self.factors[self._rows[span]] @ self._blocks[span]
            np.matmul(left, right[local[span]], out=self._blocks[span])
        self._blocks[self._is_diagonal] = identity

    def _summed(self, rows: Ints, columns: Ints, blocks: Floats) -> tuple[Ints, Ints, Floats]:
        comm, links = self._owner.comm, self._owner.calculus.halo.links
        total, requests = comm.allreduce(self._count), []
        for rank, _, ghosts in links:
            some = slice(*np.searchsorted(rows, [ghosts.start, ghosts.stop]))
            message = rows[some] - ghosts.start, columns[some], blocks[some]
            requests.append(comm.isend(message, rank, tag=1))
        mine = slice(np.searchsorted(rows, self._count))
        parts = [(rows[mine] * total + columns[mine], blocks[mine])]
        for rank, cells, _ in links:
            theirs, positions, values = comm.recv(source=rank, tag=1)
            parts.append((cells[theirs] * total + positions, values))
        for request in requests:
            request.wait()
        if not links:
            return rows, columns, blocks
        keys = np.unique(np.concatenate([key for key, _ in parts]))
        summed = np.zeros((len(keys), self.size, self.size))
        for key, values in parts:
            accumulate(summed, np.searchsorted(keys, key), values)
        return keys // total, keys % total, summed

    def _with_remote(self, values: Floats) -> Floats:
        if self._owner.comm.size == 1:
            return values
        scratch = Distributed(self._owner.calculus, values.size)
        vector = scratch.vector()
        vector.array_w[:] = values.ravel()
        remote = _Remote(scratch, self._remote, vector, self.size**2)
        remote.scatter.scatter(vector, remote.rows)
        values = np.concatenate([values, remote.rows.array_r.reshape(-1, *values.shape[1:])])
        scratch.close()
        return values

    def _starts(self, kept: Bools | slice) -> Ints:
        return offsets_of(np.bincount(self._rows[kept], minlength=self._count))

    def assembled(self, owner: Distributed, modes: int) -> Any:
        """An AIJ matrix on the first ``modes`` of each cell, which belongs to ``owner``."""
        layout, halves = owner.layout_of(self._count * modes), []
        for kept, shift in ((~self._is_far, self._first), (self._is_far, 0)):
            arrays = self._blocks[kept, :modes, :modes], self._columns[kept] - shift
            rows = sparse.bsr_matrix((*arrays, self._starts(kept)), (layout[0], layout[1])).tocsr()
            halves.append((rows.indptr, rows.indices, rows.data))
        return symmetric(owner.wrap((layout, layout), halves[0], halves[1], modes))

    def product(self, modes: int, copies: int) -> Any:
        """A Mat that multiplies vectors (cells, ``copies``, ``modes``), in one pass."""
        owner, single = self._owner, self._blocks[:, :modes, :modes].astype(np.float32)
        near, far = (
            Blocks(single[kept], copies, self._starts(kept), self._local[kept] - shift)
            for kept, shift in (
                (~(self._is_far | self._is_diagonal), 0),
                (self._is_far, self._count),
            )
        )
        layout = owner.layout_of(self._count * copies * modes)

        def alone(x: Any, y: Any) -> None:
            source = x.array_r
            near.multiply(source, y.array_w, base=source)

        def together(x: Any, y: Any) -> None:
            remote.scatter.begin(x, remote.rows)
            alone(x, y)
            remote.scatter.end(x, remote.rows)
            far.multiply(remote.rows.array_r, y.array_w, base=y.array_r)

        if owner.comm.size > 1:
            remote = _Remote(owner, self._remote, owner.vector(layout), copies * modes)
        action = Shell(together if owner.comm.size > 1 else alone)
        return symmetric(owner.python_matrix(layout, action, layout))
