"""A rank's rows of an interior-penalty form, as CSR arrays.

Cells are taken in chunks, and each chunk goes straight into arrays of the exact final size.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.dg.calculus import Calculus
from app.dg.kernels.products import get
from app.dg.kernels.ragged import Ragged, accumulate
from app.runtime.arrays import Bools, Floats, Ints, batches, offsets_of, rows_of, runs
from app.runtime.jit import fast_jit

Csr = tuple[Ints, Ints, Floats]
_CHUNK_ENTRIES = 200_000


@dataclass(frozen=True)
class PenaltyForm:
    """(κ Lv, Lw) - <{Lv}, [w]> - <{Lw}, [v]> + <penalty [v], [w]>, on faces with a penalty.

    With a ``width`` of 1, v is a scalar and L its gradient; with one of d, v is a tensor's row and
    L its divergence. κ is each owned cell's ``stiffness``, and the mean takes ``shares`` of the two
    sides. The form is repeated to fill ``components``. ``complete`` takes some cells and their
    diagonal blocks, and returns those with all components and any further terms.
    """

    width: int
    components: int
    stiffness: Floats
    shares: Floats
    penalty: Floats
    complete: Callable[[Ints, Floats], Floats]


def sides_by_cell(calculus: Calculus, faces: Bools) -> tuple[Ints, Ints]:
    """2·face + side for each owned cell's share of the marked faces, and the offsets."""
    part = calculus.space.part
    cells = part.face_cells.ravel()
    halves = np.flatnonzero((cells >= 0) & (cells < part.owned) & np.repeat(faces, 2))
    halves = halves[np.argsort(cells[halves], kind="stable")]
    return halves, offsets_of(np.bincount(cells[halves], minlength=part.owned))


