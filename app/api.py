"""Running a case from Python. Importing this module starts MPI and PETSc."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.case import Case
from app.flow.evolution import Evolution
from app.flow.walls import Walls
from app.output import report
from app.output.checkpoints.restart import Past, resume
from app.output.progress import Progress
from app.output.results import Results
from app.output.samples import measured_columns
from app.runtime.arrays import Floats
from app.runtime.errors import InputError, PolystokesError
from app.runtime.petsc import mpi_communicator
from app.runtime.stop import Stop
from app.settings import unused

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def _start_of_means(case: Case) -> int | None:
    """The step after which the walls' time means begin; None for a run that needs none."""
    if case.output is None or getattr(case, "steady", False):
        return None
    return round(min(case.average_from / case.dt, 1e18))


class Simulation(Evolution):
    """A case, set up on ``comm`` and ready to ``step`` or ``run``. Every method is collective.

    With ``restart`` it begins at the newest checkpoint. Only ``run`` writes files. Use it in a
    ``with`` statement, or call ``close``, to free its PETSc objects.
    """

    def __init__(self, case: Case, comm: Intracomm | None = None) -> None:
        self._begun = time.monotonic()
        super().__init__(case, comm)
        self.walls = Walls(
            self.problem.part, self.problem.facts.degrees[1], self.comm, _start_of_means(case)
        )
        self._unwritten: list[Floats] = []
        self._past: Past | None = None
        self._restart_notes: list[str] = []
        if case.restart is not None:
            try:
                with self.problem.timed("output"):
                    self._past, self._restart_notes, warnings = resume(self, case.restart)
            except PolystokesError:
                self.close()
                raise
            self.warnings += warnings

    def _check_open(self) -> None:
        if not self.comm:  # freed
            raise InputError("this Simulation is closed; use it inside its with statement")

    def evaluate(self, points: Any) -> dict[str, Floats]:
        """The fields at ``points`` (n, 2); NaN outside the mesh."""
        self._check_open()
        shape = np.shape(points)
        if shape != (0,) and shape[-1:] != (2,):
            raise InputError(f"evaluate needs points of shape (n, 2), not {shape}")
        return super().evaluate(points)

    def step(self) -> None:
        """Take one time step, and keep its row of the history for ``run`` to write."""
        self._check_open()
        super().step()
        if self.case.output is not None:
            with self.problem.timed("output"):
                measured = measured_columns(self.measure()).values()
                self.walls.add(self.fields, self.steps_done)
            row = [self.steps_done, self.time, self.iterations[-1], self.last_residual, *measured]
            self._unwritten.append(np.array(row))

    def snapshot(self) -> tuple[dict[str, Floats], dict[str, Any]]:
        (arrays, numbers), (sums, counts) = super().snapshot(), self.walls.snapshot()
        return arrays | sums, numbers | counts

    def restore(self, arrays: dict[str, Floats], numbers: dict[str, Any]) -> None:
        super().restore({k: a for k, a in arrays.items() if not k.startswith("wall_")}, numbers)
        self.walls.restore(arrays, numbers)

    def run(self, verbose: bool = False) -> dict[str, Any]:
        """Step to the end, write the output folder if the case has one, and return the summary."""
        self._check_open()
        stop, console = Stop(), report.Console(verbose and self.comm.rank == 0)
        source = self._past.folder if self._past else None
        with _holding_output(self.case, self.comm, source, stop, console) as results:
            return self._run(results, stop, console)

    def _run(self, results: Results | None, stop: Stop, console: report.Console) -> dict[str, Any]:
        report.introduce(self, console)
        console.say("restart", *self._restart_notes)
        self._restart_notes = []
        if results:
            with self.problem.timed("output"):
                results.begin(self, self.walls, self._past)
                self._record(results)
        stopped_by = self._march(results, stop, console)
        if self.case.steady_tol is not None and not (self.steady or stopped_by):
            console.warn([report.not_steady(self)])
        with self.problem.timed("output"):
            if results:
                results.write_last()
            summary = report.summarise(self, stopped_by)
        if results:
            summary |= report.time_means(self, self.walls, console)
        summary["warnings"] = self.comm.bcast(list(console.warnings))
        summary |= report.costs(self, time.monotonic() - self._begun)
        if results:
            results.write_summary(summary)
        report.conclude(summary, console)
        if results:
            advice = f"; go on with -restart {results.path}" if stopped_by else ""
            console.say("results", f"{results.path}{advice}")
            if self.case.plot and not stopped_by:
                results.plot()
        return summary

    def _record(self, results: Results) -> None:
        try:
            results.record(self._unwritten)
        finally:
            self._past = Past(results.path, self.steps_done - len(self._unwritten), results.run)

    def _march(self, results: Results | None, stop: Stop, console: report.Console) -> str | None:
        """Take the remaining steps; return the reason if they were cut short."""
        case, options_checked = self.case, False
        with closing(Progress(case.steps, "step", console.active, self.steps_done)) as progress:
            while not self.finished:
                if reason := stop.reason(self.comm, case.max_wall_time):
                    return reason
                try:
                    self.step()
                except PolystokesError:
                    is_recorded = self._past is not None and self._past.step == self.steps_done
                    if results and case.checkpoint_every and is_recorded and self.steps_done:
                        with suppress(InputError):  # the first error is the one to report
                            results.checkpoint()
                    raise
                # PETSc reads some options only once it has something to solve.
                if not options_checked and (self.iterations[-1] or self.finished):
                    options_checked = True
                    console.warn(unused.report(self.solver.unused_options()))
                if results:
                    with self.problem.timed("output"):
                        self._record(results)
                text = f"t = {self.time:g}, iterations {self.iterations[-1]}"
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
        except PolystokesError:
            results.fail()
            raise


def run(
    case: Case, comm: Intracomm | None = None, verbose: bool = False, *, stop: Stop | None = None
) -> dict[str, Any]:
    """Set a case up on ``comm`` (by default all ranks), run it, and return its summary.

    ``stop`` serves a caller whose wall time and signals began before this call.
    """
    ranks = mpi_communicator(comm)
    stop, console = stop or Stop(), report.Console(verbose and ranks.rank == 0)
    with (
        _holding_output(case, ranks, case.restart, stop, console) as results,
        Simulation(case, ranks) as running,
    ):
        running._begun = stop.begun
        return running._run(results, stop, console)
