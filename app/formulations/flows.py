"""What the two formulations of a flow share: its state and its data.

The state is the ``stress`` σ, the ``gradient`` g, the ``velocity`` u in P_{p-1} and û, the
``face_velocity``. They satisfy

    g = Jᵀû - Gᵀu - excess.

The ``excess`` is the mismatch that quadrature or recovery left in a starting state. Removed in one
short step it would swamp the pressure, so it fades over each cell's viscous time.
After a step, ``face_flux`` is what the scheme's flux through each boundary face has beyond σn.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from app.case.conditions import Wall
from app.dg import tensors
from app.dg.state import Layout, State
from app.formulations.base import Formulation
from app.physics.data import projected_velocity
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.collective import collective

DIVERGENCE_TOLERANCE = 1e-4
"""An initial velocity whose divergence is below this share of its gradient counts as solenoidal."""


class Flow(Formulation):
    layouts = {
        "stress": Layout("cells", 0),
        "gradient": Layout("cells", 0),
        "velocity": Layout("cells", -1),
        "excess": Layout("cells"),
        "face_velocity": Layout("faces"),
        "face_flux": Layout("faces"),
    }
    memory: tuple[str, ...] = ("velocity", "face_velocity", "excess")

    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        self._walls = np.flatnonzero(model.domain.faces_of(Wall))

    @abstractmethod
    def _viscous_stress(self, gradient: Floats) -> Floats:
        """The projection of μg."""

    def initial(self) -> State:
        model, calculus, given = self.model, self.dg.calculus, self.model.case.initial_velocity
        velocity, on_faces = calculus.vectors(), calculus.on_faces()
        with collective(model.comm):
            if given is not None:
                velocity, on_faces = projected_velocity(calculus, given)
        excess = calculus.weak_gradient(velocity, on_faces)
        gradient = tensors.deviator(excess.copy())
        excess -= gradient
        speeds = velocity[:, :, 0] * model.dg.constants[: len(velocity), None]
        squares = [np.vdot(a, a) for a in (tensors.trace(excess), gradient, speeds)]
        divergence, whole, noise = np.sqrt(model.comm.allreduce(np.array(squares)))
        if divergence > DIVERGENCE_TOLERANCE * whole + 1e-10 * noise:
            excess[:] = 0
            if model.case.exact is None and not model.case.has_steady_flow:
                self.warnings.append(
                    "the initial velocity is not divergence-free; the first step projects it"
                )
        return {
            "stress": self._viscous_stress(gradient),
            "gradient": gradient,
            "velocity": velocity,
            "face_velocity": on_faces,
            "excess": excess,
        }

    def completed(self, saved: State) -> State:
        """The first format gives g and the mean velocity, from which the rest is recovered.

        û is recovered too where the faces or the cells have changed.
        """
        if "face_velocity" in saved:
            return saved
        model, calculus, space = self.model, self.dg.calculus, self.dg.space
        gradient, low = saved["gradient"], saved.get("velocity")
        if low is None:
            low = self.dg.recovery.velocity(gradient, saved["mean_velocity"][:, :, None])
            low = low[:, :, : space.lower] * space.lower_active[:, None]
        whole = self.dg.recovery.completed(gradient, low)
        on_faces, edge = calculus.mean(whole), np.flatnonzero(~calculus.coupled)
        on_faces[edge] = calculus.on_boundary(whole[:, :, : space.modes], edge)
        if "conserved" in saved:  # it is ρg, less the part of that which the walls give
            on_others = on_faces.copy()
            on_others[self._walls] = 0
            excess = calculus.weak_gradient(low, on_others)
            excess -= saved["conserved"] / model.case.density
        else:
            excess = calculus.weak_gradient(low, on_faces) - gradient
        return {
            "stress": saved["stress"],
            "gradient": gradient,
            "velocity": low,
            "face_velocity": on_faces,
            "excess": excess,
        }

    def _split(self, force: Floats) -> tuple[Floats, Floats]:
        """A force's modes up to degree p - 1, and f_high."""
        low = force[:, :, : self.dg.space.lower] * self.dg.space.lower_active[:, None]
        return low, force * self.dg.recovery.high[:, None]

    def _excess(self, history: State) -> Floats:
        """What lasts of the excess."""
        viscosity = self.model.viscosity
        rates = 2 * viscosity * self.dg.constants[: len(viscosity)] ** 2
        return (self.inertia / (self.inertia + rates))[:, None, None] * history["excess"]
