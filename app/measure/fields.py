"""Velocity, pressure and the other fields that follow from a state."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from app.dg import tensors
from app.dg.operator import weighted
from app.dg.state import State
from app.physics.carried import scalars_at
from app.physics.model import Model
from app.physics.polymer.material import EXTRA, STRESS, Material
from app.physics.polymer.models import Conformation
from app.runtime.arrays import Floats, Ints

CURL_AXES = {2: ([0], [1]), 3: ([1, 2, 0], [2, 0, 1])}
"""The components i and j of each a_i b_j - a_j b_i in a cross product."""


def shear_rate(gradient: Floats) -> Floats:
    """√(2 D:D), from the values (components, ...) of ∇u."""
    twice = gradient + tensors.transposed(gradient[None])[0]
    return np.sqrt(np.einsum("c...,c...->...", twice, twice) / 2)


class Fields:
    """The fields of one time level on this rank's own cells. Nothing here communicates."""

    def __init__(self, model: Model, state: State) -> None:
        self._model, self.state, self.is_flow = model, state, model.case.is_flow
        self.stress = state["stress"]

    @cached_property
    def gradient(self) -> Floats:
        """The coefficients of ∇u = dev σ/μ."""
        if self.is_flow:
            return self.state["gradient"]
        model = self._model
        scaled = weighted(model.dg.space, model.matrices, self.stress)
        return tensors.deviator(scaled) / model.case.density

    @cached_property
    def velocity(self) -> Floats:
        """The coefficients of u up to degree p + 1; only a flow has them."""
        return self._model.recovered(self.state)

    def stresses_at(self, cells: Ints, points: Floats) -> dict[str, Floats]:
        """The part of ``at`` that needs only the stress."""
        space = self._model.dg.space
        stress = space.evaluate(self.stress, cells, points)[None]
        cauchy = stress + tensors.transposed(tensors.deviator(stress.copy()))
        found = {"stress": stress[0], "cauchy_stress": cauchy[0]}
        if self._model.case.polymer:
            names = "gradient", EXTRA, STRESS
            gradient, extra, own = (space.evaluate(self.state[n], cells, points) for n in names)
            found["stress"] = stress[0] - self._model.fluid.lent * gradient
            found |= {"cauchy_stress": cauchy[0] + extra, STRESS: own}
        found = {name: np.moveaxis(values, 0, -1) for name, values in found.items()}
        return found | {"pressure": -tensors.trace(stress)[0] / space.dimension}

    def at(self, cells: Ints, points: Floats) -> dict[str, Floats]:
        """Every field at ``points[i, q]`` in ``cells[i]``, with any components on the last axis.

        The keys are ``stress`` and ``cauchy_stress`` (row by row), ``pressure``, ``vorticity`` (a
        vector in 3D) and, for a flow, ``velocity``, ``shear_rate``, ``viscosity`` and each scalar.
        A polymer adds ``polymer_stress`` and ``polymer_stretch``; ``stress`` and ``viscosity`` are
        then the solvent's.
        """
        space, fields = self._model.dg.space, self.stresses_at(cells, points)
        d, gradient = space.dimension, space.evaluate(self.gradient, cells, points)
        i, j = np.array(CURL_AXES[d])
        spin = gradient[d * j + i] - gradient[d * i + j]
        fields["vorticity"] = spin[0] if d == 2 else np.moveaxis(spin, 0, -1)
        if self.is_flow:
            fields["velocity"] = np.moveaxis(space.evaluate(self.velocity, cells, points), 0, -1)
            rate = fields["shear_rate"] = shear_rate(gradient)
            fluid = self._model.fluid.among(self.state)
            fields["viscosity"] = fluid.shown_viscosity(cells, points, rate) - fluid.lent
        if polymer := self._model.case.polymer:
            material = Material(polymer, d)
            values = space.evaluate(self.state[material.name], cells, points)
            fields["polymer_stretch"] = Conformation(material.model, d, values).stretch()
        names = (scalar.name for scalar in self._model.case.scalars)
        fields |= scalars_at(None, names, space, self.state, cells, points)
        return fields
