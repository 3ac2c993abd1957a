"""A step that is nonlinear: the viscosity follows the shear rate, or a steady flow has convection.

The weights on the faces follow each iterate's own viscosity, so the answer does not depend on the
way to it. The Jacobian holds them fixed; they multiply only jumps, so little is lost.

A steady flow's convective force has modes of degree p, which move û and so the carrier itself. They
are therefore unknowns too, and then the system still couples no cells but neighbours.
"""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.flow.convective import Motion, inflows
from app.flow.problem import Problem
from app.flow.rheology import Response, Rheology
from app.flow.stepping.mixed import Load, MixedSteps
from app.flow.stepping.schemes import State
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import SolverError
from app.runtime.petsc import event
from app.solvers.mixed.newton import Attempt, Iterate, NewtonSolver

_ROUGH = 1e-2
"""The tolerance on the way, while only a share of the convection acts."""
_NEAR, _OSEEN_STEPS = 0.1, 8
"""From a Stokes flow, Picard's steps go first: until this error, and at most so many."""
_LEAST_STRIDE = 1 / 256
_PICARD_STEPS = 5
_LEAP = 0.5
"""Fluid that comes in at a given pressure may have several steady states. To keep to the one that
grows out of the Stokes flow, a stride may change the velocity by no more than this share."""


