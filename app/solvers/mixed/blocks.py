"""A distributed symmetric matrix with a dense block for each pair of cells that it couples."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from app.dg.kernels.blocks import Blocks
from app.dg.kernels.dense import inverse_root
from app.dg.kernels.products import get
from app.dg.kernels.ragged import Ragged
from app.dg.kernels.triple import BlockRows
from app.runtime.arrays import Bools, Floats, Ints, batches, offsets_of, ranges
from app.runtime.jit import fast_jit
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed, Shell, symmetric


class Remote:
    """Fetches the entries of a vector at some global ``places``."""

    def __init__(self, owner: Distributed, places: Ints, vector: Any) -> None:
        wanted = PETSc.IS().createGeneral(places.astype(PETSc.IntType), PETSc.COMM_SELF)
        self.rows = owner.own(PETSc.Vec().createSeq(len(places), comm=PETSc.COMM_SELF))
        self.scatter = owner.own(PETSc.Scatter().create(vector, wanted, self.rows, None))
        self._vector = vector
        wanted.destroy()

    def __call__(self, values: Floats) -> Floats:
        """For this rank's entries of the vector. Collective."""
        self._vector.array_w[:] = values
        self.scatter.scatter(self._vector, self.rows)
        return np.array(self.rows.array_r)


@fast_jit
def _write(
    starts: Ints, chosen: Ints, cells: Ints, sizes: Ints, firsts: Ints, copies: int, values: Floats,
    table: Ints, columns: Ints, entries: Floats,
) -> None:  # fmt: skip
    """The CSR arrays of the ``chosen`` blocks, padded with the identity."""
    at = np.uint64(0)
    for cell in range(len(starts) - 1):
        for row in range(copies * sizes[cell]):
            copy, i = divmod(row, sizes[cell])
            for n in range(starts[cell], starts[cell + 1]):
                block = chosen[n]
                other, first = cells[block], table[block, 0] + i * table[block, 3]
                size, width = sizes[other], table[block, 2] * (i < table[block, 1])
                for j in range(size):
                    is_one = other == cell and i == j
                    entries[at] = get(values, first + j) if j < width else is_one
                    columns[at] = firsts[other] + copy * size + j
                    at += np.uint64(1)


