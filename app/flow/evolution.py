"""A case in progress."""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from app.case.case import Case
from app.dg import tensors
from app.flow.accuracy import Accuracy
from app.flow.fields import Fields
from app.flow.labels import place
from app.flow.measure import BoundaryIntegrals, Points
from app.flow.problem import Problem
from app.flow.stepping.mixed import MixedSteps
from app.flow.stepping.paper import PaperSteps
from app.flow.stepping.schemes import Scheme, State, Steps
from app.flow.stepping.stress import StressSteps
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError, PolystokesError
from app.runtime.petsc import mpi_communicator

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

S = TypeVar("S", bound="Evolution")
ROUNDING = 1e-17
"""The relative rounding error of a step, for each unit of stiffness."""


def _earlier(name: str) -> str:
    """The name in a snapshot of a field of the level before."""
    return name.replace("face_", "face_previous_") if "face_" in name else f"previous_{name}"


def _steps_of(problem: Problem) -> Steps:
    if problem.case.formulation == "mixed":
        return MixedSteps(problem)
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
                *self._cautions(),
                *self._steps.warnings,
                *self.solver.warnings,
            ]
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
        self._decay_time = problem.decay_time()
        self._rounding = ROUNDING * problem.stiffness() if case.formulation == "stress" else 0.0
        if self._rounding > 1e-3:
            raise InputError(self._too_long("the result could not be trusted"))
        self._steps: Any = _steps_of(problem)
        self._scheme = Scheme(case, self._steps)
        self._integrals = BoundaryIntegrals(problem)
        self.fields = Fields(problem, self._scheme.state)

    def _too_long(self, outcome: str) -> str:
        cure = "check the units of the mesh, -viscosity and -density, or shorten -dt"
        if self.case.is_flow:
            cure = "the mixed formulation, with -solver auto, has no such limit"
        return (
            f"-dt {self.case.dt:g} is so long for this mesh and fluid, whose viscous time is "
            f"{self._decay_time:.2g}, that with the paper's matrix in double precision {outcome}; "
            f"{cure}"
        )

    def _cautions(self) -> list[str]:
        """What the paper's matrix and its solvers may get wrong."""
        found: list[str] = []
        if self.case.formulation == "mixed":
            return found
        if self._rounding > 1e-6:
            found.append(self._too_long(f"rounding errors may reach {self._rounding:.0e}"))
        if self.problem.weak_faces:
            found.append(
                "on some faces the penalty is too small to guarantee stability; "
                "-penalty trace with -penalty_alpha above 1 is safe on any mesh"
            )
        blind = self.solver.ksp.getType() != "preonly" and self.solver.coarse is None
        if blind and self.solver.ksp.rtol * self._decay_time > 1e-4 * self.case.dt:
            found.append(
                "at this -dt a small residual says little about the pressure; "
                "use a deflated solver, such as -solver auto, or a smaller -ksp_rtol"
            )
        return found

    @property
    def time(self) -> float:
        return self.case.steady_time if self.case.steady else self.steps_done * self.case.dt

    @property
    def finished(self) -> bool:
        """Whether the final time, or a steady state under ``-steady_tol``, has been reached."""
        return self.steady or self.steps_done >= self.case.steps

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
            self._scheme.advance(self.steps_done)
            self.steps_done += 1
            self.iterations.append(steps.iterations)
            self.nonlinear_iterations.append(steps.nonlinear_iterations)
            self.last_residual, self.residual = steps.residual, max(self.residual, steps.residual)
            self.fields = Fields(self.problem, self._scheme.state)
            if self.case.steady_tol is not None:
                self.change = self._change_to_come(before)
                self.steady = self.change <= self.case.steady_tol
                self.steady = self.steady and not self.case.data_changes_after(self.time)
        if self._accuracy is not None:
            with self.problem.timed("output"):
                length = 1.0 if self.case.steady else self.case.dt
                self._accuracy.record(self.fields.stress, self.time, length)

    def _change_to_come(self, before: State) -> float:
        """The relative change over one viscous decay time, at the rate of the last step.

        A flow's pressure is left out, as its level may hide all else.
        """
        now, span = self._scheme.state, self._decay_time
        stresses, speeds = (
            [now["stress"] - before["stress"], now["stress"].copy()],
            [np.zeros(1)] * 2,
        )
        if self.case.is_flow:
            stresses = [tensors.deviator(stress) for stress in stresses]
            speeds = [now["velocity"] - before["velocity"], now["velocity"]]
        squares = [np.vdot(a, a) for a in (*stresses, *speeds, now["stress"])]
        change, stress, gain, speed, whole = np.sqrt(self.comm.allreduce(np.array(squares)))
        if whole == 0:  # nothing has happened yet
            return math.inf
        stress = max(stress, 1e-9 * whole)
        speed = max(speed, stress * span / (self.case.density * self.problem.width))
        return float(
            max(change / stress, gain / speed) * max(1.0, min(span, self.time) / self.case.dt)
        )

    def evaluate(self, points: Any) -> dict[str, Floats]:
        """The fields at ``points`` (n, d), named as in ``Fields.at``; NaN outside the mesh."""
        return Points(self.problem.part, points, self.comm).values(self.fields)

    def measure(self) -> dict[str, Any]:
        """The forces, moments and probes and, for a flow, the flow rates and kinetic energy."""
        result = self._integrals(self.fields)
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
        previous = self._scheme.previous or {}
        arrays = self._scheme.state | {_earlier(name): array for name, array in previous.items()}
        numbers = {
            "iterations": list(self.iterations),
            "nonlinear_iterations": list(self.nonlinear_iterations),
            "residual": self.residual,
            "steady": self.steady,
        }
        if self._accuracy is not None:
            numbers["energy"] = [self._accuracy.peak, self._accuracy.integral]
        return arrays, numbers

    def restore(self, arrays: dict[str, Floats], numbers: dict[str, Any]) -> None:
        """Go on from a ``snapshot`` of the same discretisation, in this rank's cell order."""
        scheme, arrays = self._scheme, {k: np.ascontiguousarray(a) for k, a in arrays.items()}
        previous = {k.replace("previous_", ""): a for k, a in arrays.items() if "previous_" in k}
        scheme.state = self._steps.migrated(
            {k: a for k, a in arrays.items() if "previous_" not in k}
        )
        if "stress" in previous:  # the first format has the whole level
            previous = self._steps.migrated(previous)
        is_whole = previous.keys() >= set(self._steps.memory)
        scheme.previous = scheme.remembered(previous) if is_whole else None
        self.iterations, self.residual = list(numbers["iterations"]), numbers["residual"]
        self.steps_done = len(self.iterations)
        self.nonlinear_iterations = list(numbers.get("nonlinear_iterations", [0] * self.steps_done))
        self.steady = numbers["steady"] and self.case.steady_tol is not None
        if self._accuracy is not None and "energy" in numbers:
            self._accuracy.peak, self._accuracy.integral = numbers["energy"]
        self.fields = Fields(self.problem, scheme.state)

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self: S) -> S:
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        # Closing is collective; an error of one rank alone must reach the caller, not wait here.
        if error is None or isinstance(error, PolystokesError) or self.comm.size == 1:
            self.close()