class NonlinearSteps(MixedSteps):
    """It is also the ``Equations`` of the step in hand."""

    solver: NewtonSolver

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        is_newtonian = problem.fluid.is_newtonian
        self._rheology = None if is_newtonian else Rheology(problem.fluid, problem.space)
        self._known: tuple[Floats, Response] | None = None
        self._is_convected = problem.case.convection and problem.case.steady
        self._share, self._is_picard = 1.0, False

    def _response(self, gradient: Floats) -> Response:
        """The law's, which is often asked for twice in a row."""
        assert self._rheology is not None
        with event("Rheology"), collective(self._problem.comm):
            if self._known is None or not np.array_equal(self._known[0], gradient):
                self._known = gradient.copy(), self._rheology.response(gradient)
        return self._known[1]

    def initial(self) -> State:
        state = super().initial()
        if self._rheology is not None:
            response = self._response(state["gradient"])
            state |= {"stress": response.stress, "viscosity": response.mean[:, None, None]}
        return state

    def migrated(self, saved: State) -> State:
        state = super().migrated(saved)
        if self._rheology is not None:
            state["viscosity"] = self._response(state["gradient"]).mean[:, None, None]
        return state

    def take_up(self, iterate: Iterate) -> None:
        if self._rheology is not None:
            problem, response = self._problem, self._response(iterate.gradient)
            floor = min(problem.comm.allgather(response.mean.min(initial=np.inf)))
            viscous = problem.viscous(response.mean, floor, None)
            viscous.varies = True
            problem.mixed.use(viscous)
            self._take_load()

    def _take_load(self) -> None:
        load, self._drift = self._balanced(self._load(self._history, self._force, self._boundary))
        self._given = load if self._lagged is None else self._with_convection(load, self._lagged)

    def _unknown(self, iterate: Iterate) -> tuple[Floats, Load, Floats | None]:
        """X, the load with the force's high modes, and the projection of μg unless linear."""
        unknown = self._problem.mixed.viscous.mean[:, None, None] * iterate.gradient
        tensors.diagonal(unknown)[:] -= iterate.pressure
        load = self._given
        if self._is_convected:
            load = self._with_stress_for(load, iterate.force)
        return unknown, load, self._response(iterate.gradient).stress if self._rheology else None

    def mismatch(self, iterate: Iterate) -> tuple[Floats, ...]:
        problem, (unknown, load, viscous) = self._problem, self._unknown(iterate)
        operator, tensor, vector = problem.mixed, self._space.zeros(), self._calculus.vectors()
        jumps, means = np.zeros((2, *load.extra.shape))
        operator.apply(
            unknown, iterate.velocity, tensor, vector, traction=load.traction, extra=load.extra,
            viscous=viscous, stress=load.stress, jumps=jumps, means=means,
        )  # fmt: skip
        tensor += self._lasting * self._history["excess"]
        vector += load.force + operator.inertia * self._history["velocity"]
        problem.system.hold(
            iterate.velocity - self._history["velocity"] * bool(operator.inertia), vector
        )
        if not self._is_convected:
            return self._pieces.remove_mean(tensor), vector
        carried = self._convection.carried(iterate.gradient, iterate.velocity)
        on_faces = means - operator.penalty[:, None, None] * jumps - load.extra
        self._motion = Motion(carried, on_faces, operator.viscous.mean)
        low, high = self._convection.split(self._share * self._convection(self._motion))
        return self._pieces.remove_mean(tensor), vector + low, iterate.force - high

    def linearise(self, iterate: Iterate) -> None:
        """``mismatch`` has just seen the same iterate."""
        problem, viscous = self._problem, self._problem.mixed.viscous
        if self._rheology is not None:
            with event("Rheology"), collective(problem.comm):
                viscous.matrices = self._rheology.tangent(iterate.gradient, self._is_picard)
            viscous.matrices *= viscous.fluidity[:, None, None]
        problem.system.terms = problem.system.transport = None
        if self._is_convected and self._share:
            convection, share = self._convection, self._share
            transport = convection.transport(self._motion)
            derivative = None if self._is_picard else convection.derivative(self._motion)

            def terms(unknown: Floats, velocity: Floats, on_faces: Floats) -> tuple[Floats, Floats]:
                gradient = tensors.deviator(viscous.fluidity[:, None, None] * unknown)
                carried = convection.carried(gradient, velocity)
                force = derivative(carried, on_faces) if derivative else transport(carried)
                return convection.split(share * force)

            def on_low_modes(field: Floats) -> Floats:
                whole = np.zeros((*field.shape[:2], self._space.modes))
                whole[:, :, : field.shape[2]] = field
                return convection.split(-share * transport(whole))[0]

            problem.system.terms, problem.system.transport = terms, on_low_modes

    def _attempt(
        self, guess: Iterate, share: float, tolerance: float = 0.0, picard: int | None = None
    ) -> Attempt:
        """Newton's method with a ``share`` of the convection, or at most so many of Picard's."""
        self._share, self._is_picard = share, picard is not None
        return self.solver.converge(self, guess, tolerance, picard)

    def _set_moving(self, rest: Iterate) -> Iterate:
        """The Stokes flow with the viscosity at rest, and a pressure to suit its own viscosity."""
        comm, before = self._problem.comm, self._rheology and self._response(rest.gradient).mean
        moving = self._attempt(rest, 0.0, picard=1).iterate
        if before is None or self._rheology is None:
            return moving
        self._rheology.forget()
        after = self._response(moving.gradient).mean
        powers = np.einsum("cim,cim->c", moving.gradient, moving.gradient)
        now, then = comm.allreduce(np.array([after @ powers, before @ powers]))
        return moving._replace(pressure=moving.pressure * (now / then if now < then else 1.0))

    def _viscous_solve(self, guess: Iterate, share: float, tolerance: float) -> Attempt:
        """Newton's method, and where that stalls, a few of Picard's steps before it tries again."""
        while (attempt := self._attempt(guess, share, tolerance)).fault and not attempt.is_final:
            if isinstance(attempt.fault, Exception):
                break
            guess = self._attempt(attempt.iterate, share, picard=_PICARD_STEPS).iterate
        return attempt

    def _enters_freely(self, iterate: Iterate) -> bool:
        """Whether much of the fluid comes in through openings where its velocity is not given."""
        self.mismatch(iterate)
        given, free = inflows(self._calculus, self._motion.on_faces)
        return bool(free > given / 10)

    def _is_leap(self, before: Iterate, after: Iterate) -> bool:
        fields = after.velocity - before.velocity, before.velocity
        change, size = self._problem.comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
        return bool(change > _LEAP**2 * size)

    def _continue(self, guess: Iterate) -> Attempt:
        """Raise the share of the convection to 1, in strides that are cut where Newton fails."""
        self._reached, stride = 0.0, 1.0
        is_fed = self._is_new and self._enters_freely(guess)
        if is_fed:  # an error in a developed flow would grow in the first step
            guess = self._attempt(guess, 0.0).iterate
        is_far = self._is_new and not is_fed
        start = self._attempt(guess, 1.0, _NEAR, _OSEEN_STEPS).iterate if is_far else guess
        while True:
            share = min(1.0, self._reached + stride)
            attempt = self._attempt(start, share, 0.0 if share == 1 else _ROUGH)
            if attempt.fault and self._rheology is not None and attempt.error < _NEAR:
                attempt = self._viscous_solve(attempt.iterate, share, 0.0 if share == 1 else _ROUGH)
            if attempt.fault is None and is_fed and self._is_leap(guess, attempt.iterate):
                attempt = attempt._replace(fault="it leapt to another flow")
            if attempt.fault is None and share < 1:
                guess, self._reached, stride = attempt.iterate, share, 1.5 * stride
            elif attempt.fault is None or attempt.is_final or stride <= _LEAST_STRIDE:
                return attempt
            else:
                stride = (share - self._reached) / 3
                if self._rheology is not None:
                    self._rheology.forget()
            start = guess

    def implicit(self, history: State, time: float, expected: State) -> State:
        solver, comm = self.solver, self._problem.comm
        self._force, self._boundary, level = self._loads(time)
        self._history, self._lagged = history, expected if self._guard else None
        self._take_load()
        stress = self._level.restore(expected["stress"].copy(), -level)
        pressure = -tensors.trace(stress)[:, None] / self._space.dimension
        force = np.zeros((*expected["velocity"].shape[:2], self._space.modes * self._is_convected))
        guess = Iterate(expected["gradient"], pressure, expected["velocity"], force)
        solver.steps = solver.iterations = 0
        if self._rheology is not None:
            self._rheology.forget()
        self._is_new = not comm.allreduce(int(guess.gradient.any()))
        if self._is_new:
            guess = self._set_moving(guess._replace(pressure=0 * pressure))
            if self._is_convected and self._rheology is not None:
                guess = self._viscous_solve(guess, 0.0, _NEAR).iterate
        attempt = self._continue(guess) if self._is_convected else self._viscous_solve(guess, 0, 0)
        if attempt.fault is not None:
            raise self._failure(attempt)
        self.count(solver.iterations, attempt.error)
        self.nonlinear_iterations += solver.steps
        unknown, load, viscous = self._unknown(attempt.iterate)
        state = self._finish(unknown, attempt.iterate.velocity, load, level, self._drift, viscous)
        if self._rheology is not None:
            state["viscosity"] = self._problem.mixed.viscous.mean[:, None, None]
        return self._with_carried(state) | {"excess": self._lasting * history["excess"]}

    def _failure(self, attempt: Attempt) -> Exception:
        if isinstance(attempt.fault, Exception):
            return attempt.fault
        cure = "raise -snes_max_it, or " * (self.solver.steps >= self.solver.limit)
        if self._is_convected:
            cure += "refine the mesh or step in time"
            if self._reached:
                share = np.floor(1000 * self._reached) / 10
                cure += f"; the steady flow could be followed up to {share:g}% of the density only"
        else:
            cure += (
                "check that the stress rises with the shear rate, and narrow the viscosity's range"
            )
        return SolverError(
            f"the nonlinear solve did not converge after {self.solver.steps} iterations "
            f"({attempt.fault}), with a relative error of {attempt.error:.1e}: {cure}"
        )