class BlockMatrix:
    """Rows of the owned cells, in a basis that makes the diagonal blocks the identity. Collective.

    It is built from blocks whose ``rows`` and ``columns`` are this rank's cells, in ascending
    order, and takes their memory. Rows of ghosts go to their owners. The owned cells have ``sizes``
    modes, and no cell has more than ``size``. The triangular ``factors`` F give the new blocks as
    F B Fᵀ, so the first modes of the new basis span what those of the old one did.

    Its Mats give each cell from ``least`` to ``most`` modes; one that it lacks has an identity row.
    """

    _is_symmetric = True

    def __init__(self, owner: Distributed, rows: Ints, columns: Ints, blocks: Ragged) -> None:
        part, self._owner, self.comm = owner.space.part, owner, owner.comm
        self._count, first = part.owned, owner.comm.exscan(part.owned) or 0
        self._rows, columns, blocks = self._summed(rows, part.positions[columns], blocks)
        self._blocks, local = blocks, columns - first
        self._is_diagonal, self._is_far = local == self._rows, (local < 0) | (local >= self._count)
        self._remote, far = np.unique(columns[self._is_far], return_inverse=True)
        local[self._is_far] = self._count + far
        self._local, diagonal = local, blocks[self._is_diagonal]

        self.sizes = diagonal.heights.copy()
        self.size = max(owner.comm.allgather(int(self.sizes.max(initial=1))))
        self._sizes = np.append(self.sizes, self._fetch(self.sizes, self._remote))
        self.factors = Ragged.zeros(self.sizes, self.sizes)
        for size, some in batches(self.sizes, self.sizes**2, 100_000):
            self.factors[some] = inverse_root(diagonal[some].dense(size, size))
        self._right = Ragged.zeros(self._sizes, self._sizes)
        theirs = self._fetch(self.factors.values, self._places(self._sizes**2))
        self._right.values[:] = np.append(self.factors.values, theirs)
        self._change_basis(self._rows, local, blocks)
        diagonal[:] = Ragged.zeros(self.sizes, self.sizes)
        diagonal.add_identity(1.0)

    def _change_basis(self, rows: Ints, columns: Ints, blocks: Ragged) -> None:
        shapes = blocks.heights * (self.size + 1) + blocks.widths
        for shape, some in batches(shapes, blocks.heights * blocks.widths, 50_000):
            height, width = divmod(shape, self.size + 1)
            left = self.factors[rows[some]].dense(height, height) @ blocks[some].dense(
                height, width
            )
            right = self._right[columns[some]].dense(width, width)
            blocks[some] = left @ right.swapaxes(1, 2).copy()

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
        values = Remote(scratch, places, scratch.vector())(values).astype(values.dtype)
        scratch.close()
        return values

    def _firsts(self, lengths: Ints) -> Ints:
        """Where the remote cells' entries start, in a vector with so many for each cell."""
        starts = offsets_of(lengths[: self._count])
        starts = starts[:-1] + (self._owner.comm.exscan(int(starts[-1])) or 0)
        return self._fetch(starts, self._remote)

    def _places(self, lengths: Ints) -> Ints:
        return ranges(self._firsts(lengths), lengths[self._count :])

    def _starts(self, kept: Bools) -> Ints:
        return offsets_of(np.bincount(self._rows[kept], minlength=self._count))

    def plus(self, rows: Ints, columns: Ints, blocks: Ragged) -> BlockMatrix:
        """The sum with blocks in the old basis, in owned rows, for pairs of cells that it has.

        Its diagonal blocks are no longer the identity.
        """
        other, part = copy.copy(self), self._owner.space.part
        other._blocks, local = (
            Ragged(self._blocks.values.copy(), self._blocks.table),
            columns.copy(),
        )
        other._is_symmetric, is_far = False, columns >= self._count
        local[is_far] = self._count + np.searchsorted(self._remote, part.positions[columns[is_far]])
        keys = self._rows * len(self._sizes) + self._local
        places = self._order[
            np.searchsorted(keys, rows * len(self._sizes) + local, sorter=self._order)
        ]
        self._change_basis(rows, local, blocks)
        other._blocks[places].add(blocks)
        return other

    @cached_property
    def _order(self) -> Ints:
        return np.lexsort((self._local, self._rows))

    def corner(self, modes: int) -> BlockRows:
        """The blocks of the first modes. The columns of remote cells follow those of the owned."""
        blocks = self._blocks.values
        if (self._sizes == modes).all():
            blocks = blocks.reshape(-1, modes, modes)
        else:
            blocks = self._blocks.dense(modes, modes)
            blocks[self._is_diagonal] = np.eye(modes)
        return BlockRows(self._starts(np.ones(len(blocks), bool)), self._local, blocks)

    def with_remote(self, rows: BlockRows) -> BlockRows:
        """A matrix with a row for each owned cell, followed by the remote cells' rows."""
        if self.comm.size == 1:
            return rows
        counts, shape = np.diff(rows.starts), rows.blocks.shape[1:]
        counts = np.append(counts, self._fetch(counts, self._remote))
        columns = self._fetch(rows.columns, self._places(counts))
        blocks = self._fetch(rows.blocks.ravel(), self._places(counts * shape[0] * shape[1]))
        blocks = np.concatenate([rows.blocks, blocks.reshape(-1, *shape)])
        return BlockRows(offsets_of(counts), np.append(rows.columns, columns), blocks)

    def assembled(self, owner: Distributed, least: int, most: int, copies: int = 1) -> Any:
        """An AIJ matrix of ``owner``, for vectors with each cell's ``copies`` in turn."""
        sizes, count, halves = np.clip(self._sizes, least, most), self._count, []
        firsts = copies * offsets_of(sizes)
        layout = owner.layout_of(firsts[count])
        firsts[count:-1] = self._firsts(copies * sizes)
        for kept in (~self._is_far, self._is_far):
            lengths = np.bincount(self._rows, sizes[self._local] * kept, count).astype(np.int64)
            starts = offsets_of(np.repeat(lengths, copies * sizes[:count]))
            halves.append((starts, np.empty(starts[-1], PETSc.IntType), np.empty(starts[-1])))
            _write(
                self._starts(kept), np.flatnonzero(kept), self._local, sizes, firsts, copies,
                self._blocks.values, self._blocks.table, *halves[-1][1:],
            )  # fmt: skip
        block = copies * most if least == most else 1
        matrix = owner.wrap((layout, layout), halves[0], halves[1], block)
        return symmetric(matrix) if self._is_symmetric else matrix

    @property
    def diagonal(self) -> Ragged:
        return self._blocks[self._is_diagonal]

    def off_diagonal(self, least: int, most: int, copies: int) -> tuple[Blocks, Blocks]:
        """The other blocks: those in the owned cells' columns, and those in the remote ones'."""
        count, sizes = self._count, np.clip(self._sizes, least, most)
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
        return near, far

    def remote(self, owner: Distributed, least: int, most: int, copies: int) -> Remote:
        """What fetches the remote cells' entries of such vectors."""
        lengths = copies * np.clip(self._sizes, least, most)
        layout = owner.layout_of(lengths[: self._count].sum())
        return Remote(owner, self._places(lengths), owner.vector(layout))

    def product(self, least: int, most: int, copies: int) -> Any:
        """A Mat that multiplies such vectors in one pass."""
        owner, count, sizes = self._owner, self._count, np.clip(self._sizes, least, most)
        near, far = self.off_diagonal(least, most, copies)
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
            remote = self.remote(owner, least, most, copies)
        action = Shell(together if owner.comm.size > 1 else alone)
        return symmetric(owner.python_matrix(layout, action, layout))
