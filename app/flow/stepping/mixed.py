"""A flow's step in the mixed formulation of ``app.dg.mixed``, where on a coupled face

    e = (1 - s)(W u_history - û_history) - (sw/γ) W f_high,

and on a face with a given velocity e = -u_D. The solver finds the change from u_history.

Convection is part of f, and explicit: it takes the recovered velocity, which the state keeps as
``carried``, extrapolated to the new time. The matrix does not change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.dg import tensors
from app.dg.convection import Convection
from app.flow.problem import Problem
from app.flow.stepping.courant import StepGuard
from app.flow.stepping.flows import FlowSteps
from app.flow.stepping.schemes import State
from app.runtime.arrays import Floats
from app.runtime.petsc import event
from app.solvers.mixed.solver import MixedSolver


class Load(NamedTuple):
    """The force up to degree p - 1, g_N and e."""

    force: Floats
    traction: Floats
    extra: Floats


class MixedSteps(FlowSteps):
    solver: MixedSolver

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._guard: StepGuard | None = None
        if problem.case.convection:
            self._convection = Convection(self._recovery, self._walls)
            if not problem.case.steady:
                self._guard, self.extrapolated = StepGuard(problem), ("carried",)

    def _with_carried(self, state: State) -> State:
        if self._guard is None:
            return state
        return state | {"carried": self._recovery.velocity(state["gradient"], state["velocity"])}

    def initial(self) -> State:
        return self._with_carried(super().initial())

    def migrated(self, saved: State) -> State:
        state = {name: saved[name] for name in saved if name not in ("carried", "viscosity")}
        state = self._with_carried(super().migrated(state))
        return state | {name: saved[name] for name in self.extrapolated if name in saved}

    def _convected(self, velocity: Floats, boundary: Floats) -> Floats:
        """The force -ρ(u·∇)u."""
        with event("Convection"):
            return -self._problem.case.density * self._convection(velocity, boundary)

    def _loads_with_convection(self, time: float, expected: State) -> tuple[Floats, Floats, Floats]:
        force, boundary, level = self._loads(time)
        if self._guard is not None:
            force += self._convected(expected["carried"], boundary)
        return force, boundary, level

    def review(self, state: State, time: float, expected: State) -> None:
        if self._guard is not None:
            self._guard.check(state, time, expected)

    def _spread(self, force: Floats) -> tuple[Floats, Floats]:
        """A force's modes up to degree p - 1, and what its higher ones add to e."""
        operator, calculus, (low, high) = self._problem.mixed, self._calculus, self._split(force)
        if not self._problem.comm.allreduce(int(high.any())):
            return low, calculus.on_faces()
        lag = operator.penalty / np.where(calculus.coupled, operator.gamma, 1.0)
        return low, -lag[:, None, None] * calculus.mean(high)

    def _load(self, history: State, force: Floats, boundary: Floats) -> Load:
        operator, calculus = self._problem.mixed, self._calculus
        low, extra = self._spread(force)
        if operator.inertia:
            memory = calculus.mean(history["velocity"]) - history["face_velocity"]
            extra += (1 - operator.fade[:, None, None]) * calculus.without_normal(memory)
        extra[self._walls] = -boundary[self._walls]
        return Load(low, boundary, extra)

    def implicit(self, history: State, time: float, expected: State) -> State:
        force, boundary, level = self._loads_with_convection(time, expected)
        load, around = self._load(history, force, boundary), history["velocity"]
        tensor, vector = self._space.zeros(), self._calculus.vectors()
        self._calculus.sweep(
            None, around, penalty=self._problem.mixed.penalty, given=load.traction,
            extra=load.extra, tensor=tensor, vector=vector, scale=-1.0,
        )  # fmt: skip
        excess = self._less_excess(tensor, history)
        self._pieces.remove_mean(tensor)
        unknown, change, iterations, residual = self.solver.solve(
            tensor, -vector - load.force, around
        )
        self.count(iterations, residual)
        state = self._finish(unknown, around + change, load, level) | {"excess": excess}
        return self._with_carried(state)

    def _finish(
        self, unknown: Floats, velocity: Floats, load: Load, level: Floats,
        viscous: Floats | None = None,
    ) -> State:  # fmt: skip
        """The state for a solution; ``viscous`` is the projection of μg, if that is not linear."""
        operator, jumps, means = self._problem.mixed, *np.zeros((2, *load.extra.shape))
        operator.apply(
            unknown, velocity, traction=load.traction, viscous=viscous, jumps=jumps, means=means
        )
        scaled = tensors.deviator(unknown.copy())
        viscous = operator.viscous.projected(scaled) if viscous is None else viscous
        stress = self._pieces.remove_mean(
            unknown if viscous is scaled else unknown - scaled + viscous
        )
        return {
            "stress": self._level.restore(stress, level),
            "gradient": scaled * operator.viscous.fluidity[:, None, None],
            "velocity": velocity,
            "face_velocity": means - operator.penalty[:, None, None] * jumps - load.extra,
        }
