"""Brinkman's drag αu, with α = μ/K: in the cells, and in the weights of the faces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.dg.discretisation import Discretisation
from app.runtime.arrays import Floats

_STEEP = 4.0
"""A jump of α counts so many times. That cuts the error by a factor of three where the layer √K
is about what a cell resolves."""


class Drag(NamedTuple):
    """``mean`` is α on each cell, ghosts included, and ``resistivity`` is 1/K likewise.

    ``matrices`` take u to the projection of αu: None where α is constant on each cell, else one
    for all components, or one for the whole vector if it ``is_coupled``.
    """

    mean: Floats
    resistivity: Floats
    matrices: Floats | None = None
    is_coupled: bool = False

    def __call__(self, velocity: Floats) -> Floats:
        if self.matrices is None:
            return self.mean[: len(velocity), None, None] * velocity
        if not self.is_coupled:
            return velocity @ self.matrices
        columns = velocity.reshape(len(velocity), self.matrices.shape[2], 1)
        return (self.matrices @ columns).reshape(velocity.shape)

    def blocks(self, count: int, modes: int) -> Floats:
        """A symmetric matrix for one component on each owned cell; of a tangent, only the mean."""
        if self.matrices is None or self.is_coupled:
            return self.mean[:count, None, None] * np.eye(modes)
        return self.matrices


class Impedances(NamedTuple):
    """How firmly each side of a face holds û to its own velocity: τ = 1/w + α/γ, in ``sides``.

    Where the layer √K is thinner than a porous cell can resolve, free fluid beside it slips by √K/μ
    times its shear. The cell's own polynomials give the share C√K of that, and the face the rest:
    along the face, it keeps only the ``share`` of its impedance that allows so much.
    """

    sides: Floats
    share: Floats

    @classmethod
    def of(
        cls, dg: Discretisation, viscosity: Floats, compliance: Floats, drag: Drag
    ) -> Impedances:
        """For each cell's viscosity, ghosts included, and each face's w."""
        cells = dg.space.part.face_cells
        cells = np.where(cells < 0, cells[:, :1], cells)
        sides = viscosity[cells] / (viscosity[cells].mean(axis=1) * compliance)[:, None]
        drags = _STEEP * drag.mean[cells] - (_STEEP - 1) * drag.mean[cells].min(axis=1)[:, None]
        sides += drags / np.where(dg.gamma > 0, dg.gamma, np.inf)[:, None]
        thinness = np.sqrt(drag.resistivity)
        is_thin = thinness > dg.constants
        slips = np.zeros(len(thinness))
        slips[is_thin] = (thinness - dg.constants)[is_thin] / drag.mean[is_thin]
        slip = slips[cells].max(axis=1) * (is_thin[cells].sum(axis=1) == 1)
        return cls(sides, 1 / np.maximum(1, slip * sides.mean(axis=1)))
