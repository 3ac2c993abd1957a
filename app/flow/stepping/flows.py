"""What the two formulations of a flow share: its state and its data.

The state is the ``stress`` σ, the ``gradient`` g, the ``velocity`` u in P_{p-1} and û, the
``face_velocity``. They satisfy

    g = Jᵀû - Gᵀu - excess.

The ``excess`` is the mismatch that quadrature or recovery left in a starting state. Removed in one
short step it would swamp the pressure, so it fades over each cell's viscous time.
After a step, ``face_flux`` is what the scheme's flux through each boundary face has beyond σn.
"""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.flow.balance import Balance, face_fluxes
from app.flow.data import Data
from app.flow.level import PressureLevel
from app.flow.problem import Problem
from app.flow.stepping.schemes import State, Steps
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.runtime.petsc import event

DIVERGENCE_TOLERANCE = 1e-4
"""An initial velocity whose divergence is below this share of its gradient counts as solenoidal."""


class FlowSteps(Steps):
    """A formulation adds ``implicit``."""

    memory: tuple[str, ...] = ("velocity", "face_velocity", "excess")

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self._problem, self._calculus, self._pieces = problem, problem.calculus, problem.pieces
        self._space, self._recovery = problem.space, problem.recovery
        with collective(problem.comm):
            self._data = Data(problem.case, problem.calculus, problem.facts.profiles)
        self._level = PressureLevel(problem.calculus, problem.pieces)
        self._walls = np.flatnonzero(problem.faces_of("velocity", "inflow"))
        self._balance = Balance(problem, self._walls)
        owned = self._space.part.owned
        rates = 2 * problem.cell_viscosity * problem.constants[:owned] ** 2
        self._lasting = (problem.inertia / (problem.inertia + rates))[:, None, None]

    def _viscous_stress(self, gradient: Floats) -> Floats:
        """The projection of μg."""
        problem = self._problem
        if problem.case.formulation == "stress":
            return problem.operator.solve_mass(problem.case.density * gradient)
        viscous = problem.mixed.viscous
        return viscous.projected(viscous.mean[:, None, None] * gradient)

    def initial(self) -> State:
        problem, given = self._problem, self._problem.case.initial_velocity
        velocity, on_faces = self._calculus.vectors(), self._calculus.on_faces()
        with collective(problem.comm):
            if given is not None:
                velocity, on_faces = self._data.of_velocity(given)
        excess = self._calculus.weak_gradient(velocity, on_faces)
        gradient = tensors.deviator(excess.copy())
        excess -= gradient
        speeds = velocity[:, :, 0] * problem.constants[: len(velocity), None]
        squares = [np.vdot(a, a) for a in (tensors.trace(excess), gradient, speeds)]
        divergence, whole, noise = np.sqrt(problem.comm.allreduce(np.array(squares)))
        if divergence > DIVERGENCE_TOLERANCE * whole + 1e-10 * noise:
            excess[:] = 0
            if problem.case.exact is None and not problem.case.steady:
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

    def migrated(self, saved: State) -> State:
        """The first format gives g and the mean velocity, from which the rest is recovered.

        û is recovered too where the faces have changed.
        """
        if "face_velocity" in saved:
            return saved
        problem, calculus, space = self._problem, self._calculus, self._space
        gradient, low = saved["gradient"], saved.get("velocity")
        if low is None:
            low = self._recovery.velocity(gradient, saved["mean_velocity"][:, :, None])
            low = low[:, :, : space.lower] * space.lower_active[:, None]
        whole = self._recovery.completed(gradient, low)
        on_faces, edge = calculus.mean(whole), np.flatnonzero(~calculus.coupled)
        on_faces[edge] = calculus.on_sides(whole[:, :, : space.modes], edge)[:, 0]
        if "conserved" in saved:  # it is ρg, less the part of that which the walls give
            on_others = on_faces.copy()
            on_others[self._walls] = 0
            excess = calculus.weak_gradient(low, on_others)
            excess -= saved["conserved"] / problem.case.density
        else:
            excess = calculus.weak_gradient(low, on_faces) - gradient
        return {
            "stress": saved["stress"],
            "gradient": gradient,
            "velocity": low,
            "face_velocity": on_faces,
            "excess": excess,
        }

    def data(self, time: float) -> tuple[Floats, Floats]:
        with event("Loads"), collective(self._problem.comm):
            return self._data.inside(time), self._data.boundary(time)

    def _loads(self, time: float) -> tuple[Floats, Floats, Floats]:
        """The force and the boundary data without the pressure's affine part, and that part."""
        force, boundary = self.data(time)
        if not self._problem.has("div_stress") and (flux := self._net_flux(boundary, self._walls)):
            raise InputError(
                f"the boundary velocity has a net flux of {abs(flux):.6g} "
                f"{'out of' if flux > 0 else 'into'} a closed domain at t = {time:.6g}; balance "
                "inflow and outflow, or give an outlet -bc_NAME_traction 0,0"
                + "; the sample does not percolate to an opening"
                * self._problem.has("traction")
            )
        if not self._problem.has("div_stress"):
            self.warnings += self._balance.warnings(boundary, time)
        return force, boundary, self._level.remove(force, boundary)

    def _net_flux(self, on_faces: Floats, faces: Ints) -> float:
        """What a velocity on some boundary faces lets out of a closed piece, if that matters."""
        return self._pieces.imbalance(*face_fluxes(self._problem, on_faces, faces))

    def check(self, time: float) -> None:
        self._loads(time)

    def _split(self, force: Floats) -> tuple[Floats, Floats]:
        """A force's modes up to degree p - 1, and f_high."""
        low = force[:, :, : self._space.lower] * self._space.lower_active[:, None]
        return low, force * self._recovery.high[:, None]

    def _less_excess(self, tensor: Floats, history: State) -> Floats:
        """Take what lasts of the excess out of a gradient, in place, and return it."""
        excess = self._lasting * history["excess"]
        tensor -= excess
        return excess
