"""The Reynolds number of a flow, and whether a Stokes flow may neglect its inertia.

    Re = ρ U L/μ

U is the root mean square speed, L the hydraulic diameter, and μ the harmonic mean of the viscosity.
A large Re alone does no harm: the flow in a straight channel has no convection at all. So the
warning rests on the neglected term itself, as the stress ρ |(u·∇)u| ℓ over the viscous one, where
ℓ = |u|/|∇u| is the length over which the flow varies.
"""

from __future__ import annotations

import numpy as np

from app.dg.state import State
from app.physics.model import Model

_MATTERS = 0.3


class Inertia:
    """``worst`` is the largest ratio of the two stresses so far, with its Re. Collective."""

    def __init__(self, model: Model) -> None:
        self._model, self.worst = model, [0.0, 0.0]
        self._measures = model.domain.part.measures[: model.domain.part.owned]

    def _numbers(self, state: State) -> list[float]:
        model, velocity, d = self._model, state["velocity"], self._model.domain.part.dimension
        viscosity = model.viscosity_in(state)
        gradient = state["gradient"][:, :, 0]
        term = np.einsum("cij,cj->ci", gradient.reshape(-1, d, d), velocity[:, :, 0])
        term /= np.sqrt(self._measures)[:, None]
        if (
            model.porous is not None
        ):  # where the drag holds the flow, the viscous force is no measure
            term *= model.porous.resolved[:, None]
        sums = [
            *(np.vdot(a, a) for a in (velocity, gradient, term)),
            self._measures @ (1 / viscosity),
        ]
        means = model.comm.allreduce(np.array(sums)) / model.domain.facts.measure
        (speed, shear, convection), slowness = np.sqrt(means[:3]), model.case.density * means[3]
        shear = max(shear, speed / model.domain.facts.width, 1e-150)
        ratio = slowness * (convection / shear) * (speed / shear)
        return [float(ratio), float(slowness * speed * model.domain.facts.width)]

    def reynolds(self, state: State) -> float:
        return self._numbers(state)[1]

    def record(self, state: State) -> None:
        """Take note of a step, if it is one of a Stokes flow."""
        if self._model.case.is_flow and not self._model.case.convection:
            self.worst = max(self.worst, self._numbers(state))

    def warnings(self) -> list[str]:
        ratio, reynolds = self.worst
        if ratio < _MATTERS or self._model.case.convection:
            return []
        return [
            f"inertia would matter in this flow: at a Reynolds number of {reynolds:.3g}, the "
            f"convection that the Stokes equations leave out is {ratio:.2g} times the viscous "
            "force; -convection includes it"
        ]
