"""A case's polymer at points, and the part of its viscosity that the scheme takes as its own."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.case.polymer import Polymer
from app.dg.space import Space, coordinates
from app.domain.labels import place
from app.expressions.fields import Field
from app.physics.polymer.models import MODELS, component_count
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

STRESS, EXTRA, INLET, RATE = "polymer_stress", "polymer_extra", "polymer_inlet", "polymer_rate"
"""The fields of a state: τ, what that adds to the scheme's stress, ψ at inlets, and ∂ψ/∂t."""


def _checked(field: Field, points: Floats, may_vanish: bool) -> Floats:
    values = field(*coordinates(points))[0]
    for at in np.argwhere(values < 0 if may_vanish else values <= 0)[:1]:
        raise InputError(
            f"{field.name} is {values[tuple(at)]:g} at {place(points[tuple(at)][None])}; it must "
            + ("not be negative" if may_vanish else "be positive")
        )
    return values


class Material:
    """A state has ψ, with ``count`` components, under its ``name``. Nothing here communicates."""

    def __init__(self, polymer: Polymer, dimension: int) -> None:
        self._polymer, self.model = polymer, MODELS[polymer.model](polymer.parameter)
        self.count = component_count(self.model, dimension)
        self.name = "polymer_log_tension" if self.model.leaves_the_plane else "polymer_logarithm"

    def viscosity(self, points: Floats) -> Floats:
        return _checked(self._polymer.viscosity, points, may_vanish=True)

    def time(self, points: Floats) -> Floats:
        return _checked(self._polymer.time, points, may_vanish=False)


def felt_viscosity(case: Case, space: Space) -> float:
    """The least, on this rank, of the viscosity μ_p k/(λ + k) that a step of length k feels."""
    if case.polymer is None:
        return 0.0
    material, least = Material(case.polymer, space.dimension), np.inf
    rate = 0.0 if case.steady else 2 / case.dt
    for chunk in space.chunks(extra=-1):
        felt = material.viscosity(chunk.points) / (1 + rate * material.time(chunk.points))
        least = min(least, felt.min())
    return float(least)


def lent_viscosity(felt: float, solvent: float) -> float:
    """μ_a. Fine ripples feel only the solvent, and grow under the penalties of a much stiffer
    fluid; so it is bounded by the solvent's viscosity."""
    return min(felt, 0.75 * solvent)
