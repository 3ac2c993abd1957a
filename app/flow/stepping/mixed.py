"""A flow's step in the mixed formulation of ``app.dg.mixed``, where on a coupled face

    e = (1 - s)(W u_history - û_history) - (sw/γ) W f_high,

and on a face with a given velocity e = -u_D. The solver finds the change from u_history.

In time the convection is explicit: it takes the velocities that the state keeps as ``carried`` and
``face_carried``, extrapolated to the new time. The matrix does not change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.dg import tensors
from app.flow.convective import ConvectiveForce, Motion
from app.flow.problem import Problem
from app.flow.stepping.courant import StepGuard
from app.flow.stepping.flows import FlowSteps
from app.flow.stepping.schemes import State
from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from app.solvers.mixed.solver import MixedSolver

_UNBALANCED, _SLIGHT = 1e-3, 1e-6
"""A net load below the first share of the gross one is put down to quadrature, where the inertia is
below the second share of the viscous resistance."""


class Load(NamedTuple):
    """The force up to degree p - 1, g_N, e, and a stress that adds to Σ."""

    force: Floats
    traction: Floats
    extra: Floats
    stress: Floats | None = None


class MixedSteps(FlowSteps):
    solver: MixedSolver

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._guard: StepGuard | None = None
        self._edge = np.flatnonzero(~self._calculus.interior)
        if problem.case.convection:
            self._convection = ConvectiveForce(
                self._recovery, problem.constants, problem.case.density
            )
            if not problem.case.steady:
                self._guard, self.extrapolated = StepGuard(problem), ("carried", "face_carried")

    def _with_carried(self, state: State) -> State:
        if self._guard is None:
            return state
        carried = self._convection.carried(state["gradient"], state["velocity"])
        return state | {"carried": carried, "face_carried": state["face_velocity"]}

    def initial(self) -> State:
        return self._with_carried(super().initial())

    def migrated(self, saved: State) -> State:
        state = {n: saved[n] for n in saved if n not in ("carried", "face_carried", "viscosity")}
        state = self._with_carried(super().migrated(state))
        return state | {name: saved[name] for name in self.extrapolated if "face_carried" in saved}

    def _motion_in(self, state: State) -> Motion:
        return Motion(state["carried"], state["face_carried"], self._problem.viscosity_in(state))

    def _with_convection(self, load: Load, expected: State) -> Load:
        """Add the explicit convection, if there is any."""
        if self._guard is None:
            return load
        self._motion = self._motion_in(expected)
        self._convected = self._convection(self._motion)
        low, high = self._convection.split(self._convected)
        return self._with_stress_for(load._replace(force=load.force + low), high)

    def _with_stress_for(self, load: Load, force: Floats) -> Load:
        return load._replace(stress=load.stress + self._recovery.stress_for(force))

    def review(self, before: State, state: State, time: float) -> None:
        if self._guard is not None:
            self._guard.check(before, state, time, self._motion, self._convected)

    def doubts(self, state: State) -> list[str]:
        if self._guard is None:
            return []
        return self._guard.doubts(state, self._convection(self._motion_in(state)))

    def _load(self, history: State, force: Floats, boundary: Floats) -> Load:
        """With convection the force's high modes act as that force's do, so the two can cancel."""
        operator, calculus, (low, high) = self._problem.mixed, self._calculus, self._split(force)
        extra, stress = calculus.on_faces(), None
        if self._problem.case.convection:
            stress = self._recovery.stress_for(high)
        elif self._problem.comm.allreduce(int(high.any())):
            lag = operator.penalty / np.where(calculus.coupled, operator.gamma, 1.0)
            extra -= lag[:, None, None] * calculus.mean(high)
        if operator.inertia:
            memory = calculus.mean(history["velocity"]) - history["face_velocity"]
            extra += (1 - operator.fade[:, None, None]) * calculus.without_normal(memory)
        extra[self._walls] = -boundary[self._walls]
        return Load(low, boundary, extra, stress)

    def _balanced(self, load: Load) -> tuple[Load, Floats | None]:
        """The load less its work on the free rigid motions, and what that adds to them in a step.

        A net load that quadrature can explain is dropped, unless inertia keeps its effect small.
        """
        problem, motions = self._problem, self._problem.motions
        if not problem.system.spring:
            return load, None
        whole = load.force + self._calculus.divergence(None, load.traction)
        work, gross = motions.amounts(whole), motions.sizes(whole)
        is_slight = problem.inertia < _SLIGHT * problem.system.spring
        net = np.where(np.abs(work) > (_UNBALANCED if is_slight else 1e-13) * gross, work, 0.0)
        if net.any() and not problem.inertia:
            raise InputError(
                f"-steady: nothing holds the flow, so {problem.facts.freedom} could be added, and "
                "the loads do work on that, so it has no steady state; balance them, give a wall "
                "-bc_NAME_velocity, or step in time"
            )
        load = load._replace(force=load.force - motions.velocity(work))
        return load, net / problem.inertia if net.any() else None

    def implicit(self, history: State, time: float, expected: State) -> State:
        force, boundary, level = self._loads(time)
        load, drift = self._balanced(self._load(history, force, boundary))
        load, around = self._with_convection(load, expected), history["velocity"]
        tensor, vector = self._space.zeros(), self._calculus.vectors()
        self._calculus.sweep(
            load.stress, around, penalty=self._problem.mixed.penalty, given=load.traction,
            extra=load.extra, tensor=tensor, vector=vector, scale=-1.0,
        )  # fmt: skip
        excess = self._less_excess(tensor, history)
        self._pieces.remove_mean(tensor)
        unknown, change, iterations, residual = self.solver.solve(
            tensor, -vector - load.force, around
        )
        self.count(iterations, residual)
        state = self._finish(unknown, around + change, load, level, drift) | {"excess": excess}
        return self._with_carried(state)

    def _finish(
        self, unknown: Floats, velocity: Floats, load: Load, level: Floats, drift: Floats | None,
        viscous: Floats | None = None,
    ) -> State:  # fmt: skip
        """The state for a solution; ``viscous`` is the projection of μg, if that is not linear."""
        operator, jumps, means = self._problem.mixed, *np.zeros((2, *load.extra.shape))
        flux = operator.apply(
            unknown, velocity, traction=load.traction, viscous=viscous, stress=load.stress,
            jumps=jumps, means=means,
        )  # fmt: skip
        scaled = tensors.deviator(unknown.copy())
        viscous = operator.viscous.projected(scaled) if viscous is None else viscous
        stress = unknown if viscous is scaled else unknown - scaled + viscous
        edge, beyond = self._edge, np.zeros_like(jumps)
        beyond[edge] = -jumps[edge]
        if flux is not stress:
            beyond[edge] += self._calculus.normal_part(flux - stress, edge)
        if self._problem.case.convection:
            roots = np.sqrt(self._space.part.face_measures[edge, None])
            beyond[edge, :, 0] += self._convection.face_forces(self._motion, edge) / roots
        state = {
            "stress": self._level.restore(self._pieces.remove_mean(stress), level),
            "gradient": scaled * operator.viscous.fluidity[:, None, None],
            "velocity": velocity,
            "face_velocity": means - operator.penalty[:, None, None] * jumps - load.extra,
            "face_flux": beyond,
        }
        if drift is not None:
            motions = self._problem.motions
            moved, turned = motions.velocity(drift, whole=True), motions.gradient(drift)
            state["velocity"] += (
                moved[:, :, : self._space.lower] * self._space.lower_active[:, None]
            )
            state["face_velocity"] += self._calculus.mean(moved)
            state["gradient"] += turned
            state["stress"] += operator.viscous.mean[:, None, None] * turned
        return state
