"""The Reynolds number of a flow, and whether a Stokes flow may neglect its inertia.

    Re = ρ U L/μ

U is the root mean square speed, L the hydraulic diameter, and μ the harmonic mean of the viscosity.
A large Re alone does no harm: the flow in a straight channel has no convection at all. So the
warning rests on the neglected term itself, as the stress ρ |(u·∇)u| ℓ over the viscous one, where
ℓ = |u|/|∇u| is the length over which the flow varies.
"""

from __future__ import annotations

import numpy as np

from app.flow.problem import Problem
from app.flow.stepping.schemes import State

_MATTERS = 0.3


class Inertia:
    """``worst`` is the largest ratio of the two stresses so far, with its Re. Collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.worst = problem, [0.0, 0.0]
        self._measures = problem.part.measures[: problem.part.owned]

    def _numbers(self, state: State) -> list[float]:
        problem, velocity, d = self._problem, state["velocity"], self._problem.part.dimension
        viscosity = problem.viscosity_in(state)
        gradient = state["gradient"][:, :, 0]
        term = np.einsum("cij,cj->ci", gradient.reshape(-1, d, d), velocity[:, :, 0])
        term /= np.sqrt(self._measures)[:, None]
        sums = [
            *(np.vdot(a, a) for a in (velocity, gradient, term)),
            self._measures @ (1 / viscosity),
        ]
        means = problem.comm.allreduce(np.array(sums)) / problem.facts.measure
        (speed, shear, convection), slowness = np.sqrt(means[:3]), problem.case.density * means[3]
        shear = max(shear, speed / problem.width, 1e-150)
        ratio = slowness * (convection / shear) * (speed / shear)
        return [float(ratio), float(slowness * speed * problem.width)]

    def reynolds(self, state: State) -> float:
        return self._numbers(state)[1]

    def record(self, state: State) -> None:
        """Take note of a step, if it is one of a Stokes flow."""
        if self._problem.case.is_flow and not self._problem.case.convection:
            self.worst = max(self.worst, self._numbers(state))

    def warnings(self) -> list[str]:
        ratio, reynolds = self.worst
        if ratio < _MATTERS or self._problem.case.convection:
            return []
        return [
            f"inertia would matter in this flow: at a Reynolds number of {reynolds:.3g}, the "
            f"convection that the Stokes equations leave out is {ratio:.2g} times the viscous "
            "force; -convection includes it"
        ]
