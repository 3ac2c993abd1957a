"""Compute the entries of the paper's tables that a folder does not hold yet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from app.formulations.paper import Paper
from app.output.progress import Progress
from app.runtime.collective import on_root
from app.runtime.errors import SolverError
from app.studies.store import Store
from app.studies.tables import measure
from app.studies.tables.paper import EIGENVALUE_TOLERANCE, Entry, Setting, block_components

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Result = dict[str, Any]


class TableStudy:
    """Collective; rank 0 alone reads and writes. ``results`` has what is known of each entry.

    A task is one sample of an iteration count, or the condition numbers of one matrix.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        samples: int,
        setting: Setting,
        store: Store,
        comm: Intracomm,
    ) -> None:
        self._entries, self._samples, self._setting = entries, samples, setting
        self._store, self._comm = store, comm
        self._records = on_root(comm, lambda: {entry: setting.record(entry) for entry in entries})
        self._unused: set[str] | None = None
        self.warnings: list[str] = []
        self.results: dict[Entry, Result] = {}
        self._load(entries)
        self.unusable = on_root(
            comm, lambda: sum(store.has_any(e.name) for e in entries if e not in self.results)
        )
        """How many entries were saved only with other settings, or are damaged."""

    def _load(self, entries: Sequence[Entry]) -> None:
        found = on_root(
            self._comm, lambda: {e: self._store.load(e.name, self._records[e]) for e in entries}
        )
        self.results |= {entry: result for entry, result in found.items() if result}

    def _tasks(self, entry: Entry) -> int:
        return self._samples if entry.solver else 1

    def _done(self, entry: Entry) -> int:
        if entry not in self.results:
            return 0
        return min(len(self.results[entry]["iterations"]), self._samples) if entry.solver else 1

    @property
    def total(self) -> int:
        return sum(map(self._tasks, self._entries))

    @property
    def done(self) -> int:
        return sum(map(self._done, self._entries))

    @property
    def unused_options(self) -> list[str]:
        """The user's PETSc options that no solver of this call has read."""
        return sorted(self._unused or ())

    def run(self) -> None:
        """Do the remaining tasks, and save after each."""
        progress = Progress(self.total, "tables", self._comm.rank == 0, start=self.done)
        with closing(progress):
            for entry in self._entries:
                self._load([entry])  # another job may have got on with it
                if self._done(entry) < self._tasks(entry):
                    self._finish(entry, progress)

    def _finish(self, entry: Entry, progress: Progress) -> None:
        with closing(measure.paper_problem(self._setting.case(entry), self._comm)) as problem:
            size = measure.mesh_size(problem)
            work = self._count(entry, problem) if entry.solver else self._condition(problem)
            try:
                for found in work:
                    result = self.results[entry] = found | {"h": size}
                    save = partial(self._store.save, entry.name, self._records[entry], result)
                    on_root(self._comm, save)
                    progress.update(self.done, str(entry))
            except SolverError as error:
                raise SolverError(f"{entry}: {error} (finished entries are saved)") from error

    def _count(self, entry: Entry, problem: Paper) -> Iterator[Result]:
        problem.make_solver()
        solver = problem.solver
        self.warnings += [line for line in solver.warnings if line not in self.warnings]
        before = self.results.get(entry, {})
        counts, residuals = before.get("iterations", []), before.get("residuals", [])
        for sample in range(len(counts), self._samples):
            count, residual = measure.count_iterations(problem, solver, sample)
            counts, residuals = [*counts, count], [*residuals, residual]
            yield {"solver": solver.name, "iterations": counts, "residuals": residuals}
        unused = self._setting.petsc.keys() & solver.unused_options()
        self._unused = unused if self._unused is None else self._unused & unused

    @staticmethod
    def _condition(problem: Paper) -> Iterator[Result]:
        problem.make_solver()
        yield {
            "eigenvalues": {
                name: measure.extreme_eigenvalues(
                    problem, problem.solver, count, EIGENVALUE_TOLERANCE
                )
                for name, count in block_components(problem.dg.space.part.dimension).items()
            }
        }
