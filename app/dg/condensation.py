"""An H(div) operator that is spectrally equivalent to K, and condenses onto the faces.

Without its two consistency terms, K = (ρ/μ) mass + Δt B becomes D + JᵀJ, where D is block diagonal
and J gives the jumps of one tensor row, times √(Δt γ). By the Woodbury identity

    (D + JᵀJ)⁻¹ = D⁻¹ - G S⁻¹ Gᵀ,    G = D⁻¹Jᵀ,    S = I + J D⁻¹ Jᵀ.

S has p + 1 unknowns on each face, against (p + 1)(p + 2) on each cell for K, and thinner
separators.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.dg.operator import Operator
from app.dg.space import spans
from app.runtime.arrays import Bools, Floats, Ints


class Condensed(NamedTuple):
    """Cells with equally many coupled ``faces``, and their blocks of D⁻¹, G and S - I."""

    cells: Ints
    faces: Ints
    inverse: Floats
    lift: Floats
    schur: Floats


def condense(
    operator: Operator, dt: float, basis: Floats | None, turned: Bools
) -> Iterator[Condensed]:
    """The blocks of all owned cells, with zeros in the modes that a cell lacks.

    ``basis``, if given, expresses the modes of the unknowns in the orthonormal ones. The
    ``turned`` faces run the other way on the rank that numbers them, which negates their odd modes.
    """
    space, modes = operator.space, operator.space.modes
    halves, starts = operator.coupled_sides()
    counts = np.diff(starts)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for span in spans(len(alike), 100_000 // (2 * modes + count * (space.degree + 1)) ** 2):
            cells = alike[span]
            faces, sides = np.divmod(halves[starts[cells, None] + np.arange(count)], 2)
            scale = (1 - 2 * sides) * np.sqrt(dt * operator.penalty[faces])
            normals = space.part.face_normals[faces] * scale[..., None]
            jumps = operator.traces[faces, sides][:, :, :, None] * normals[:, :, None, :, None]
            jumps[turned[faces], 1::2] *= -1
            jumps = jumps.reshape(len(cells), count * (space.degree + 1), 2 * modes)

            divergence = operator.gradient[cells].swapaxes(2, 3).reshape(len(cells), -1, 2 * modes)
            block = (dt * divergence).swapaxes(1, 2) @ divergence
            mass = operator.mass_blocks(cells)
            block[:, :modes, :modes] += mass
            block[:, modes:, modes:] += mass
            used = np.tile(space.active[cells], 2)
            used = used[:, None] & used[:, :, None]
            inverse = np.linalg.inv(np.where(used, block, np.eye(2 * modes))) * used
            inverse = (inverse + inverse.swapaxes(1, 2)) / 2
            lift = inverse @ jumps.swapaxes(1, 2)
            schur = jumps @ lift
            if basis is not None:
                change = np.zeros_like(block)
                change[:, :modes, :modes] = change[:, modes:, modes:] = np.linalg.inv(basis[cells])
                inverse, lift = change @ inverse @ change.swapaxes(1, 2), change @ lift
            yield Condensed(cells, faces, inverse, lift, schur)
