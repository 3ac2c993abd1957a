"""What is left for the velocity when each cell's stress is eliminated by itself.

On one row of the stress, with S = sw JᵀJ, let C be the inverse of the cell blocks of 1/μ + S. The
velocity then sees D C Dᵀ, in which each cell couples all its neighbours with each other.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from app.dg.assembly.rows import alike_cells, pairs_of, sides_by_cell
from app.dg.kernels import dense
from app.dg.kernels.blocks import Blocks
from app.dg.kernels.products import get, put
from app.dg.kernels.ragged import Ragged
from app.dg.mixed import MixedOperator
from app.runtime.arrays import Floats, Ints, offsets_of, ranges, rows_of
from app.runtime.jit import fast_jit


@fast_jit
def _add_products(out: Floats, targets: Ints, factors: Floats, terms: Floats) -> None:
    """``out[targets[h], c] += factors[h, c] terms[h]``."""
    for h in range(len(targets)):
        term = terms[h]
        for c in range(factors.shape[1]):
            row, factor = out[targets[h], c], factors[h, c]
            for i in range(len(term)):
                row[i] += factor * term[i]


def _sums(count: int, targets: Ints, factors: Floats, terms: Floats) -> Floats:
    """The sum for each of ``count`` targets of the outer products of factors and matrices."""
    out = np.zeros((count, factors.shape[1], terms.shape[1] * terms.shape[2]))
    flat = terms.reshape(len(terms), out.shape[2])
    _add_products(out, np.ascontiguousarray(targets), np.ascontiguousarray(factors), flat)
    return out.reshape(count, -1, *terms.shape[1:])


@fast_jit
def _scatter(
    cells: Ints, firsts: Ints, members: Ints, elements: Floats, starts: Ints, columns: Ints,
    table: Ints, out: Floats,
) -> None:  # fmt: skip
    """Add matrices on the ascending members of cells into blocks whose columns ascend too."""
    size = elements.shape[1]
    for e in range(len(cells)):
        top, mine = e * size, members[firsts[cells[e]] : firsts[cells[e] + 1]]
        for row in mine:
            block, left = starts[row], 0
            for column in mine:
                while columns[block] != column:
                    block += 1
                at, width = table[block, 0], table[block, 2]
                for i in range(top, top + table[block, 1]):
                    for j in range(width):
                        put(out, at + j, get(out, at + j) + get(elements, i * size + left + j))
                    at += width
                left += width
            top += table[block, 1]


class Elimination:
    """``compliance`` is C, and ``pressure`` inverts the cell blocks of 1/μ + S on πI.

    Both are ready once ``velocity_blocks`` has been called. Nothing here communicates.
    """

    def __init__(self, operator: MixedOperator) -> None:
        self._calculus, space = operator.calculus, operator.space
        calculus, part, d = self._calculus, space.part, space.dimension
        self._halves, self._firsts = sides_by_cell(calculus, calculus.coupled)
        mine, theirs = (part.face_cells.ravel()[h] for h in (self._halves, self._halves ^ 1))
        pairs = pairs_of(mine, np.where(theirs < 0, mine, theirs), part.owned, part.cell_count)
        owners, self._members, self._places, self._own = pairs
        self._starts = offsets_of(np.bincount(owners, minlength=part.owned))

        sizes, largest = space.sizes[: part.owned], operator.viscous.mean.max(initial=1e-300)
        self._operator, self.compliance = operator, Blocks(largest, d, d * sizes, d * sizes)
        self.pressure = Blocks(largest, 1, sizes, sizes)

    def _roots(self, degree: int, cells: Ints) -> Floats:
        """The upper triangular R with C = RRᵀ. The cells' blocks are kept on the way."""
        calculus, operator, space = self._calculus, self._operator, self._calculus.space
        (_, modes, _, order), (some, local) = space.counts(degree), rows_of(self._firsts, cells)
        halves, d = self._halves[some], space.dimension
        faces, traces = halves // 2, calculus.traces[halves].dense(modes, order)
        normals, weights = space.part.face_normals[faces], operator.penalty[faces, None]
        dyads = (normals[:, None] * normals[:, :, None]).reshape(-1, d * d)
        factors = weights * np.column_stack([dyads, ~calculus.slip[faces]])
        sums = _sums(len(cells), local, factors, traces @ traces.swapaxes(1, 2).copy())
        masses = operator.viscous.fluidity[cells, None, None] * np.eye(modes)
        sums[:, : d * d : d + 1] += masses[:, None]
        self.pressure.put(cells, Ragged.of(dense.inverse(sums[:, -1] + masses)))
        rows = sums[:, :-1].reshape(-1, d, d, modes, modes).swapaxes(2, 3)
        lower = dense.inverse_root(rows.reshape(-1, d * modes, d * modes))
        upper = lower.swapaxes(1, 2).copy()
        self.compliance.put(cells, Ragged.of(upper @ lower))
        return upper

    def _gradients(self, degree: int, reach: int, cells: Ints, directions: Floats) -> Floats:
        """Dᵀ from each member of some cells: (member, mode, direction, direction, stress row)."""
        calculus, space = self._calculus, self._calculus.space
        (_, modes, _, order), lower = space.counts(degree), space.counts(reach)[0]
        (some, local), counts = rows_of(self._firsts, cells), np.diff(self._starts)[cells]
        shifts, count = offsets_of(counts)[:-1] - self._starts[cells], counts.sum()
        halves, homes = self._halves[some], self._own[cells] + shifts
        faces, sides = np.divmod(halves, 2)
        tested = calculus.traces[halves].dense(modes, order).swapaxes(1, 2).copy()
        own, other = (calculus.traces[h].dense(lower, order) @ tested for h in (halves, halves ^ 1))
        normals, shares = space.part.face_normals[faces], calculus.shares[faces]
        outward = normals * (1 - 2 * sides[:, None])
        mine, theirs = (np.take_along_axis(shares, s[:, None], 1) for s in (sides, 1 - sides))
        scalar = _sums(count, self._places[some] + shifts[local], -theirs * outward, other)
        slopes = calculus.gradient[cells].dense(modes * space.dimension, lower)
        slopes = slopes.reshape(len(cells), modes, -1, lower).transpose(0, 2, 3, 1)
        scalar[homes] += slopes - _sums(len(cells), local, mine * outward, own)
        scalar = scalar.swapaxes(1, 2).reshape(count, lower, 1, 1, -1)
        size, slips = len(directions), np.flatnonzero(calculus.slip[faces])
        out = scalar if size == 1 else scalar * np.eye(size)[:, :, None]
        through = normals[slips] @ directions.T
        dyads = through[:, None, :, None, None, None] * through[:, None, None, :, None, None]
        terms = dyads * (outward[slips, None, :, None] * own[slips, :, None])[:, :, None, None]
        np.add.at(out, homes[local[slips]], terms.reshape(len(slips), *out.shape[1:]))
        return out

    def velocity_blocks(self, directions: Floats) -> tuple[Ints, Ints, Ragged]:
        """The owned cells' share of D C Dᵀ, for the velocity along some orthonormal ``directions``.

        Returns the cells of the rows, ghosts included, those of the columns, and the blocks, in
        which the direction varies faster than the mode.
        """
        part, space = self._calculus.space.part, self._calculus.space
        sizes, ones = space.lower_sizes * len(directions), np.ones(len(self._members), bool)
        touched = sparse.csr_matrix(
            (ones, self._members, self._starts), (part.owned, part.cell_count)
        )
        pattern = touched.T.tocsr() @ touched
        pattern.sort_indices()
        starts, columns = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
        owners = np.repeat(np.arange(part.cell_count), np.diff(starts))
        blocks = Ragged.zeros(sizes[owners], sizes[columns])
        widths = space.dimension * space.sizes
        entries = space.counts(self._calculus.reach)[0] * len(directions) ** 2 * widths
        for degree, reach, cells in alike_cells(self._calculus, self._firsts, entries):
            gradients, width = self._gradients(degree, reach, cells, directions), widths[cells[0]]
            (members, local), roots = rows_of(self._starts, cells), self._roots(degree, cells)
            room, heights = gradients.shape[1] * len(directions), sizes[self._members[members]]
            gradients = gradients.reshape(len(members) * room, -1)
            # A cell stacks the rows that its members have. Stacks of about one height go together.
            kept = ranges(room * np.arange(len(members)), heights)
            firsts = offsets_of(np.bincount(local, heights).astype(np.int64))
            totals = -(-np.diff(firsts) // room) * room
            for total in np.unique(totals):
                alike = np.flatnonzero(totals == total)
                rows = kept.take(firsts[alike, None] + np.arange(total), mode="clip")
                rows = gradients.take(rows, axis=0).reshape(len(alike), -1, width)
                rows = rows @ roots[alike]
                rows = rows.reshape(len(alike), total, -1)
                _scatter(
                    cells[alike], self._starts, self._members, rows @ rows.swapaxes(1, 2), starts,
                    columns, blocks.table, blocks.values,
                )  # fmt: skip
        return owners, columns, blocks
