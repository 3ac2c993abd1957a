"""An H(div) operator that is spectrally equivalent to K, and condenses onto the faces.

Without its two consistency terms, K = (ρ/μ) mass + Δt B becomes D + JᵀJ, where D is block diagonal
and J gives the jumps of one tensor row, times √(Δt γ). By the Woodbury identity

    (D + JᵀJ)⁻¹ = D⁻¹ - G S⁻¹ Gᵀ,    G = D⁻¹Jᵀ,    S = I + J D⁻¹ Jᵀ.

In 2D S has p + 1 unknowns on each face, against (p + 1)(p + 2) on each cell for K, and thinner
separators.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from app.dg.assembly.rows import sides_by_cell
from app.dg.operator import Operator
from app.dg.space import spans
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit

DIVERGENCE_WEIGHT, JUMP_WEIGHT = 1.25, 1.8
"""The two terms that are kept stand in for the dropped ones too; these weights iterate least."""


@fast_jit
def _to_faces(starts: Ints, slots: Ints, lift: Floats, rows: Floats, out: Floats) -> None:
    for cell in range(len(rows)):
        for h in range(starts[cell], starts[cell + 1]):
            for k in range(lift.shape[1]):
                for r in range(rows.shape[1]):
                    total = 0.0
                    for m in range(lift.shape[2]):
                        total += lift[h, k, m] * rows[cell, r, m]
                    out[slots[h], k, r] += total


@fast_jit
def _from_faces(starts: Ints, slots: Ints, lift: Floats, values: Floats, rows: Floats) -> None:
    for cell in range(len(rows)):
        for h in range(starts[cell], starts[cell + 1]):
            for k in range(lift.shape[1]):
                for r in range(rows.shape[1]):
                    value = values[slots[h], k, r]
                    for m in range(lift.shape[2]):
                        rows[cell, r, m] -= lift[h, k, m] * value


class Condensation:
    """D⁻¹ and G on the owned cells, filled while ``schur_blocks`` is consumed.

    Values on faces are arrays (slot, face mode, tensor row), and face f has the slot ``slots[f]``.
    """

    def __init__(self, operator: Operator, slots: Ints) -> None:
        space = self._space = operator.space
        self._operator, width = operator, space.dimension * space.modes
        self._halves, self._starts = sides_by_cell(operator.calculus, operator.calculus.coupled)
        self._slots = slots[self._halves // 2]
        self._inverse = np.empty((space.part.owned, width, width))
        self._lift = np.empty((len(self._halves), space.face_modes, width))

    def schur_blocks(self, dt: float, basis: Floats | None) -> Iterator[tuple[Ints, Floats]]:
        """For some cells with equally many coupled faces: those faces, and their blocks of S - I.

        ``basis``, if given, expresses the modes of the unknowns in the orthonormal ones.
        """
        operator, counts = self._operator, np.diff(self._starts)
        order, width = self._lift.shape[1:]
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for span in spans(len(alike), 100_000 // (width + count * order) ** 2):
                cells = alike[span]
                places = self._starts[cells, None] + np.arange(count)
                faces, sides = np.divmod(self._halves[places], 2)
                scale = (1 - 2 * sides) * np.sqrt(JUMP_WEIGHT * dt * operator.penalty[faces])
                normals = self._space.part.face_normals[faces] * scale[..., None]
                traces = operator.calculus.traces[2 * faces + sides].dense(self._space.modes, order)
                traces = traces.reshape(*faces.shape, self._space.modes, order).swapaxes(2, 3)
                jumps = traces[:, :, :, None] * normals[:, :, None, :, None]
                jumps = jumps.reshape(len(cells), count * order, width)
                inverse = self._cell_inverses(cells, dt)
                lift = jumps @ inverse
                yield faces, lift @ jumps.swapaxes(1, 2)
                if basis is not None:
                    identity = np.eye(self._space.dimension)
                    change = np.kron(identity, np.linalg.inv(basis[cells])).swapaxes(1, 2)
                    inverse, lift = change.swapaxes(1, 2) @ inverse @ change, lift @ change
                self._inverse[cells] = inverse
                self._lift[places] = lift.reshape(len(cells), count, order, width)

    def _cell_inverses(self, cells: Ints, dt: float) -> Floats:
        """The blocks of D⁻¹, with zeros in the modes that a cell lacks."""
        d, modes = self._space.dimension, self._space.modes
        slopes = self._operator.calculus.gradient[cells].dense(modes * d, self._space.lower)
        slopes = (
            slopes.reshape(len(cells), modes, d, -1)
            .swapaxes(1, 2)
            .reshape(len(cells), d * modes, -1)
        )
        block = (DIVERGENCE_WEIGHT * dt * slopes) @ slopes.swapaxes(1, 2)
        block += np.kron(np.eye(d), self._operator.mass_blocks(cells))
        used = np.tile(self._space.active[cells], d)
        used = used[:, None] & used[:, :, None]
        inverse = np.linalg.inv(np.where(used, block, np.eye(d * modes))) * used
        return (inverse + inverse.swapaxes(1, 2)) / 2

    def to_faces(self, field: Floats, out: Floats) -> None:
        """Add Gᵀ times each row of a tensor field to ``out``."""
        _to_faces(self._starts, self._slots, self._lift, self._rows(field), out)

    def to_cells(self, field: Floats, values: Floats) -> Floats:
        """D⁻¹ ``field`` - G ``values``, row by row."""
        rows = self._rows(field) @ self._inverse
        _from_faces(self._starts, self._slots, self._lift, values, rows)
        return rows.reshape(field.shape)

    def _rows(self, field: Floats) -> Floats:
        return field.reshape(len(field), self._space.dimension, self._inverse.shape[1])