def pairs_of(mine: Ints, theirs: Ints, owned: int, count: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Sort some pairs of ``count`` cells, and each owned cell with itself, and drop repeats.

    Returns the first cells, the second, and the places of the given pairs and of the owned cells.
    """
    keys = np.concatenate([mine * count + theirs, np.arange(owned) * (count + 1)])
    pairs, places = np.unique(keys, return_inverse=True)
    return *np.divmod(pairs, max(count, 1)), places[: len(mine)], places[len(mine) :]


def alike_cells(calculus: Calculus, starts: Ints, entries: Ints) -> Iterator[tuple[int, int, Ints]]:
    """Some owned cells of one degree, after that degree and the highest of their neighbours'.

    The work takes so many ``entries`` for each cell and each of its sides, which have ``starts``.
    """
    degrees, reach = (a[: len(starts) - 1] for a in (calculus.space.degrees, calculus.reach))
    rows = (1 + np.diff(starts)) * entries[: len(degrees)]
    for key, cells in batches(2 * degrees + (reach > degrees), rows, _CHUNK_ENTRIES):
        yield key // 2, int(reach[cells].max()), cells


@fast_jit
def _factors(
    halves: Ints, cells: Ints, normals: Floats, shares: Floats, penalty: Floats, traces: Floats,
    trace_table: Ints, gradient: Floats, gradient_table: Ints, test: Floats, own: Floats,
    other: Floats, slope: Floats,
) -> None:  # fmt: skip
    """For each side of a face, factors such that its two blocks are testᵀ own and testᵀ other."""
    order, width, d = test.shape[1] // 2, test.shape[2], normals.shape[1]
    for h in range(len(halves)):
        face, side = halves[h] // 2, halves[h] % 2
        for s in range(1 + (cells[face, 1] >= 0)):
            sign, out, cell = 1.0 - 2 * s, own[h] if s == side else other[h], cells[face, s]
            trace, step = trace_table[2 * face + s, 0], trace_table[2 * face + s, 2]
            slopes, lower = gradient_table[cell, 0], gradient_table[cell, 2]
            for c in range(width):
                for m in range(min(out.shape[2], gradient_table[cell, 1] // d)):
                    for i in range(lower):
                        at = slopes + m * d * lower + i
                        slope[i] = get(gradient, at + c * lower) if width > 1 else 0.0
                        for axis in range(d * (width == 1)):
                            slope[i] += normals[face, axis] * get(gradient, at + axis * lower)
                    for k in range(min(order, step)):
                        jump, flux = sign * get(traces, trace + m * step + k), 0.0
                        jump *= normals[face, c] if width > 1 else 1.0
                        for i in range(lower):
                            flux += slope[i] * get(traces, trace + i * step + k)
                        out[k, c, m] = penalty[face] * jump - shares[face, s] * flux
                        out[order + k, c, m] = -shares[face, side] * jump
                        if s == side:
                            test[h, k, c, m], test[h, order + k, c, m] = jump, flux


@fast_jit
def _write_rows(
    first: int, pair_starts: Ints, neighbours: Ints, sizes: Ints, row_starts: Ints, columns: Ints,
    diagonal: Floats, blocks: Floats, near: Csr, far: Csr,
) -> None:  # fmt: skip
    """Copy blocks (pair, component, mode, component, mode) into the rows of a run of cells."""
    components, width, owned = diagonal.shape[1], blocks.shape[1], len(row_starts) - 1
    for i in range(len(diagonal)):
        cell = first + i
        row = components * row_starts[cell]
        for c in range(components):
            for m in range(sizes[cell]):
                at_near, at_far = np.int64(near[0][row]), np.int64(far[0][row])
                for pair in range(pair_starts[cell], pair_starts[cell + 1]):
                    other = neighbours[pair]
                    size, column = sizes[other], components * columns[other]
                    if other == cell:
                        source = diagonal[i, c, m]
                    else:
                        source = blocks[pair - pair_starts[first], c % width, m]
                        column += c // width * width * size
                    _, indices, values = near if other < owned else far
                    at = at_near if other < owned else at_far
                    for d in range(len(source)):
                        for n in range(size):
                            indices[at], values[at] = column, source[d, n]
                            at, column = at + 1, column + 1
                    if other < owned:
                        at_near = at
                    else:
                        at_far = at
                row += 1


class Pattern:
    """Which cells' blocks a rank's rows hold, and the CSR arrays for them.

    Cell c keeps its first ``sizes[c]`` modes, and ``columns[c]`` modes come before them. ``near``
    has the entries in owned columns, numbered locally, and ``far`` those in ghost columns,
    numbered globally. The pairs are the given ones, and each owned cell with itself.
    """

    def __init__(
        self, mine: Ints, theirs: Ints, owned: int, sizes: Ints, columns: Ints,
        shape: tuple[int, int], index_type: Any,
    ) -> None:  # fmt: skip
        components, width = shape
        self.cells, self.neighbours, self.places, _ = pairs_of(mine, theirs, owned, len(sizes))
        self.starts = offsets_of(np.bincount(self.cells, minlength=owned))
        self._layout = sizes, offsets_of(sizes[:owned]), columns
        entries = np.where(self.neighbours == self.cells, components, width)
        entries, arrays = entries * sizes[self.neighbours], []
        for kept in (self.neighbours < owned, self.neighbours >= owned):
            per_row = np.bincount(self.cells, entries * kept, owned).astype(np.int64)
            starts = offsets_of(np.repeat(per_row, components * sizes[:owned]))
            if starts[-1] > np.iinfo(index_type).max:
                raise OverflowError(int(starts[-1]))
            indices = np.empty(starts[-1], index_type)
            arrays.append((starts.astype(index_type), indices, np.empty(starts[-1])))
        self.near, self.far = arrays

    def write(self, first: int, diagonal: Floats, blocks: Floats) -> None:
        """Fill the rows of the cells from ``first`` on."""
        arrays = np.ascontiguousarray(diagonal), np.ascontiguousarray(blocks), self.near, self.far
        _write_rows(first, self.starts, self.neighbours, *self._layout, *arrays)


class Assembler:
    """Builds the blocks of a form on the first ``modes`` modes of each cell."""

    def __init__(self, calculus: Calculus, form: PenaltyForm, modes: int) -> None:
        self._calculus, self._form, self._modes = calculus, form, modes
        self._halves, self._starts = sides_by_cell(calculus, form.penalty > 0)
        cells = calculus.space.part.face_cells.ravel()
        self._mine, theirs = cells[self._halves], cells[self._halves ^ 1]
        self._theirs = np.where(theirs < 0, self._mine, theirs)
        self._shares = np.ascontiguousarray(form.shares)

    def _terms(
        self, cells: Ints, degree: int, modes: int, wide: int
    ) -> tuple[Floats, Ints, Floats, Floats]:
        """Some cells' diagonal blocks, their sides, and the factors of the other blocks.

        They are padded to the ``modes`` of these cells, and the ``wide`` ones of their neighbours.
        """
        calculus, form, space = self._calculus, self._form, self._calculus.space
        (lower, _, _, order), part = space.counts(degree), space.part
        some, places = rows_of(self._starts, cells)
        factors = [np.zeros((len(some), 2 * order, form.width, n)) for n in (modes, modes, wide)]
        _factors(
            self._halves[some], part.face_cells, part.face_normals, self._shares, form.penalty,
            calculus.traces.values, calculus.traces.table, calculus.gradient.values,
            calculus.gradient.table, *factors, np.empty(space.lower),
        )  # fmt: skip
        is_loop = self._mine[some] == self._theirs[some]
        factors[1][is_loop] += factors[2][is_loop, ..., :modes]
        factors[2][is_loop] = 0
        test, own, other = (a.reshape(len(a), 2 * order, form.width * a.shape[3]) for a in factors)
        slopes = calculus.gradient[cells].dense(modes * space.dimension, lower)
        test, slopes = test.swapaxes(1, 2), slopes.reshape(len(cells), modes, -1, lower)
        slopes = slopes.swapaxes(1, 2) if form.width > 1 else slopes
        slopes = slopes.reshape(len(slopes), form.width * modes, -1)
        diagonal = (form.stiffness[cells, None, None] * slopes) @ slopes.swapaxes(1, 2)
        accumulate(diagonal, places, test @ own)
        return form.complete(cells, diagonal), some, test, other

    def blocks(self) -> tuple[Ints, Ints, Ragged]:
        """A scalar form's blocks, after the cells of their rows and of their columns."""
        space, part = self._calculus.space, self._calculus.space.part
        rows, columns, places, homes = pairs_of(
            self._mine, self._theirs, part.owned, part.cell_count
        )
        sizes = np.minimum(space.sizes, self._modes)
        blocks = Ragged.zeros(sizes[rows], sizes[columns])
        for degree, reach, cells in alike_cells(self._calculus, self._starts, sizes**2):
            modes, wide = (min(space.counts(p)[1], self._modes) for p in (degree, reach))
            blocks[homes[cells]], some, test, other = self._terms(cells, degree, modes, wide)
            blocks[places[some]].add(test @ other)
        return rows, columns, blocks

    def rows(
        self, sizes: Ints, columns: Ints, diagonal_only: bool, basis: Floats | None, index_type: Any
    ) -> Pattern:
        """The rows; ``basis``, if given, expresses the unknowns' modes in the orthonormal ones."""
        form, owned = self._form, self._calculus.space.part.owned
        theirs, shape = self._mine if diagonal_only else self._theirs, (form.components, form.width)
        pattern = Pattern(self._mine, theirs, owned, sizes, columns, shape, index_type)
        sides, modes = self._starts + np.arange(len(self._starts)), self._modes
        for span in runs(sides, _CHUNK_ENTRIES // (form.width * modes) ** 2):
            cells, degree = np.arange(span.start, span.stop), self._calculus.space.degree
            diagonal, some, test, other = self._terms(cells, degree, modes, modes)
            pairs = slice(pattern.starts[span.start], pattern.starts[span.stop])
            blocks = np.zeros((pairs.stop - pairs.start, test.shape[1], test.shape[1]))
            if not diagonal_only:
                accumulate(blocks, pattern.places[some] - pairs.start, test @ other)
            pattern.write(
                span.start,
                self._in_basis(basis, diagonal, cells, cells),
                self._in_basis(basis, blocks, pattern.cells[pairs], pattern.neighbours[pairs]),
            )
        return pattern

    def _in_basis(self, basis: Floats | None, blocks: Floats, rows: Ints, columns: Ints) -> Floats:
        """The blocks as (block, component, mode, component, mode), in the unknowns' basis."""
        count, size, modes = len(blocks), blocks.shape[1], self._modes
        if basis is not None:
            basis = basis[:, :modes, :modes]
            blocks = blocks.reshape(count, -1, modes) @ basis[columns]
            blocks = basis[rows, None].swapaxes(2, 3) @ blocks.reshape(count, -1, modes, size)
        return blocks.reshape(count, size // modes, modes, size // modes, modes)
