"""Time schemes for dm/dt + Aσ = f, with m = Mσ - g, and for each cell's mean velocity.

Every step of every scheme solves with the one matrix M + θΔt A (θ = 2/3 for BDF2), so a run
factors once. BDF2 starts with two implicit Euler steps of length θΔt, interpolated to Δt: that is
second-order accurate, needs no initial pressure and damps an impulsive start. A flow under the
θ-method starts in the same way; a problem with a given initial stress uses that stress.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.case.case import Case
from app.dg.operator import Operator, deviator
from app.flow.enclosures import Enclosures
from app.flow.loads import Load, Loads
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.runtime.petsc import event
from app.solvers.stress.solver import LinearSolver

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

DIVERGENCE_TOLERANCE = 1e-4
"""An initial velocity whose divergence is below this share of its gradient counts as solenoidal."""


class State(NamedTuple):
    """One time level on the owned cells: σ, m, and the velocity's coefficient of φ₀."""

    stress: Floats
    conserved: Floats
    mean_velocity: Floats


def implicit_weight(case: Case) -> float:
    """The θ of the matrix M + θΔt A."""
    return 2 / 3 if case.time_scheme == "bdf2" else case.theta


def _blend(a: State, b: State, weight: float) -> State:
    return State(*((1 - weight) * x + weight * y for x, y in zip(a, b, strict=True)))


class Stepper:
    """Advances ``state``; ``previous`` is the level before it, kept for BDF2 alone."""

    def __init__(
        self, case: Case, operator: Operator, enclosures: Enclosures, comm: Intracomm
    ) -> None:
        self._case, self._operator, self._enclosures, self._comm = case, operator, enclosures, comm
        self._theta = implicit_weight(case)
        self.warnings: list[str] = []
        self._iterations, self._residual = 0, 0.0
        with collective(comm):
            self._loads = Loads(case, operator)
        self.state = self._initial_state()
        self.previous: State | None = None
        self._data(
            self._theta * case.dt if self._starts_damped else case.dt
        )  # bad data stops the run now

    @property
    def _starts_damped(self) -> bool:
        return self._case.time_scheme == "bdf2" or (self._case.is_flow and self._theta < 1)

    def _initial_state(self) -> State:
        case, operator, space = self._case, self._operator, self._operator.space
        active = space.active[:, None]
        stress, gradient, wall = space.zeros(), space.zeros(), space.zeros()
        means = np.zeros((space.part.owned, 2))
        with collective(self._comm):
            if case.initial_stress is not None:
                stress = space.project(case.initial_stress, 4) * active
            if case.initial_velocity is not None:
                gradient, wall, means = self._loads.of_velocity(case.initial_velocity)
                gradient *= active
        # A divergence stays in m, and the first step projects it away. One that is only
        # quadrature error must go: divided by a small Δt it would swamp the pressure.
        norms = [
            np.sum((gradient[:, 0] + gradient[:, 3]) ** 2),
            np.sum(gradient**2),
            np.sum(wall**2),
        ]
        divergence, whole, trace = np.sqrt(self._comm.allreduce(np.array(norms)))
        rounding = 1e-10 * (trace + self._noise(means))
        if divergence <= DIVERGENCE_TOLERANCE * whole + rounding:
            deviator(gradient)
        elif case.exact is None:
            self.warnings.append(
                "the initial velocity is not divergence-free; the first step projects it"
            )
        conserved: Floats = operator.mass_times(stress) + gradient - wall
        if case.initial_velocity is not None:
            stress += deviator(operator.solve_mass(gradient))
        return State(self._enclosures.remove_mean(stress), conserved, means)

    def _noise(self, means: Floats) -> float:
        """The size of ρu/h, against which the rounding errors of ρ∇u are measured."""
        areas = self._operator.space.part.measures[: len(means), None]
        return self._case.density * np.sqrt(self._comm.allreduce(float(np.sum(means**2 / areas))))

    def _data(self, time: float) -> tuple[Load, Floats]:
        """f and g at a time."""
        with event("Loads"), collective(self._comm):
            rate, wall = self._loads.rate(time), self._loads.wall(time).stress
        if flux := self._enclosures.net_flux(wall) / self._case.density:
            raise InputError(
                f"the boundary velocity has a net flux of {abs(flux):.6g} "
                f"{'out of' if flux > 0 else 'into'} "
                f"a closed domain at t = {time:.6g}; balance inflow and outflow, or give an outlet "
                "-bc_NAME_traction 0,0"
            )
        if flux := self._enclosures.net_flux(rate.stress):
            raise InputError(
                f"the source and the div_stress data have a net flux of {flux:.6g} in a "
                "closed domain at "
                f"t = {time:.6g}; the integrals of tr F and of g_D·n must cancel, or a "
                "boundary needs "
                "-bc_NAME_traction"
            )
        return rate, wall

    def _moved(self, state: State, rate: Load, length: float) -> State:
        """Advance m by f - Aσ, and the mean velocity by ρ d/dt ∫u = ∫f + ∮σ̂n, at fixed σ."""
        stiffness, outflow = self._operator.stiffness_and_outflow(state.stress)
        velocity = state.mean_velocity
        if self._case.is_flow:
            velocity = velocity + length * (outflow + rate.momentum) / self._case.density
        return State(state.stress, state.conserved + length * (rate.stress - stiffness), velocity)

    def _implicit(
        self, solver: LinearSolver, conserved: Floats, velocity: Floats, time: float
    ) -> State:
        """An implicit Euler step of length θΔt that ends at ``time``.

        m follows from its own equation, not from Mσ - g. It then carries the solver's residual
        into the next load, so that residuals do not add up over the steps.
        """
        length = self._theta * self._case.dt
        rate, wall = self._data(time)
        given = wall + length * rate.stress
        load = self._enclosures.remove_mean(conserved + given)
        stress, iterations, residual = solver.solve(load)
        self._iterations += iterations
        self._residual = max(self._residual, residual)
        self._enclosures.remove_mean(stress)
        return self._moved(State(stress, load - given, velocity), rate, length)

    def advance(self, solver: LinearSolver, done: int) -> tuple[int, float]:
        """Take the step after ``done`` steps; return its iterations and true residual."""
        self._iterations, self._residual = 0, 0.0
        now, dt, theta = self.state, self._case.dt, self._theta
        is_bdf2, previous = self._case.time_scheme == "bdf2", now
        conserved, velocity = now.conserved, now.mean_velocity
        if done == 0 and self._starts_damped:
            first = self._implicit(solver, conserved, velocity, theta * dt)
            second = self._implicit(solver, first.conserved, first.mean_velocity, 2 * theta * dt)
            self.state = _blend(first, second, 1 / theta - 1)
            previous = _blend(first, second, -1.0)  # t = 0, without the impulse of the start
        else:
            if self.previous is not None:
                conserved = (4 * conserved - self.previous.conserved) / 3
                velocity = (4 * velocity - self.previous.mean_velocity) / 3
            elif theta < 1:
                _, conserved, velocity = self._moved(
                    now, self._data(done * dt)[0], (1 - theta) * dt
                )
            self.state = self._implicit(solver, conserved, velocity, (done + 1) * dt)
        self.previous = previous if is_bdf2 else None
        return self._iterations, self._residual
