"""A case in progress."""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from app.case.case import Case
from app.flow.accuracy import Accuracy
from app.flow.enclosures import Enclosures
from app.flow.measure import BoundaryIntegrals, Points
from app.flow.problem import Problem
from app.flow.recovery import Fields, Recovery
from app.flow.stepping import State, Stepper
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError, PolystokesError
from app.runtime.petsc import mpi_communicator

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

S = TypeVar("S", bound="Evolution")
ROUNDING = 1e-17
"""The relative rounding error of a step, for each unit of stiffness."""
LOCKING_TIMES = 5
"""A run counts as long after this many viscous decay times."""


class Evolution:
    """Sets a case up on ``comm`` (by default all ranks), and takes its steps. It writes nothing.

    Every method is collective, and returns the same on all ranks unless it says otherwise. Use it
    in a ``with`` statement, or call ``close``, to free its PETSc objects.
    """

    def __init__(self, case: Case, comm: Intracomm | None = None) -> None:
        self.case = case
        self.comm: Intracomm = mpi_communicator(comm).Dup()
        self.steps_done, self.residual, self.steady = 0, 0.0, False
        self.last_residual = 0.0
        self.change = math.inf  # what -steady_tol is compared with
        self.iterations: list[int] = []
        with ExitStack() as cleanup:
            cleanup.callback(self.comm.Free)
            self.problem = Problem(case, self.comm)
            cleanup.callback(self.problem.close)
            with self.problem.timed("assembly"):
                self._prepare()
            self.solver, self.solver_reason = self.problem.make_solver()
            self.warnings = [
                *case.warnings,
                *self._cautions(),
                *self._stepper.warnings,
                *self.solver.warnings,
            ]
            self._cleanup = cleanup.pop_all()

    def _prepare(self) -> None:
        case, comm, problem = self.case, self.comm, self.problem
        operator, part = problem.operator, problem.part
        self._probes = Points(part, case.probes, comm)
        if not self._probes.inside.all():
            x, y = self._probes.points[~self._probes.inside][0]
            raise InputError(
                f"-probes: the point ({x:g}, {y:g}) is outside the mesh; move it, or give "
                "-probes none"
            )
        enclosures = Enclosures(part, problem.facts.enclosures, comm)
        self._accuracy = None
        if case.exact is not None:
            with collective(comm):
                for time in (case.dt, case.final_time):
                    case.exact.divergence_check(part.points[:, 0], part.points[:, 1], t=time)
            self._accuracy = Accuracy(
                case.exact, operator, problem.mass_coefficient, enclosures, comm
            )
        self._stepper = Stepper(case, operator, enclosures, comm)
        self._recovery = Recovery(operator, case.density)
        self._integrals = BoundaryIntegrals(case, operator, comm)
        self._decay_time = problem.decay_time()
        self._rounding = ROUNDING * problem.stiffness()
        if self._rounding > 1e-3:
            raise InputError(self._too_long("the result could not be trusted"))
        self.fields = Fields(self._recovery, self._stepper.state, case.is_flow)

    def _too_long(self, outcome: str) -> str:
        return (
            f"-dt {self.case.dt:g} is so long for this mesh and fluid, whose viscous time is "
            f"{self._decay_time:.2g}, that in double precision {outcome}; check the units of "
            "the mesh, -viscosity and -density, or shorten -dt"
        )

    def _cautions(self) -> list[str]:
        case, problem, found = self.case, self.problem, []
        if self._rounding > 1e-6:
            found.append(self._too_long(f"rounding errors may reach {self._rounding:.0e}"))
        if problem.facts.locking_cells and case.final_time >= LOCKING_TIMES * self._decay_time:
            found.append(
                f"{problem.facts.locking_cells} cells have degree 1 or 2 and more than four "
                "sides; there the method locks over long times and the error grows. "
                "Use -degree 3 or more"
            )
        if self.comm.allreduce(problem.operator.weak_faces):
            found.append(
                "on some faces the penalty is too small to guarantee stability; "
                "-penalty trace with -penalty_alpha above 1 is safe on any mesh"
            )
        blind = self.ksp.getType() != "preonly" and self.solver.coarse is None
        if blind and self.ksp.rtol * self._decay_time > 1e-4 * case.dt:
            found.append(
                "at this -dt a small residual says little about the pressure; "
                "use a deflated solver, such as -solver auto, or a smaller -ksp_rtol"
            )
        return found

    @property
    def time(self) -> float:
        return self.steps_done * self.case.dt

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
        """M + θΔt A as a distributed AIJ matrix, assembled on first use."""
        return self.problem.system.assembled

    def step(self) -> None:
        """Take one time step."""
        before = self._stepper.state
        with self.problem.timed("solve"):
            iterations, self.last_residual = self._stepper.advance(self.solver, self.steps_done)
            self.steps_done += 1
            self.iterations.append(iterations)
            self.residual = max(self.residual, self.last_residual)
            self.fields = Fields(self._recovery, self._stepper.state, self.case.is_flow)
            if self.case.steady_tol is not None:
                self.change = self._change_to_come(before)
                self.steady = self.change <= self.case.steady_tol
        if self._accuracy is not None:
            with self.problem.timed("output"):
                self._accuracy.record(self.fields.stress, self.time, self.case.dt)

    def _change_to_come(self, before: State) -> float:
        """The relative change over one viscous decay time, at the rate of the last step."""
        now, span = self._stepper.state, self._decay_time
        arrays = (
            now.stress - before.stress,
            now.stress,
            now.mean_velocity - before.mean_velocity,
            now.mean_velocity,
        )
        change, stress, gain, speed = np.sqrt(
            self.comm.allreduce(np.array([np.vdot(a, a) for a in arrays]))
        )
        if stress == 0:  # nothing has happened yet
            return math.inf
        speed = max(speed, stress * span / (self.case.density * self.problem.width))
        return float(
            max(change / stress, gain / speed) * max(1.0, min(span, self.time) / self.case.dt)
        )

    def evaluate(self, points: Any) -> dict[str, Floats]:
        """The fields at ``points`` (n, 2), named as in ``Fields.at``; NaN outside the mesh."""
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
        """All that later steps need: arrays with a row for each cell of this rank, and numbers."""
        arrays = self._stepper.state._asdict()
        if self._stepper.previous is not None:
            arrays |= {
                f"previous_{name}": a for name, a in self._stepper.previous._asdict().items()
            }
        numbers = {
            "iterations": list(self.iterations),
            "residual": self.residual,
            "steady": self.steady,
        }
        if self._accuracy is not None:
            numbers["energy"] = [self._accuracy.peak, self._accuracy.integral]
        return arrays, numbers

    def restore(self, arrays: dict[str, Floats], numbers: dict[str, Any]) -> None:
        """Go on from a ``snapshot`` of the same discretisation, in this rank's cell order."""

        def level(prefix: str) -> State:
            return State(*(np.ascontiguousarray(arrays[prefix + name]) for name in State._fields))

        self._stepper.state = level("")
        self._stepper.previous = level("previous_") if "previous_stress" in arrays else None
        self.iterations, self.residual = list(numbers["iterations"]), numbers["residual"]
        self.steps_done = len(self.iterations)
        self.steady = numbers["steady"] and self.case.steady_tol is not None
        if self._accuracy is not None and "energy" in numbers:
            self._accuracy.peak, self._accuracy.integral = numbers["energy"]
        self.fields = Fields(self._recovery, self._stepper.state, self.case.is_flow)

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self: S) -> S:
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        # Closing is collective; an error of one rank alone must reach the caller, not wait here.
        if error is None or isinstance(error, PolystokesError) or self.comm.size == 1:
            self.close()
