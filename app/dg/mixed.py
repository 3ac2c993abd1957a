"""The mixed formulation: one implicit step of length k for the stress X and the velocity u.

    dev X/μ + Gᵀu - Jᵀû = 0                       û = W(u + s u_high) - s w j - e
    GΣ - Wᵀj - (ρ/k) u = -(ρ/k) u_history - f     j = JΣ - g_N

û is the velocity on the faces, and e is what the history and the data add to it. Each face has
the weight s = 1/(1 + ρw/(kγ)), so that the step's penalty sw is the paper's kγ/ρ at a small step
and w at a large one. ``app.dg.viscous`` defines X and Σ. A drag α adds to ρ/k in the second
equation, and ``app.dg.drag`` has what it does to the faces.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from app.dg import tensors
from app.dg.discretisation import Discretisation
from app.dg.drag import Drag, Impedances
from app.dg.viscous import Viscous
from app.runtime.arrays import Floats


def fading(penalty: Floats, compliance: Floats, inertia: float) -> Floats:
    """s, from γ, w and ρ/k. It is 0 on a face with no penalty."""
    return penalty / (penalty + inertia * compliance + (penalty == 0))


class MixedOperator:
    """The left-hand sides, for the ``inertia`` ρ/k, which is 0 for a steady flow. Collective.

    In e, the history has the weight ``memory`` and f_high the weight ``delay``. The latter takes
    the W of ``even``, which knows no drag.
    """

    def __init__(self, dg: Discretisation, inertia: float, viscous: Viscous) -> None:
        self.dg, self.space, self.inertia, self.viscous = dg, dg.space, inertia, viscous
        self.calculus = self.even = dg.calculus.weighted(viscous.everywhere)
        compliance = dg.recovery.compliance(dg.constants, viscous.everywhere)
        gamma = np.where(dg.calculus.coupled, dg.gamma, 1.0)
        impedance, share = 1 / compliance, np.ones(len(gamma))
        if viscous.drag is not None:
            sides, share = Impedances.of(dg, viscous.everywhere, compliance, viscous.drag)
            self.calculus, impedance = (
                dg.calculus.weighted(sides, share),
                share * sides.mean(axis=1),
            )
        self.penalty = dg.calculus.coupled / (impedance + inertia / gamma)
        self.fade, self.delay = share * self.penalty / compliance, share * self.penalty / gamma
        self.normal_penalty = share * self.penalty
        self.memory = inertia * self.penalty / gamma

    @property
    def resistance(self) -> Floats:
        """ρ/k + α on each owned cell."""
        count, drag = len(self.viscous.mean), self.viscous.drag
        return self.inertia + (np.zeros(count) if drag is None else drag.mean[:count])

    def with_tangent(self, matrices: Floats, drag: Drag | None = None) -> MixedOperator:
        """The same weights on the faces, with other viscous ``matrices`` and another ``drag``."""
        other = copy.copy(self)
        other.viscous = copy.copy(self.viscous)
        other.viscous.matrices, other.viscous.drag = matrices, drag or self.viscous.drag
        return other

    def face_velocity(self, *fields: Floats, extra: Floats | None = None, **more: Any) -> Floats:
        """As ``apply``, but it returns û."""
        jumps, means = self.calculus.on_faces(), self.calculus.on_faces()
        self.apply(*fields, extra=extra, jumps=jumps, means=means, **more)
        means -= self.penalty[:, None, None] * jumps
        return means if extra is None else means - extra

    def apply(
        self,
        unknown: Floats,
        velocity: Floats,
        tensor: Floats | None = None,
        vector: Floats | None = None,
        *,
        scale: float = 1.0,
        traction: Floats | None = None,
        extra: Floats | None = None,
        viscous: Floats | None = None,
        stress: Floats | None = None,
        **faces: Floats,
    ) -> Floats:
        """Set ``tensor`` to ``scale`` times the first equation, and ``vector`` to the second.

        ``traction`` is g_N and ``extra`` is e. ``viscous`` is the projection of μg, if that is not
        linear. A ``stress`` adds to Σ, which is returned. ``faces`` may ask for the ``jumps`` j and
        the ``means`` W(u + s u_high).
        """
        flux, surplus = self.viscous.flux(unknown, viscous)
        flux = flux if stress is None else flux + stress
        if surplus is not None:
            traction = surplus if traction is None else traction + surplus
        weights = scale * self.viscous.fluidity
        self.calculus.sweep(
            flux, velocity, recovered=(unknown, self.dg.recovery.matrices, self.viscous.fluidity),
            penalty=self.penalty, fade=self.fade, given=traction, extra=extra, tensor=tensor,
            vector=vector, scale=scale, mass=weights if flux is unknown else None,
            jumps=faces.get("jumps"), means=faces.get("means"),
        )  # fmt: skip
        if tensor is not None and flux is not unknown:
            tensor += tensors.deviator(weights[:, None, None] * unknown)
        if vector is not None and self.inertia:
            vector -= self.inertia * velocity
        if vector is not None and self.viscous.drag is not None:
            vector -= self.viscous.drag(velocity)
        return flux
