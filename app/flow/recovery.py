"""Velocity, pressure and the other fields that follow from the pseudo-stress."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from app.dg.operator import Operator
from app.dg.space import mode_count, spans
from app.flow.stepping import State
from app.runtime.arrays import Floats, Ints
from app.runtime.petsc import event


class Recovery:
    """Solves (∇u, ∇v) = (dev σ/μ, ∇v) in P_{p+1} on each cell, with the mean that was advanced."""

    def __init__(self, operator: Operator, density: float) -> None:
        self.operator, self.density = operator, density

    @cached_property
    def _inverse_gradient(self) -> Floats:
        """Least-squares inverses of the gradient: (cell, direction and mode, velocity mode - 1)."""
        space = self.operator.space
        count = mode_count(space.degree + 1) - 1
        out = np.empty((space.part.owned, 2 * space.modes, count))
        for span in spans(len(out), 10_000 // count):
            used = np.arange(count) < mode_count(space.degrees[span, None] + 1) - 1
            gradient = space.derivatives(space.degree + 1, span)[0][..., 1:]
            gradient = gradient.reshape(len(used), -1, count) * used[:, None]
            normal = gradient.swapaxes(1, 2) @ gradient + np.eye(count) * ~used[:, None]
            out[span] = gradient @ np.linalg.inv(normal)
        return out

    def velocity(self, gradient: Floats, means: Floats) -> Floats:
        """The velocity's coefficients, (cells, 2, modes of degree p + 1)."""
        with event("Recovery"):
            rows = gradient.reshape(len(gradient), 2, 2 * gradient.shape[2])
            return np.concatenate([means[:, :, None], rows @ self._inverse_gradient], axis=2)


class Fields:
    """The fields of one time level on this rank's own cells. Nothing here communicates."""

    def __init__(self, recovery: Recovery, state: State, is_flow: bool) -> None:
        self._recovery, self._state, self.is_flow = recovery, state, is_flow
        self.stress = state.stress

    @cached_property
    def gradient(self) -> Floats:
        """The coefficients of ∇u = dev σ/μ."""
        return self._recovery.operator.mass_times(self.stress) / self._recovery.density

    @cached_property
    def velocity(self) -> Floats:
        """The coefficients of u; meaningful for a flow only."""
        return self._recovery.velocity(self.gradient, self._state.mean_velocity)

    def at(self, cells: Ints, points: Floats) -> dict[str, Floats]:
        """Every field at ``points[i, q]`` in ``cells[i]``, with any components on the last axis.

        The keys are ``stress``, ``cauchy_stress`` (11, 12, 21, 22), ``pressure``, ``vorticity``
        and, for a flow, ``velocity``.
        """
        space = self._recovery.operator.space
        stress = space.evaluate(self.stress, cells, points)
        pressure = -(stress[0] + stress[3]) / 2
        cauchy = stress + stress[[0, 2, 1, 3]]
        cauchy[::3] += pressure
        spin = self.gradient[:, 2:3] - self.gradient[:, 1:2]
        fields = {
            "stress": np.moveaxis(stress, 0, -1),
            "cauchy_stress": np.moveaxis(cauchy, 0, -1),
            "pressure": pressure,
            "vorticity": space.evaluate(spin, cells, points)[0],
        }
        if self.is_flow:
            fields["velocity"] = np.moveaxis(space.evaluate(self.velocity, cells, points), 0, -1)
        return fields
