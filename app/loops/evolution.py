"""A case in progress."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from app.case.case import Case
from app.case.changes import updated
from app.dg.state import Snapshot, State
from app.domain.distribute import Domain, distribute
from app.domain.labels import place
from app.formulations.cautions import cautions, refuse_extreme_steps
from app.formulations.choice import formulate
from app.measure import polymer
from app.measure.carried import ScalarWatch
from app.measure.errors import Errors
from app.measure.estimate import Estimate, Sample
from app.measure.fields import Fields
from app.measure.integrals import BoundaryIntegrals, Points
from app.measure.reynolds import Inertia
from app.mesh.mesh import Mesh
from app.physics.buoyancy import scalar_force
from app.physics.loads import Loading
from app.physics.model import Model, discretise
from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError, PolystokesError
from app.time.clock import Clock
from app.time.periods import Periods
from app.time.schemes import Scheme, implicit_length
from app.time.settling import Settling
from app.time.stepper import Stepper

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

S = TypeVar("S", bound="Evolution")


class Evolution:
    """Sets a case up on ``comm`` (by default all ranks), and takes its steps. It writes nothing.

    Every method is collective, and returns the same on all ranks unless it says otherwise. Use it
    in a ``with`` statement, or call ``close``, to free its PETSc objects. ``seconds`` has the time
    spent in each phase. In place of the case, it may be given a domain that is handed out already.
    """

    def __init__(
        self,
        case: Case | Domain,
        comm: Intracomm | None = None,
        mesh_file: Path | Mesh | None = None,
    ) -> None:
        self.comm: Intracomm = petsc.mpi_communicator(comm).Dup()
        self.seconds = dict.fromkeys(
            ("mesh", "assembly", "setup", "solve", "estimate", "output"), 0.0
        )
        self.steps_done, self.residual, self.last_residual, self.steady = 0, 0.0, 0.0, False
        self.change = math.inf  # what -steady_tol is compared with
        self._is_stale, self._updates = False, 0  # stale: the state belongs to earlier data
        self._sample: tuple[State, Sample] | None = None
        self._before: State | None = None
        self._last_pace = 0.0
        self._measured: tuple[Fields | None, dict[str, Any]] = None, {}
        self.iterations: list[int] = []
        self.nonlinear_iterations: list[int] = []
        with ExitStack() as cleanup:
            cleanup.callback(self.comm.Free)
            with self.timed("mesh"):
                domain = (
                    case if isinstance(case, Domain) else distribute(case, self.comm, mesh_file)
                )
            self.clock, self._owned = Clock(domain.case), cleanup.enter_context(ExitStack())
            self._set_up(domain)
            self.warnings = [
                *self.case.warnings,
                *domain.facts.warnings,
                *cautions(self.formulation),
                *self.formulation.warnings,
                *self._scheme.loading.warnings,
                *self.solver.warnings,
            ]
            self._scheme.loading.warnings.clear()  # those that come later are among the doubts
            self._cleanup = cleanup.pop_all()

    def _set_up(self, domain: Domain) -> None:
        with self.timed("assembly"):
            self.model = Model.on(domain, discretise(domain, self.comm))
            self.formulation = formulate(self.model, implicit_length(domain.case))
            self._owned.callback(self.formulation.close)
            self._prepare()
        with self.timed("setup"):
            self.solver_reason = self.formulation.make_solver()

    def _take(self, fields: State) -> None:
        """Begin from some fields of a state, and recover the rest."""
        self._scheme.state = self.formulation.completed(fields)
        self.fields = Fields(self.model, self._scheme.state)

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        """Count a block towards a phase of ``seconds``, and a stage of ``-log_view``."""
        begun = time.perf_counter()
        with petsc.stage(phase.capitalize()):
            yield
        self.seconds[phase] += time.perf_counter() - begun

    def _prepare(self) -> None:
        case, model, part = self.case, self.model, self.model.domain.part
        self._probes, self._errors = Points(part, case.probes, self.comm), None
        if not self._probes.inside.all():
            point = place(self._probes.points[~self._probes.inside][:1])
            raise InputError(
                f"-probes: the point {point} is outside the mesh; move it, or give -probes none"
            )
        if case.exact is not None:
            with collective(self.comm):
                for moment in [case.steady_time] if case.steady else [case.dt, case.final_time]:
                    case.exact.divergence_check(*part.points.T, t=moment)
            self._errors = Errors(case.exact, model)
        refuse_extreme_steps(self.formulation)
        self._scheme = Scheme(self.formulation, Loading(model))
        self._settling = Settling(model, self._scheme.loading, self.clock)
        self._stepper = Stepper(self._scheme) if case.time_tolerance else None
        self._periods = Periods(self.formulation, case.period) if case.period else None
        if case.restart is None:  # whose data need not hold near t = 0
            self._scheme.check(0.0)
        self._integrals, self._inertia = BoundaryIntegrals(model), Inertia(model)
        self.scalars = ScalarWatch(model, self.formulation)
        self.fields, self.estimate = Fields(model, self._scheme.state), Estimate(model)

    @property
    def case(self) -> Case:
        return self.model.case

    @property
    def time(self) -> float:
        return self.clock.time(self.steps_done)

    @property
    def dt(self) -> float:
        """The length of the last step, or before there is one, that of the first."""
        return self.clock.length(self.steps_done) if self.steps_done else self.case.dt

    @property
    def finished(self) -> bool:
        """Whether the final time, or a steady state under ``-steady_tol``, has been reached."""
        return self.steady or self.steps_done >= self.clock.last

    @property
    def unknowns(self) -> int:
        return int(self.formulation.system.layout[1])

    @property
    def solver(self) -> Any:
        return self.formulation.solver

    @property
    def ksp(self) -> Any:
        """The outer PETSc KSP."""
        return self.solver.ksp

    @property
    def matrix(self) -> Any:
        """The system of a step as a distributed AIJ matrix, assembled on first use."""
        return self.formulation.system.assembled

    def step(self) -> None:
        """Take one time step."""
        scheme, before, case, begun = self._scheme, self._scheme.state, self.case, self.time
        with self.timed("solve"):
            if self._stepper:
                self.clock.reach(self.steps_done + 1, self._stepper.advance(self.clock, begun))
            else:
                scheme.advance(begun, self.clock.time(self.steps_done + 1), case.dt)
            solves = (self._stepper or scheme).solves
            self.steps_done, self._is_stale = self.steps_done + 1, False
            self.iterations.append(sum(solved.iterations for solved in solves))
            self.nonlinear_iterations.append(sum(s.nonlinear_iterations for s in solves))
            self.last_residual = max(solved.residual for solved in scheme.solves)
            self.residual = max(self.residual, self.last_residual)
            self.fields = Fields(self.model, scheme.state)
            self._inertia.record(scheme.state)
            self.scalars.record(scheme.state, self.time)
            self._before = before if case.is_flow and not case.steady else None
            if self._periods:
                change = self._periods.change(scheme.state, begun, self.time)
                self.change = self.change if change is None else change
                self.steady = change is not None and change < (case.steady_tol or 0)
                self.steady = self.steady and self._periods.data_repeat(scheme.loading, self.time)
            elif case.steady_tol is not None:
                step = before, scheme.state, self.time, self.dt
                self.change = self.scalars.change(self._settling.change(*step), *step)
                self.steady = self.change <= case.steady_tol
                self.steady = self.steady and self._settling.data_are_final(self.steps_done)
        if case.is_flow and not case.steady:
            self.estimate.record(self.steps_done, self.sample)
        if self._errors is not None:
            with self.timed("output"):
                self._errors.record(self.fields.stress, self.time, 1.0 if case.steady else self.dt)

    def update(self, **options: Any) -> None:
        """Change the data or the step from now on, and keep the set-up. If it fails, all stays."""
        with collective(self.comm):
            case = updated(self.case, options)
        model = replace(self.model, domain=replace(self.model.domain, case=case))
        loading, clock = Loading(model), Clock(case)
        clock.resume(self.clock.spans, self.steps_done, is_stale=True)
        ahead = self.time if case.time_tolerance else clock.time(self.steps_done + 1)
        self.formulation.check(loading(ahead))
        self.model, self.clock, self._scheme.loading = model, clock, loading
        self._settling = Settling(model, loading, clock)
        self._stepper = (self._stepper or Stepper(self._scheme)) if case.time_tolerance else None
        if self._stepper:
            self._stepper.follow(case.dt if "dt" in options else None)
        self.steady, self._is_stale, self._updates = False, case.steady, self._updates + 1

    def _pace(self) -> float:
        """The velocity's relative rate of change in the last step."""
        if self._before is not None:
            now, then = self._scheme.state["velocity"], self.clock.time(self.steps_done - 1)
            fields, length = (now - self._before["velocity"], now), self.time - then
            change, size = self.comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
            self._before, self._last_pace = None, math.sqrt(change / (size + 1e-300)) / length
        return self._last_pace

    def sample(self) -> Sample:
        """The error indicators of a flow's present state."""
        state, indicator = self._scheme.state, self.estimate.indicator
        if self._sample is None or self._sample[0] is not state:
            with self.timed("estimate"):
                force = self.data(self.time)[0] if self.steps_done else 0 * self.fields.velocity
                if self.steps_done:
                    force = force + scalar_force(self.model, self.case, state, self.time)
                rates = self.formulation.inertia, self._pace(), self.time
                self._sample = state, Sample(indicator, state, force, *rates)
        return self._sample[1]

    def scalar_errors(self) -> dict[str, Floats]:
        """The owned cells' shares of the square of each scalar's relative error."""
        with self.timed("estimate"):
            return self.scalars.shares(self._scheme.state, self.time)

    def estimated_error(self) -> tuple[float, str]:
        """A flow's relative error so far, and in words where it lies."""
        return self.estimate.at(self.steps_done, self.sample)

    def doubts(self) -> list[str]:
        """Warnings about the present state."""
        scheme, state = self._scheme, self._scheme.state
        if not self.steps_done:
            return []
        found = [*scheme.loading.warnings, *self.formulation.doubts(state)]
        found += polymer.doubts(self.model, state)
        if scheme.guard and (own := self.formulation.lag(state)):
            found += scheme.guard.doubts(self.case, state, own[1])
        found += self._stepper.doubts() if self._stepper else []
        return found + self._inertia.warnings() + self.scalars.warnings()

    def data(self, time: float) -> tuple[Floats, Floats]:
        """The data at a time, on this rank's cells and faces."""
        return self._scheme.loading.data(time)

    def evaluate(self, points: Any) -> dict[str, Floats]:
        """The fields at ``points`` (n, d), named as in ``Fields.at``; NaN outside the mesh."""
        return Points(self.model.domain.part, points, self.comm).values(self.fields)

    def measure(self) -> dict[str, Any]:
        """The forces, moments and probes and, for a flow, the flow rates and kinetic energy."""
        if self._measured[0] is not self.fields:
            self._measured = self.fields, self._integrals(self.fields)
        result = copy.deepcopy(self._measured[1])
        if self.case.is_flow:
            result["reynolds"] = self._inertia.reynolds(self.fields.state)
        result |= polymer.measured(self.formulation, self.fields.state)
        result |= self.scalars.measure(self.model, self.fields.state, self.time)
        if self.case.probes:
            values = {"point": self._probes.points} | self._probes.values(self.fields)
            result["probes"] = [
                {name: column[i].tolist() for name, column in values.items()}
                for i in range(len(self.case.probes))
            ]
        return result

    def errors(self) -> dict[str, float]:
        """The errors against the manufactured solution; empty if the case has none."""
        return {} if self._errors is None else self._errors.at(self.fields, self.time)

    def snapshot(self) -> Snapshot:
        """This rank's share of all that later steps need. It copies no array."""
        levels, numbers = self._scheme.snapshot()
        for more in (part.snapshot() for part in (self._stepper, self._periods) if part):
            levels, numbers = levels | more[0], numbers | more[1]
        numbers |= {
            "iterations": list(self.iterations),
            "nonlinear_iterations": list(self.nonlinear_iterations),
            "residual": self.residual,
            "steady": self.steady,
            "inertia": self._inertia.worst,
            "bounds": self.scalars.numbers,
            "stale": self._is_stale,
            "estimate": self.estimate.numbers,
            "pace": self._pace(),
            "updates": self._updates,
            "clock": list(self.clock.spans),
        }
        if self._errors is not None:
            numbers["energy"] = [self._errors.peak, self._errors.integral]
        return Snapshot(levels, self.formulation.layouts, numbers)

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a ``snapshot`` of the same cells and degrees, with the present data.

        Its numbers say if it is ``stale``, which means that it solved other data.
        """
        numbers = snapshot.numbers
        self.iterations, self.residual = list(numbers["iterations"]), numbers["residual"]
        self.steps_done, self._is_stale = len(self.iterations), numbers["stale"]
        self._is_stale |= self.case.steady and numbers["updates"] != self._updates
        self.nonlinear_iterations = list(numbers.get("nonlinear_iterations", [0] * self.steps_done))
        goes_on = numbers["continued"] and not self._is_stale
        self._scheme.restore(snapshot.levels, numbers | {"continued": goes_on})
        if self._stepper:
            self._stepper.restore(snapshot.levels, numbers, goes_on)
        if self._periods:
            self._periods.restore(snapshot.levels, numbers)
        if not self._is_stale:
            self._inertia.worst = list(numbers.get("inertia", self._inertia.worst))
        self.scalars.restore(
            {} if self._is_stale else numbers.get("bounds", {}), self._scheme.state
        )
        self._before, self._last_pace = None, numbers.get("pace", 0.0)
        self.estimate.restore(None if self._is_stale else numbers.get("estimate"))
        self.clock.resume(numbers["clock"], self.steps_done, self._is_stale)
        self.steady = (
            numbers["steady"]
            and self.case.steady_tol is not None
            and not self._is_stale
            and (self._periods is not None or self._settling.data_are_final(self.steps_done))
        )
        if not self.finished:
            self._scheme.check(self.time)
        if self._errors is not None and "energy" in numbers:
            self._errors.peak, self._errors.integral = numbers["energy"]
        self.fields = Fields(self.model, self._scheme.state)

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self: S) -> S:
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        # Closing is collective; an error of one rank alone must reach the caller, not wait here.
        if error is None or isinstance(error, PolystokesError) or self.comm.size == 1:
            self.close()
