"""What is left for the velocity when each cell's stress is eliminated by itself.

On one row of the stress, with S = sw JᵀJ, let C be the inverse of the cell blocks of 1/μ + S. The
velocity then sees D C Dᵀ, in which each cell couples all its neighbours with each other.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from app.dg.assembly.rows import sides_by_cell
from app.dg.kernels.dense import inverse_root
from app.dg.mixed import MixedOperator
from app.dg.space import runs
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import fast_jit

_CHUNK_ENTRIES = 400_000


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
def _scatter(members: Ints, elements: Floats, starts: Ints, columns: Ints, out: Floats) -> None:
    """Add matrices on ascending lists of cells into blocks whose columns ascend in each row."""
    size = out.shape[1]
    for e in range(len(members)):
        for a, row in enumerate(members[e]):
            at = starts[row]
            for b, column in enumerate(members[e]):
                while columns[at] != column:
                    at += 1
                for i in range(size):
                    for j in range(size):
                        out[at, i, j] += elements[e, a * size + i, b * size + j]


class Elimination:
    """C is ``roots``ᵀ ``roots``, and ``pressure`` has the cell blocks of 1/μ + S on πI.

    Modes that a cell lacks have zero rows and columns in both. Nothing here communicates.
    """

    def __init__(self, operator: MixedOperator) -> None:
        self._calculus, space = operator.calculus, operator.space
        calculus, part, d, modes = self._calculus, space.part, space.dimension, space.modes
        self._halves, self._firsts = sides_by_cell(calculus, calculus.coupled)
        cells, count, own = part.face_cells.ravel(), part.cell_count, np.arange(part.owned)
        self._mine, theirs = cells[self._halves], cells[self._halves ^ 1]
        keys = self._mine * count + np.where(theirs < 0, self._mine, theirs)
        pairs = np.unique(np.concatenate([keys, own * (count + 1)]))
        self._places, self._own = (np.searchsorted(pairs, k) for k in (keys, own * (count + 1)))
        owners, self._members = np.divmod(pairs, max(count, 1))
        self._starts = offsets_of(np.bincount(owners, minlength=part.owned))

        self.roots = np.empty((part.owned, d * modes, d * modes))
        self.pressure = np.empty((part.owned, modes, modes))
        for span, some in self._spans(d * d * modes**2 // 4):
            faces, sides = np.divmod(self._halves[some], 2)
            traces = calculus.traces[faces, sides] * space.active[self._mine[some], :, None]
            normals, weights = part.face_normals[faces], operator.penalty[faces, None]
            dyads = (normals[:, None] * normals[:, :, None]).reshape(-1, d * d)
            factors = weights * np.column_stack([dyads, ~calculus.slip[faces]])
            length, local = span.stop - span.start, self._mine[some] - span.start
            sums = _sums(length, local, factors, traces @ traces.swapaxes(1, 2).copy())
            fluidity = operator.viscous.fluidity[span, None, None]
            self.pressure[span] = sums[:, -1] + fluidity * np.eye(modes) * space.active[span, None]
            rows = sums[:, :-1].reshape(length, d, d, modes, modes).swapaxes(2, 3)
            blocks = rows.reshape(length, d * modes, d * modes) + fluidity * np.eye(d * modes)
            self.roots[span] = inverse_root(blocks) * np.tile(space.active[span, None], d)

    def _spans(self, entries: int) -> Iterator[tuple[slice, slice]]:
        """Runs of owned cells, and their sides of faces, for work of so many entries a side."""
        for span in runs(self._firsts + np.arange(len(self._firsts)), _CHUNK_ENTRIES // entries):
            yield span, slice(self._firsts[span.start], self._firsts[span.stop])

    def _gradients(self, span: slice, some: slice, directions: Floats) -> Floats:
        """Dᵀ from each member of some cells: (member, mode, direction, direction, stress row)."""
        calculus, space = self._calculus, self._calculus.space
        faces, sides = np.divmod(self._halves[some], 2)
        first, count = self._starts[span.start], self._starts[span.stop] - self._starts[span.start]
        normals, tested = space.part.face_normals[faces], calculus.traces[faces, sides]
        tested, outward = tested.swapaxes(1, 2).copy(), normals * (1 - 2 * sides[:, None])
        own, other = (
            calculus.traces[faces, side, : space.lower] @ tested for side in (sides, 1 - sides)
        )
        homes, shares = self._own[self._mine[some]] - first, calculus.shares[faces]
        mine, theirs = (np.take_along_axis(shares, s[:, None], 1) for s in (sides, 1 - sides))
        scalar = _sums(count, self._places[some] - first, -theirs * outward, other)
        cells = _sums(span.stop - span.start, self._mine[some] - span.start, mine * outward, own)
        scalar[self._own[span] - first] += calculus.gradient[span].transpose(0, 2, 3, 1) - cells
        scalar = scalar.swapaxes(1, 2).reshape(count, space.lower, 1, 1, -1)
        size, slips = len(directions), np.flatnonzero(calculus.slip[faces])
        out = scalar if size == 1 else scalar * np.eye(size)[:, :, None]
        through = normals[slips] @ directions.T
        dyads = through[:, None, :, None, None, None] * through[:, None, None, :, None, None]
        terms = dyads * (outward[slips, None, :, None] * own[slips, :, None])[:, :, None, None]
        np.add.at(out, homes[slips], terms.reshape(len(slips), *out.shape[1:]))
        return out

    def velocity_blocks(self, directions: Floats) -> tuple[Ints, Ints, Floats]:
        """The owned cells' share of D C Dᵀ, for the velocity along some orthonormal ``directions``.

        Returns the start of each cell's row, ghosts included, the blocks' columns, and the blocks,
        in which the direction varies faster than the mode.
        """
        part, space = self._calculus.space.part, self._calculus.space
        size, ones = space.lower * len(directions), np.ones(len(self._members), bool)
        touched = sparse.csr_matrix(
            (ones, self._members, self._starts), (part.owned, part.cell_count)
        )
        pattern = touched.T.tocsr() @ touched
        pattern.sort_indices()
        starts, columns = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
        blocks = np.zeros((len(columns), size, size))
        for span, some in self._spans(size * len(directions) * space.dimension * space.modes):
            gradients = self._gradients(span, some, directions)
            firsts, counts = self._starts[span], np.diff(self._starts[span.start : span.stop + 1])
            for count in np.unique(counts):
                cells = np.flatnonzero(counts == count)
                places = firsts[cells, None] + np.arange(count)
                rows = gradients[places - firsts[0]].reshape(len(cells), -1, gradients.shape[-1])
                rows = rows @ self.roots[span.start + cells].swapaxes(1, 2)
                rows = rows.reshape(len(cells), count * size, -1)
                elements = rows @ rows.swapaxes(1, 2)
                _scatter(self._members[places], elements, starts, columns, blocks)
        return starts, columns, blocks
