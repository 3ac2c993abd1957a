"""Running a case from Python. Importing this module starts MPI and PETSc."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.ambient import with_ambient_options
from app.case.case import Case
from app.dg.state import Snapshot
from app.domain.distribute import Domain
from app.loops.refinement import Refinement
from app.measure.columns import measured_columns
from app.measure.paths.trace import Paths, trace
from app.measure.walls import Walls
from app.output import accuracy, paths, report
from app.output.checkpoints.restart import Past, refined_mesh, resume
from app.output.heartbeat import Heartbeat
from app.output.progress import InTime, Progress
from app.output.results import Results
from app.runtime.arrays import Floats
from app.runtime.collective import is_shared, on_root
from app.runtime.company import Company
from app.runtime.errors import InputError, SolverError, Stopped
from app.runtime.loans import Loans
from app.runtime.petsc import global_options, mpi_communicator
from app.runtime.stop import Stop
from app.runtime.watch import overseen_by
from app.settings import unused

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Simulation(Refinement):
    """A case, set up on ``comm`` and ready to ``step`` or ``run``. Every method is collective.

    With ``restart`` it begins at the newest checkpoint. Only ``run`` writes files. Use it in a
    ``with`` statement, or call ``close``, to free its PETSc objects.
    """

    def __init__(self, case: Case, comm: Intracomm | None = None) -> None:
        self._begun = time.monotonic()
        self._company = Company(mpi_communicator(comm))
        self._loans: Loans | None = None
        try:
            case = with_ambient_options(case, global_options())
            stored = case.restart and on_root(mpi_communicator(comm), lambda: refined_mesh(case))
            super().__init__(case, comm, stored)
        except BaseException as error:
            self._company.leave(error)
            raise
        try:
            self._take_up()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        self._loans = Loans()

    def _set_up(self, domain: Domain) -> None:
        super()._set_up(domain)
        case = domain.case
        start = None if case.output is None or case.steady else case.average_from
        self.walls = Walls(domain.part, domain.facts.degrees[1], self.comm, start, case.period)

    def _move(self, *arguments: Any) -> None:
        if self._loans:
            self._loans.end()
        super()._move(*arguments)

    def _take_up(self) -> None:
        case = self.case
        self.check_goals()
        self._unwritten: list[Floats] = []
        self._past: Past | None = None
        self._restart_notes: list[str] = []
        if case.restart is not None:
            with self.timed("output"):
                self._past, self._restart_notes, warnings = resume(self, case.restart)
            self.warnings += warnings

    @contextmanager
    def _in_company(self) -> Iterator[None]:
        """Guard the body of a collective method."""
        if not self.comm:  # freed
            raise InputError("this Simulation is closed; use it inside its with statement")
        try:
            yield
        except BaseException as error:
            if not is_shared(error):
                self._company.leave(error)
            raise

    def evaluate(self, points: Any) -> dict[str, Floats]:
        """The fields at ``points``, of shape (n, the mesh's dimension); NaN outside the mesh."""
        with self._in_company():
            shape, dimension = np.shape(points), self.case.dimension
            if shape != (0,) and shape[-1:] != (dimension,):
                raise InputError(f"evaluate needs points of shape (n, {dimension}), not {shape}")
            return super().evaluate(points)

    def measure(self) -> dict[str, Any]:
        """The forces, moments and probes and, for a flow, the flow rates and kinetic energy."""
        with self._in_company():
            return super().measure()

    def paths(self, side: str, count: int) -> Paths:
        """Follow so many paths from a boundary, through the flow as it is now."""
        with self._in_company():
            return trace(self.model, self.fields.state, side, count)

    def errors(self) -> dict[str, float]:
        """The errors against the manufactured solution; empty if the case has none."""
        with self._in_company():
            return super().errors()

    @property
    def ksp(self) -> Any:
        """The outer PETSc KSP. Once this simulation is closed, it refuses to solve."""
        with self._in_company():
            return self._loans.lend(super().ksp) if self._loans else super().ksp

    @property
    def matrix(self) -> Any:
        """The distributed matrix of a step, assembled on first use. It outlives ``close``."""
        with self._in_company():
            return self._loans.lend(super().matrix) if self._loans else super().matrix

    def close(self) -> None:
        """Free the PETSc objects. Later calls do nothing."""
        self._company.leave()
        if self._loans:
            self._loans.end()
        super().close()

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        # Closing is collective; an error of one rank alone must reach the caller, not wait here.
        self._company.leave(error)
        if self.comm and (error is None or is_shared(error) or self.comm.size == 1):
            self.close()

    def step(self) -> None:
        """Take one time step or round, and keep its row of the history for ``run`` to write."""
        done, before, begun, case = self.steps_done, self.fields, self.time, self.case
        with self._in_company():
            try:
                super().step()
            except SolverError as error:
                raise SolverError(f"{self._next_step()}: {error}") from error.__cause__
        if case.output is not None and self.steps_done > done:
            with self.timed("output"):
                measured = measured_columns(self.measure()).values()
                self.walls.add(
                    self.fields, begun, self.time, before if case.time_tolerance else None
                )
            row = [self.steps_done, self.time, self.iterations[-1], self.last_residual, *measured]
            self._unwritten.append(np.array(row + [self.dt] * (not case.steady)))

    def _next_step(self) -> str:
        if self.accuracy:
            return f"in round {len(self.accuracy.rounds) + 1}"
        if self.case.steady:
            return f"in step {self.steps_done + 1}, the steady solve"
        if self.case.time_tolerance:
            return f"in step {self.steps_done + 1}, from t = {self.time:g}"
        return f"in step {self.steps_done + 1}, to t = {self.time + self.case.dt:g}"

    def update(self, **options: Any) -> None:
        """Change data, such as boundary values, the force or the step, and keep the set-up."""
        with self._in_company():
            super().update(**options)

    def snapshot(self) -> Snapshot:
        """The present state, for ``restore``."""
        return self.walls.added_to(super().snapshot())

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a ``snapshot``, and forget the steps since. The data stay as they are."""
        with self._in_company():
            super().restore(snapshot)
            self.walls.restore(snapshot)
        self._unwritten = [row for row in self._unwritten if row[0] <= self.steps_done]
        if self._past is not None:
            self._past = self._past._replace(step=min(self._past.step, self.steps_done))

    def run(self, verbose: bool = False) -> dict[str, Any]:
        """Step to the end, write the output folder if the case has one, and return the summary."""
        with self._in_company():
            stop, console = Stop(), report.Console(verbose and self.comm.rank == 0)
            source = self._past.folder if self._past else None
            with _holding_output(self.case, self.comm, source, stop, console) as results:
                summary = self._run(results, stop, console)
        return _passing_on_ctrl_c(summary, stop)

    def _run(self, results: Results | None, stop: Stop, console: report.Console) -> dict[str, Any]:
        report.introduce(self, console)
        console.say("restart", *self._restart_notes)
        self._restart_notes = []
        if results:
            with self.timed("output"):
                results.begin(self, self.walls, self._past)
                self._record(results)
        stopped_by, first = None, self.steps_done
        try:
            stopped_by = self._march(results, stop, console)
        except Stopped as request:
            stopped_by = str(request)
            console.say("stop", f"gave up {self._next_step().removeprefix('in ')}")
            if results:
                results.follow(self.walls)
        except BaseException as error:
            if results and is_shared(error):
                self._save_after_failure(results)
            if self.steps_done > first:
                console.repeat_warnings()
            raise
        if self.case.steady_tol is not None and not (self.steady or stopped_by):
            console.warn([report.not_steady(self)])
        console.warn(self.doubts())
        with self.timed("output"):
            if results:
                results.write_last()
            summary = report.summarise(self, stopped_by)
            if self.case.paths_from and not stopped_by:
                found = self.paths(*self.case.paths_from)
                folder = results.path if results else None
                summary["paths"] = paths.record(found, folder, self.comm, console)
        summary |= accuracy.summarise(self, stopped_by, console)
        accuracy.add_scalars(self, summary, console)
        if results:
            summary |= report.time_means(self, self.walls, console)
        summary["warnings"] = self.comm.bcast(list(console.warnings))
        summary |= report.costs(self, time.monotonic() - self._begun)
        if results:
            results.write_summary(summary)
        report.conclude(self.case, summary, console)
        accuracy.conclude(self.case, summary, console)
        if results:
            advice = f"; go on with -restart {results.path}" if stopped_by else ""
            console.say("results", f"{results.path}{advice}")
            if self.case.plot and not stopped_by:
                results.plot()
        console.repeat_warnings()
        return summary

    def _save_after_failure(self, results: Results) -> None:
        if self.steps_done and self._past is not None and self._past.step == self.steps_done:
            with suppress(InputError):  # the first error is the one to report
                results.checkpoint()

    def _record(self, results: Results) -> None:
        try:
            results.follow(self.walls)
            results.record(self._unwritten)
        finally:
            self._past = Past(results.path, self.steps_done - len(self._unwritten), results.run)

    def _march(self, results: Results | None, stop: Stop, console: report.Console) -> str | None:
        """Take the remaining steps; return the reason if they were cut short."""
        case, options_checked, last = self.case, False, self.clock.last
        progress = Progress(last, "step", console.active, self.steps_done)
        if case.time_tolerance or case.period:
            progress = InTime(self, console.active)
        if self.accuracy:
            progress = accuracy.Rounds(self.accuracy, console)
        with closing(progress):
            while not self.finished:
                if reason := stop.reason(self.comm, case.max_wall_time):
                    return reason
                with overseen_by(Heartbeat(progress, stop, case.max_wall_time)):
                    self.step()
                # PETSc reads some options only once it has something to solve.
                if not options_checked and (self.iterations[-1] or self.finished):
                    options_checked = True
                    console.warn(unused.report(self.solver.unused_options()))
                if results:
                    with self.timed("output"):
                        self._record(results)
                when = "" if case.steady else f"t = {self.time:g}, "
                text = f"{when}iterations {self.iterations[-1]}"
                progress.update(self.steps_done, text)
        return None


@contextmanager
def _holding_output(
    case: Case, comm: Intracomm, source: Path | None, stop: Stop, console: report.Console
) -> Iterator[Results | None]:
    """The case's output folder, and with it the signals, which need somewhere to save to."""
    if case.output is None:
        yield None
        return
    with ExitStack() as stack:
        stack.enter_context(stop.listening())
        results = stack.enter_context(closing(Results(case.output, case, comm, source, console)))
        try:
            yield results
        except BaseException:
            results.fail()
            raise


def _passing_on_ctrl_c(summary: dict[str, Any], stop: Stop) -> dict[str, Any]:
    """With the work saved, Ctrl-C must still end a script's loop over its cases."""
    if summary.get("stopped_by") == "SIGINT" and not stop.owns_process:
        raise KeyboardInterrupt
    return summary


def run(
    case: Case, comm: Intracomm | None = None, verbose: bool = False, *, stop: Stop | None = None
) -> dict[str, Any]:
    """Set a case up on ``comm`` (by default all ranks), run it, and return its summary.

    ``stop`` serves a caller whose wall time and signals began before this call.
    """
    ranks, case = mpi_communicator(comm), with_ambient_options(case, global_options())
    stop, console = stop or Stop(), report.Console(verbose and ranks.rank == 0)
    with (
        _holding_output(case, ranks, case.restart, stop, console) as results,
        Simulation(case, ranks) as running,
    ):
        running._begun = stop.begun
        summary = running._run(results, stop, console)
    return _passing_on_ctrl_c(summary, stop)
