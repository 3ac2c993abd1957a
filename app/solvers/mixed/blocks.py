"""A distributed symmetric matrix with a dense block for each pair of cells that it couples."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from app.dg.kernels.blocks import Blocks
from app.dg.kernels.dense import inverse_root
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Bools, Floats, Ints, batches, offsets_of, ranges, rows_of
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed, Shell, symmetric


class _Remote:
    """Fetches the entries of a vector at some global ``places``."""

    def __init__(self, owner: Distributed, places: Ints, vector: Any) -> None:
        wanted = PETSc.IS().createGeneral(places.astype(PETSc.IntType), PETSc.COMM_SELF)
        self.rows = owner.own(PETSc.Vec().createSeq(len(places), comm=PETSc.COMM_SELF))
        self.scatter = owner.own(PETSc.Scatter().create(vector, wanted, self.rows, None))
        wanted.destroy()


class BlockMatrix:
    """Rows of the owned cells, in a basis that makes the diagonal blocks the identity. Collective.

    It is built from blocks whose ``rows`` and ``columns`` are this rank's cells, in ascending
    order, and takes their memory. Rows of ghosts go to their owners. The owned cells have ``sizes``
    modes, and no cell has more than ``size``. The triangular ``factors`` F give the new blocks as
    F B Fᵀ, so the first modes of the new basis span what those of the old one did.

    Its Mats give each cell from ``least`` to ``most`` modes; one that it lacks has an identity row.
    """

    def __init__(self, owner: Distributed, rows: Ints, columns: Ints, blocks: Ragged) -> None:
        part, self._owner = owner.space.part, owner
        self._count, first = part.owned, owner.comm.exscan(part.owned) or 0
        self._rows, self._columns, blocks = self._summed(rows, part.positions[columns], blocks)
        self._blocks, local = blocks, self._columns - first
        self._is_diagonal, self._is_far = local == self._rows, (local < 0) | (local >= self._count)
        self._remote, far = np.unique(self._columns[self._is_far], return_inverse=True)
        local[self._is_far] = self._count + far
        self._local, diagonal = local, blocks[self._is_diagonal]

        self.sizes = diagonal.heights.copy()
        self.size = max(owner.comm.allgather(int(self.sizes.max(initial=1))))
        self._sizes = np.append(self.sizes, self._fetch(self.sizes, self._remote))
        self.factors = Ragged.zeros(self.sizes, self.sizes)
        for size, some in batches(self.sizes, self.sizes**2, 100_000):
            self.factors[some] = inverse_root(diagonal[some].dense(size, size))
        diagonal[:] = Ragged.zeros(self.sizes, self.sizes)  # the Mats add the identity
        right = Ragged.zeros(self._sizes, self._sizes)
        theirs = self._fetch(self.factors.values, self._places(self._sizes**2))
        right.values[:] = np.append(self.factors.values, theirs)
        shapes = blocks.heights * (self.size + 1) + blocks.widths
        for shape, some in batches(shapes, blocks.heights * blocks.widths, 50_000):
            height, width = divmod(shape, self.size + 1)
            left = self.factors[self._rows[some]].dense(height, height)
            left = left @ blocks[some].dense(height, width)
            blocks[some] = left @ right[local[some]].dense(width, width).swapaxes(1, 2)

    def _summed(self, rows: Ints, columns: Ints, blocks: Ragged) -> tuple[Ints, Ints, Ragged]:
        comm, links = self._owner.comm, self._owner.calculus.halo.links
        total, requests = comm.allreduce(self._count), []
        for rank, _, ghosts in links:
            some = slice(*np.searchsorted(rows, [ghosts.start, ghosts.stop]))
            message = Ragged.zeros(blocks.heights[some], blocks.widths[some])
            message.add(blocks[some])
            requests.append(
                comm.isend((rows[some] - ghosts.start, columns[some], message), rank, 1)
            )
        mine = slice(np.searchsorted(rows, self._count))
        parts = [(rows[mine] * total + columns[mine], blocks[mine])]
        for rank, cells, _ in links:
            theirs, positions, values = comm.recv(source=rank, tag=1)
            parts.append((cells[theirs] * total + positions, values))
        for request in requests:
            request.wait()
        if not links:
            return rows, columns, blocks
        keys, firsts = np.unique(np.concatenate([key for key, _ in parts]), return_index=True)
        summed = Ragged.zeros(*np.vstack([values.table for _, values in parts])[firsts].T[1:3])
        for key, values in parts:
            summed[np.searchsorted(keys, key)].add(values)
        return keys // total, keys % total, summed

    def _fetch(self, values: Floats, places: Ints) -> Floats:
        """Some of the values of all ranks."""
        if self._owner.comm.size == 1:
            return values[:0]
        scratch = Distributed(self._owner.calculus, values.size)
        vector = scratch.vector()
        vector.array_w[:] = values
        remote = _Remote(scratch, places, vector)
        remote.scatter.scatter(vector, remote.rows)
        values = remote.rows.array_r.astype(values.dtype)
        scratch.close()
        return values

    def _places(self, lengths: Ints) -> Ints:
        """Where the remote cells' entries are, in a vector with so many for each cell."""
        starts = offsets_of(lengths[: self._count])
        starts = starts[:-1] + (self._owner.comm.exscan(int(starts[-1])) or 0)
        return ranges(self._fetch(starts, self._remote), lengths[self._count :])

    def _starts(self, kept: Bools) -> Ints:
        return offsets_of(np.bincount(self._rows[kept], minlength=self._count))

    def assembled(self, owner: Distributed, least: int, most: int, copies: int = 1) -> Any:
        """An AIJ matrix of ``owner``, for vectors with each cell's ``copies`` in turn."""
        sizes, count, halves = np.clip(self._sizes, least, most), self._count, []
        firsts, heights = copies * offsets_of(sizes), np.repeat(sizes[:count], copies)
        layout = owner.layout_of(firsts[count])
        places = np.append(np.arange(layout[0]), self._places(copies * sizes))
        for kept in (~self._is_far, self._is_far):
            chosen, row = rows_of(self._starts(kept), np.repeat(np.arange(count), copies))
            chosen = np.flatnonzero(kept)[chosen]
            cells = self._local[chosen]
            widths, lefts = sizes[cells], offsets_of(sizes[cells])
            columns = places[ranges(firsts[cells] + row % copies * widths, widths)]
            starts = lefts[offsets_of(np.bincount(row, minlength=len(heights)))]
            one = sparse.csr_matrix((columns > -1, columns, starts), (len(heights), layout[1]))
            every, steps = one[np.repeat(np.arange(len(heights)), heights)], np.diff(starts)
            corners = offsets_of(steps * heights)[row] + lefts[:-1] - starts[row]
            values = Ragged(
                np.zeros(every.nnz), np.column_stack([corners, heights[row], widths, steps[row]])
            )
            values[:] = self._blocks[chosen]
            values[self._is_diagonal[chosen]].add_identity(1.0)
            halves.append((every.indptr, every.indices, values.values))
        block = copies * most if least == most else 1
        return symmetric(owner.wrap((layout, layout), halves[0], halves[1], block))

    def product(self, least: int, most: int, copies: int) -> Any:
        """A Mat that multiplies such vectors in one pass."""
        owner, count, sizes = self._owner, self._count, np.clip(self._sizes, least, most)
        near, far = (
            Blocks(
                self._blocks[kept], copies, sizes[:count], sizes[cells],
                (self._starts(kept), self._local[kept] - cells.start),
            )
            for kept, cells in (
                (~(self._is_far | self._is_diagonal), slice(0, count)),
                (self._is_far, slice(count, None)),
            )
        )  # fmt: skip
        layout = owner.layout_of(copies * sizes[:count].sum())

        def alone(x: Any, y: Any) -> None:
            source = x.array_r
            near.multiply(source, y.array_w, base=source)

        def together(x: Any, y: Any) -> None:
            remote.scatter.begin(x, remote.rows)
            alone(x, y)
            remote.scatter.end(x, remote.rows)
            far.multiply(remote.rows.array_r, y.array_w, base=y.array_r)

        if owner.comm.size > 1:
            remote = _Remote(owner, self._places(copies * sizes), owner.vector(layout))
        action = Shell(together if owner.comm.size > 1 else alone)
        return symmetric(owner.python_matrix(layout, action, layout))
