"""A case in progress."""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, TypeVar

from app.case.case import Case
from app.flow.accuracy import Accuracy
from app.flow.cautions import cautions, refuse_extreme_steps
from app.flow.fields import Fields
from app.flow.labels import place
from app.flow.measure import BoundaryIntegrals, Points
from app.flow.problem import Problem
from app.flow.reynolds import Inertia
from app.flow.settling import Settling
from app.flow.stepping.clock import Clock
from app.flow.stepping.mixed import MixedSteps
from app.flow.stepping.nonlinear import NonlinearSteps
from app.flow.stepping.paper import PaperSteps
from app.flow.stepping.schemes import Scheme, Steps
from app.flow.stepping.stress import StressSteps
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError, PolystokesError
from app.runtime.petsc import mpi_communicator

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

S = TypeVar("S", bound="Evolution")


def _steps_of(problem: Problem) -> Steps:
    if problem.case.formulation == "mixed":
        return NonlinearSteps(problem) if problem.is_nonlinear else MixedSteps(problem)
    return StressSteps(problem) if problem.case.is_flow else PaperSteps(problem)


class Evolution:
    """Sets a case up on ``comm`` (by default all ranks), and takes its steps. It writes nothing.

    Every method is collective, and returns the same on all ranks unless it says otherwise. Use it
    in a ``with`` statement, or call ``close``, to free its PETSc objects.
    """

    def __init__(self, case: Case, comm: Intracomm | None = None) -> None:
        self.comm: Intracomm = mpi_communicator(comm).Dup()
        self.steps_done, self.residual, self.steady = 0, 0.0, False
        self.last_residual = 0.0
        self.change = math.inf  # what -steady_tol is compared with
        self._is_stale = False  # the state belongs to the data of before a restart
        self.iterations: list[int] = []
        self.nonlinear_iterations: list[int] = []
        with ExitStack() as cleanup:
            cleanup.callback(self.comm.Free)
            self.problem = Problem(case, self.comm)
            cleanup.callback(self.problem.close)
            self.case = self.problem.case
            with self.problem.timed("assembly"):
                self._prepare()
            self.solver, self.solver_reason = self.problem.make_solver()
            self._steps.solver = self.solver
            self.warnings = [
                *self.case.warnings,
                *self.problem.facts.warnings,
                *cautions(self.problem, self.solver),
                *self._steps.warnings,
                *self.solver.warnings,
            ]
            self._steps.warnings.clear()  # those that come later are among the doubts
            self._cleanup = cleanup.pop_all()

    def _prepare(self) -> None:
        case, comm, problem = self.case, self.comm, self.problem
        self._probes = Points(problem.part, case.probes, comm)
        if not self._probes.inside.all():
            point = place(self._probes.points[~self._probes.inside][:1])
            raise InputError(
                f"-probes: the point {point} is outside the mesh; move it, or give -probes none"
            )
        self._accuracy = None
        if case.exact is not None:
            with collective(comm):
                for time in [case.steady_time] if case.steady else [case.dt, case.final_time]:
                    case.exact.divergence_check(*problem.part.points.T, t=time)
            self._accuracy = Accuracy(case.exact, problem)
        refuse_extreme_steps(problem)
        self.clock = Clock(case)
        self._steps: Any = _steps_of(problem)
        self._scheme = Scheme(case, self._steps, comm)
        self._settling = Settling(problem, self._steps, self.clock)
        if case.restart is None:  # whose data need not hold near t = 0
            self._scheme.check(0.0)
        self._integrals, self._inertia = BoundaryIntegrals(problem), Inertia(problem)
        self.fields = Fields(problem, self._scheme.state)

    @property
    def time(self) -> float:
        return self.clock.time(self.steps_done)

    @property
    def finished(self) -> bool:
        """Whether the final time, or a steady state under ``-steady_tol``, has been reached."""
        return self.steady or self.steps_done >= self.clock.last

    @property
    def unknowns(self) -> int:
        return int(self.problem.system.layout[1])

    @property
    def ksp(self) -> Any:
        """The outer PETSc KSP."""
        return self.solver.ksp

    @property
    def matrix(self) -> Any:
        """The system of a step as a distributed AIJ matrix, assembled on first use."""
        return self.problem.system.assembled

    def step(self) -> None:
        """Take one time step."""
        before, steps = self._scheme.state, self._steps
        with self.problem.timed("solve"):
            self._scheme.advance(self.time, self.clock.time(self.steps_done + 1))
            self.steps_done, self._is_stale = self.steps_done + 1, False
            self.iterations.append(steps.iterations)
            self.nonlinear_iterations.append(steps.nonlinear_iterations)
            self.last_residual, self.residual = steps.residual, max(self.residual, steps.residual)
            self.fields = Fields(self.problem, self._scheme.state)
            self._inertia.record(self._scheme.state)
            if self.case.steady_tol is not None:
                self.change = self._settling.change(before, self._scheme.state, self.time)
                self.steady = self.change <= self.case.steady_tol
                self.steady = self.steady and self._settling.data_are_final(self.steps_done)
        if self._accuracy is not None:
            with self.problem.timed("output"):
                length = 1.0 if self.case.steady else self.case.dt
                self._accuracy.record(self.fields.stress, self.time, length)

    def doubts(self) -> list[str]:
        """Warnings about the present state."""
        return (
            [
                *self._steps.warnings,
                *self._steps.doubts(self._scheme.state),
                *self._inertia.warnings(),
            ]
            if self.steps_done
            else []
        )

    def data(self, time: float) -> tuple[Floats, Floats]:
        """The data at a time, on this rank's cells and faces."""
        inside, boundary = self._steps.data(time)
        return inside, boundary

    def evaluate(self, points: Any) -> dict[str, Floats]:
        """The fields at ``points`` (n, d), named as in ``Fields.at``; NaN outside the mesh."""
        return Points(self.problem.part, points, self.comm).values(self.fields)

    def measure(self) -> dict[str, Any]:
        """The forces, moments and probes and, for a flow, the flow rates and kinetic energy."""
        result = self._integrals(self.fields)
        if self.case.is_flow:
            result["reynolds"] = self._inertia.reynolds(self.fields.state)
        if self.case.probes:
            values = {"point": self._probes.points} | self._probes.values(self.fields)
            result["probes"] = [
                {name: column[i].tolist() for name, column in values.items()}
                for i in range(len(self.case.probes))
            ]
        return result

    def errors(self) -> dict[str, float]:
        """The errors against the manufactured solution; empty if the case has none."""
        return {} if self._accuracy is None else self._accuracy.errors(self.fields, self.time)

    def snapshot(self) -> tuple[dict[str, Floats], dict[str, Any]]:
        """All that later steps need: numbers, and arrays with a row for each cell of this rank.

        Those whose name begins ``face_`` have a row for each of its faces.
        """
        numbers = {
            "iterations": list(self.iterations),
            "nonlinear_iterations": list(self.nonlinear_iterations),
            "residual": self.residual,
            "steady": self.steady,
            "inertia": self._inertia.worst,
            "stale": self._is_stale,
            "continued": self._scheme.may_go_on or self._scheme.previous is not None,
            "clock": self.clock.spans,
        }
        if self._accuracy is not None:
            numbers["energy"] = [self._accuracy.peak, self._accuracy.integral]
        return self._scheme.snapshot(), numbers

    def restore(self, arrays: dict[str, Floats], numbers: dict[str, Any]) -> None:
        """Go on from a ``snapshot`` of the same mesh and degrees, in this rank's cell order.

        Its numbers say if it is ``stale``, which means that the data have changed since, and if the
        time scheme can be ``continued`` with no new start.
        """
        self.iterations, self.residual = list(numbers["iterations"]), numbers["residual"]
        self.steps_done, self._is_stale = len(self.iterations), numbers["stale"]
        self.nonlinear_iterations = list(numbers.get("nonlinear_iterations", [0] * self.steps_done))
        self._scheme.restore(arrays, numbers["continued"] and not self._is_stale)
        if not self._is_stale:
            self._inertia.worst = list(numbers.get("inertia", self._inertia.worst))
        self.clock.resume(numbers["clock"], self.steps_done, self._is_stale)
        self.steady = (
            numbers["steady"]
            and self.case.steady_tol is not None
            and not self._is_stale
            and self._settling.data_are_final(self.steps_done)
        )
        if not self.finished:
            self._scheme.check(self.time)
        if self._accuracy is not None and "energy" in numbers:
            self._accuracy.peak, self._accuracy.integral = numbers["energy"]
        self.fields = Fields(self.problem, self._scheme.state)

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self: S) -> S:
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        # Closing is collective; an error of one rank alone must reach the caller, not wait here.
        if error is None or isinstance(error, PolystokesError) or self.comm.size == 1:
            self.close()
