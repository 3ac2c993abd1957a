"""The way to a step's solution, where the viscosity follows the shear rate or a steady flow has
convection: a first guess, Picard's steps, Newton's, and continuation in the density."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.dg.mixed import MixedOperator
from app.dg.state import State
from app.formulations import dams
from app.formulations.base import Solved
from app.formulations.convected import Convected
from app.formulations.equations import Equations, convected
from app.physics.convective import Motion, inflows
from app.physics.loads import Loads
from app.physics.model import Model
from app.physics.rheology import Rheology
from app.runtime.errors import SolverError
from app.solvers.mixed.choice import memory
from app.solvers.mixed.newton import Attempt, Iterate, NewtonSolver
from app.solvers.mixed.system import Linearisation
from app.solvers.mixed.tolerance import FIELD_SLACK

_ROUGH = 1e-2
"""The tolerance on the way, while only a share of the convection acts."""
_NEAR, _OSEEN_STEPS = 0.1, 8
"""From a Stokes flow, Picard's steps go first: until this error, and at most so many."""
_LEAST_STRIDE = 1 / 256
_PICARD_STEPS = 5
_LEAP = 0.5
"""Fluid that comes in at a given pressure may have several steady states. To keep to the one that
grows out of the Stokes flow, a stride may change the velocity by no more than this share."""


