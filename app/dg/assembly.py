"""A rank's rows of the matrices that preconditioners need, as CSR arrays.

Both tensor rows see the same operator, A = I₂ ⊗ B, so blocks of B are computed once. Cells are
taken in chunks, and each chunk goes straight into arrays of the exact final size.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from app.dg.accumulate import accumulate
from app.dg.operator import Operator
from app.dg.space import spans
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import fast_jit

Csr = tuple[Ints, Ints, Floats]
DEVIATOR = np.array([[0.5, 0, 0, -0.5], [0, 1, 0, 0], [0, 0, 1, 0], [-0.5, 0, 0, 0.5]])


class Form(Enum):
    """Which matrix; the value is its number of components on a cell."""

    PRESSURE = 1
    """Δt VᵀAV, for V = (1, 0, 0, 1)/√2 ⊗ I."""
    ROW = 2
    """K = (ρ/μ) mass + Δt B."""
    TENSOR = 4
    """A* = M + Δt A."""


@fast_jit
def _face_factors(
    trace: Floats, gradient: Floats, nx: float, ny: float, jump: Floats, mean: Floats
) -> None:
    """[τ] and div τ on a face, for each τ of one tensor row: (face mode, column, mode)."""
    for k in range(len(trace)):
        for m in range(jump.shape[2]):
            jump[k, 0, m], jump[k, 1, m] = nx * trace[k, m], ny * trace[k, m]
            x = y = 0.0
            for i in range(len(gradient)):
                x += trace[k, i] * gradient[i, m, 0]
                y += trace[k, i] * gradient[i, m, 1]
            mean[k, 0, m], mean[k, 1, m] = x, y


@fast_jit
def _factors(
    halves: Ints, cells: Ints, numbers: Floats, traces: Floats, gradient: Floats,
    test: Floats, own: Floats, other: Floats,
) -> None:  # fmt: skip
    """For each side of a face, factors such that its blocks of B are testᵀ own and testᵀ other."""
    order, modes = traces.shape[2], test.shape[3]
    jump, mean = np.empty((order, 2, modes)), np.empty((order, 2, modes))
    for h in range(len(halves)):
        face, side = halves[h] // 2, halves[h] % 2
        gamma, half = numbers[face, 2], numbers[face, 3]
        for s in range(2):
            sign, out = 1.0 - 2 * s, own if s == side else other
            nx, ny = sign * numbers[face, 0], sign * numbers[face, 1]
            _face_factors(traces[face, s], gradient[cells[face, s]], nx, ny, jump, mean)
            for k in range(order):
                for c in range(2):
                    for m in range(modes):
                        out[h, k, c, m] = gamma * jump[k, c, m] - half * mean[k, c, m]
                        out[h, order + k, c, m] = -half * jump[k, c, m]
                        if s == side:
                            test[h, k, c, m], test[h, order + k, c, m] = (
                                jump[k, c, m],
                                mean[k, c, m],
                            )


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


@dataclass
class Assembler:
    """Builds the rows of the owned cells.

    ``pins`` adds ``pins[c]`` v vᵀ to A, for the constant pressure mode v of cell c. ``basis``, if
    given, expresses the modes of the unknowns in the orthonormal ones.
    """

    operator: Operator
    dt: float
    pins: Floats
    basis: Floats | None
    index_type: Any

    def rows(self, form: Form, sizes: Ints, columns: Ints, diagonal_only: bool) -> tuple[Csr, Csr]:
        """The entries in owned columns (numbered locally) and in ghost columns (globally).

        Cell c keeps its first ``sizes[c]`` modes, and ``columns[c]`` modes come before them.
        """
        part, components = self.operator.space.part, form.value
        width, modes, count = min(components, 2), int(sizes.max(initial=1)), part.cell_count + 1
        cells = self.operator.face_cells.ravel()
        halves, half_starts = self.operator.coupled_sides()
        mine, theirs = cells[halves], cells[halves ^ 1]
        linked = (theirs < part.cell_count) & (not diagonal_only)
        keys = mine * count + np.where(linked, theirs, mine)
        pairs = np.unique(np.concatenate([keys, np.arange(part.owned) * (count + 1)]))
        pair_of_half = np.searchsorted(pairs, keys)
        pair_cells, neighbours = np.divmod(pairs, count)
        pair_starts = offsets_of(np.bincount(pair_cells, minlength=part.owned))

        entries = np.where(neighbours == pair_cells, components, width) * sizes[neighbours]
        own_sizes, is_near = sizes[: part.owned], neighbours < part.owned
        near, far = (
            self._allocate(
                np.bincount(pair_cells, entries * kept, part.owned), components * own_sizes
            )
            for kept in (is_near, ~is_near)
        )
        row_starts = offsets_of(own_sizes)
        for span in spans(part.owned, 50_000 // (width * modes) ** 2):
            some = slice(half_starts[span.start], half_starts[span.stop])
            test, own, other = self._face_terms(halves[some], width, modes)
            diagonal = self._volume_terms(span, width, modes)
            accumulate(diagonal, mine[some] - span.start, test @ own)
            first, last = pair_starts[span.start], pair_starts[span.stop]
            blocks = np.zeros((last - first, width * modes, width * modes))
            if not diagonal_only:
                accumulate(blocks, pair_of_half[some] - first, test @ other)
            diagonal = self._complete(form, span, diagonal, modes)
            own_cells = np.arange(span.start, span.stop)
            diagonal = self._in_basis(diagonal, own_cells, own_cells, modes)
            blocks = self._in_basis(blocks, pair_cells[first:last], neighbours[first:last], modes)
            _write_rows(
                span.start, pair_starts, neighbours, sizes, row_starts, columns,
                diagonal, blocks, near, far,
            )  # fmt: skip
        return near, far

    def _allocate(self, per_row: Floats, rows: Ints) -> Csr:
        starts = offsets_of(np.repeat(per_row.astype(np.int64), rows))
        indices = np.empty(starts[-1], self.index_type)
        return starts.astype(self.index_type), indices, np.empty(starts[-1])

    def _face_terms(self, halves: Ints, width: int, modes: int) -> tuple[Floats, Floats, Floats]:
        """With a width of 1 the sum runs over columns too, which gives (B₁₁ + B₂₂)/2 = VᵀAV."""
        op = self.operator
        order = op.traces.shape[2]
        factors = np.empty((3, len(halves), 2 * order, 2, modes))
        _factors(halves, op.face_cells, op.face_numbers, op.traces, op.gradient, *factors)
        test, own, other = factors.reshape(3, len(halves), 4 * order // width, width * modes)
        test *= self.dt * width / 2
        return test.swapaxes(1, 2), own, other

    def _volume_terms(self, span: slice, width: int, modes: int) -> Floats:
        gradient = self.operator.gradient[span, :, :modes].swapaxes(2, 3)
        divergence = gradient.reshape(len(gradient), -1, width * modes)
        return (self.dt * width / 2 * divergence).swapaxes(1, 2) @ divergence

    def _complete(self, form: Form, span: slice, stiffness: Floats, modes: int) -> Floats:
        """The diagonal blocks with their mass and pins."""
        pins = self.dt * self.pins[span]
        if form is Form.PRESSURE:
            stiffness[:, 0, 0] += pins
            return stiffness
        mass = self.operator.mass_blocks(span)[:, :modes, :modes]
        if form is Form.ROW:
            blocks, coupling = stiffness, np.eye(2)
        else:
            blocks, coupling = np.zeros((len(mass), 4 * modes, 4 * modes)), DEVIATOR
            blocks[:, : 2 * modes, : 2 * modes] = blocks[:, 2 * modes :, 2 * modes :] = stiffness
            blocks[:, :: 3 * modes, :: 3 * modes] += pins[:, None, None] / 2
        by_component = blocks.reshape(len(mass), form.value, modes, form.value, modes)
        for c, d in np.argwhere(coupling):
            by_component[:, c, :, d] += coupling[c, d] * mass
        return blocks

    def _in_basis(self, blocks: Floats, rows: Ints, columns: Ints, modes: int) -> Floats:
        """The blocks as (block, component, mode, component, mode), in the unknowns' basis."""
        count, size = len(blocks), blocks.shape[1]
        if self.basis is not None:
            basis = self.basis[:, :modes, :modes]
            blocks = blocks.reshape(count, -1, modes) @ basis[columns]
            blocks = basis[rows, None].swapaxes(2, 3) @ blocks.reshape(count, -1, modes, size)
        return blocks.reshape(count, size // modes, modes, size // modes, modes)