class Nonlinear(Convected):
    solver: NewtonSolver

    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        is_law = not model.fluid.is_newtonian
        self._rheology = Rheology(model.fluid, model.dg.space, model.comm) if is_law else None

    def _solver(self, name: str) -> NewtonSolver:
        case, facts = self.model.case, self.model.domain.facts
        fits = 2 * memory("direct", self.system, facts.cells, 1) < facts.memory
        return NewtonSolver(
            self.system, name, case.petsc_options, may_factor=case.solver == "auto" and fits,
            assemble=case.assemble, ordered=facts.is_dissected,
        )  # fmt: skip

    def initial(self) -> State:
        state = self.completed(super().initial())
        if self._rheology is not None:
            state["stress"] = self._rheology.response(state["gradient"]).stress
        return state

    def completed(self, saved: State) -> State:
        state = super().completed(saved)
        if self._rheology is not None:
            self.carry(saved)
            state["viscosity"] = self._rheology.response(state["gradient"]).mean[:, None, None]
        return state

    def _adjoint(self, state: State) -> MixedOperator:
        """The fluid keeps the viscosity that it has, and its convection runs backwards."""
        viscosity, operator = self.model.viscosity_in(state), self.operator
        if self._rheology is not None:
            operator = MixedOperator(self.dg, 0.0, self.model.viscous(viscosity, state["velocity"]))
        linear = Linearisation(operator)
        if self.system.is_convected:
            carried = self.convection.carried(state["gradient"], state["velocity"])
            motion = Motion(-carried, -state["face_velocity"], viscosity)
            linear = convected(operator, self.convection, motion, 1.0, is_picard=True)
        self.solver.follow(linear)
        return operator

    @property
    def _laws(self) -> list[Rheology]:
        laws = self._rheology, self.model.porous.law if self.model.porous else None
        return [law for law in laws if law]

    def _forget(self) -> None:
        """The next tangents follow no linear solve."""
        for law in self._laws:
            law.forget()

    def carry(self, state: State) -> None:
        for law in self._laws:
            law.carry(state)

    def _attempt(
        self,
        equations: Equations,
        guess: Iterate,
        tolerance: float = 0.0,
        picard: int | None = None,
    ) -> Attempt:
        """Newton's method, or at most so many of Picard's steps."""
        equations = replace(equations, is_picard=picard is not None)
        return self.solver.converge(equations, guess, tolerance, picard)

    def _set_moving(self, stokes: Equations, rest: Iterate) -> Iterate:
        """The Stokes flow with the viscosity at rest, and a pressure to suit its own viscosity."""
        if self._rheology is None:
            return self._attempt(stokes, rest, picard=1).iterate
        before = self._rheology.response(rest.gradient).mean
        moving = self._attempt(stokes, rest, picard=1).iterate
        self._forget()
        after = self._rheology.response(moving.gradient).mean
        powers = np.einsum("cim,cim->c", moving.gradient, moving.gradient)
        now, then = self.model.comm.allreduce(np.array([after @ powers, before @ powers]))
        return moving._replace(pressure=moving.pressure * (now / then if now < then else 1.0))

    def _persist(self, equations: Equations, guess: Iterate, tolerance: float) -> Attempt:
        """Newton's method, and where that stalls, a few of Picard's steps before it tries again."""
        while (
            attempt := self._attempt(equations, guess, tolerance)
        ).fault and not attempt.is_final:
            if isinstance(attempt.fault, Exception):
                break
            guess = self._attempt(equations, attempt.iterate, picard=_PICARD_STEPS).iterate
        return attempt

    def _is_leap(self, before: Iterate, after: Iterate) -> bool:
        fields = after.velocity - before.velocity, before.velocity
        change, size = self.model.comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
        return bool(change > _LEAP**2 * size)

    def _continue(self, whole: Equations, guess: Iterate, is_new: bool) -> tuple[Attempt, float]:
        """Raise the share of the convection to 1, in strides that are cut where Newton fails."""
        reached, stride, start = 0.0, 1.0, guess
        given, free = inflows(self.dg.calculus, whole.weighted_at(guess).motion(guess).on_faces)
        if is_fed := is_new and free > given / 10:  # an error in a developed flow would grow
            start = guess = self._attempt(replace(whole, share=0.0), guess).iterate
        elif is_new:
            start = self._attempt(whole, guess, _NEAR, _OSEEN_STEPS).iterate
        while True:
            share = min(1.0, reached + stride)
            equations, tolerance = replace(whole, share=share), 0.0 if share == 1 else _ROUGH
            attempt = self._attempt(equations, start, tolerance)
            if attempt.fault and self._rheology is not None and attempt.error < _NEAR:
                attempt = self._persist(equations, attempt.iterate, tolerance)
            if attempt.fault is None and is_fed and self._is_leap(guess, attempt.iterate):
                attempt = attempt._replace(fault="it leapt to another flow")
            if attempt.fault is None and share < 1:
                guess, reached, stride = attempt.iterate, share, 1.5 * stride
            elif attempt.fault is None or attempt.is_final or stride <= _LEAST_STRIDE:
                return attempt, reached
            else:
                stride = (share - reached) / 3
                self._forget()
            start = guess

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        solver, is_convected = self.solver, self.system.is_convected
        equations = replace(self._equations(history, loads, expected), rheology=self._rheology)
        guess = self._guess(loads, expected)
        self._connect(equations.step)
        solver.steps = solver.iterations = 0
        self._forget()
        self.carry(expected)
        if is_new := not self.model.comm.allreduce(int(guess.gradient.any())):
            stokes = replace(equations, share=0.0)
            guess = self._set_moving(stokes, guess._replace(pressure=0 * guess.pressure))
            if is_convected and self._rheology is not None:
                guess = self._persist(stokes, guess, _NEAR).iterate
        if is_convected and self.creeps:
            attempt, reached = self._persist(replace(equations, share=0.0), guess, 0.0), 0.0
        elif is_convected:
            attempt, reached = self._continue(equations, guess, is_new)
        else:
            attempt, reached = self._persist(equations, guess, self._loosest(guess)), 0.0
        if attempt.fault is not None:
            raise self._failure(attempt, reached)
        if dams.is_dammed(self.system, attempt.iterate.pressure, attempt.iterate.velocity):
            equations, attempt = self._undammed(equations, attempt)
        end, equations = attempt.iterate, equations.weighted_at(attempt.iterate)
        unknown, step, viscous = equations.unknown(end)
        motion = equations.motion(end) if is_convected else None
        state = self._finish(step, unknown, end.velocity, viscous, motion)
        if self._rheology is not None:
            state["viscosity"] = step.operator.viscous.mean[:, None, None]
        return Solved(state, solver.iterations, attempt.error, solver.steps, step.lag)

    def _loosest(self, guess: Iterate) -> float:
        """The tolerance that the ``leeway`` allows."""
        size = self.model.comm.allreduce(float(np.vdot(guess.velocity, guess.velocity))) ** 0.5
        return min(self.leeway / size / FIELD_SLACK, 1e-5) if size else 0.0

    def _undammed(self, equations: Equations, attempt: Attempt) -> tuple[Equations, Attempt]:
        """Go on without the cells' mean pressures, until the free fluid is accurate too."""
        for _ in range(2):
            loads, rest = dams.levelled(self.system, equations.step.loads, attempt.iterate.pressure)
            equations = replace(equations, step=equations.step._replace(loads=loads))
            attempt = self._persist(equations, attempt.iterate._replace(pressure=rest), 0.0)
            if attempt.fault is not None:
                raise self._failure(attempt, 0.0)
        return equations, attempt

    def _failure(self, attempt: Attempt, reached: float) -> Exception:
        if isinstance(attempt.fault, Exception):
            return attempt.fault
        cure = "raise -snes_max_it, or " * (self.solver.steps >= self.solver.limit)
        if self.system.is_convected:
            cure += "refine the mesh or step in time"
            if share := np.floor(1000 * reached) / 10:
                cure += f"; the steady flow could be followed up to {share:g}% of the density only"
        else:
            cure += (
                "check that the stress rises with the shear rate, and narrow the viscosity's range"
            )
        return SolverError(
            f"the nonlinear solve did not converge after {self.solver.steps} iterations "
            f"({attempt.fault}), with a relative error of {attempt.error:.1e}: {cure}"
        )
