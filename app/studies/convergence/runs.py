"""Orders of convergence of a manufactured case in the mesh size, the degree and the time step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from app.case.case import Case
from app.loops.evolution import Evolution
from app.output.progress import Progress

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Run = dict[str, Any]


class ConvergenceStudy:
    """Runs the cases of each study on ``comm``. Collective.

    ``unused_options`` are the user's PETSc options that no run has read.
    """

    def __init__(self, plans: Mapping[str, Sequence[Case]], comm: Intracomm) -> None:
        self._plans, self._comm, self._steps = plans, comm, 0
        cases = [case for plan in plans.values() for case in plan]
        self._progress = Progress(sum(case.steps for case in cases), "steps", comm.rank == 0)
        self.warnings: list[str] = []
        self.unused_options = set(cases[0].petsc_options)

    def run(self) -> dict[str, list[Run]]:
        with closing(self._progress):
            return {
                study: [self._solve(case, f"{study} study") for case in plan]
                for study, plan in self._plans.items()
            }

    def _solve(self, case: Case, label: str) -> Run:
        with Evolution(case, self._comm) as simulation:
            facts = simulation.model.domain.facts
            text = f"{label}: {facts.cells} cells, degree {facts.degrees[0]}"
            text += "" if case.steady else f", dt {case.dt:g}"
            while not simulation.finished:
                simulation.step()
                self._steps += 1
                self._progress.update(self._steps, text)
            self.warnings += [line for line in simulation.warnings if line not in self.warnings]
            self.unused_options &= set(simulation.solver.unused_options())
            return {
                "dimension": facts.dimension,
                "cells": facts.cells,
                "h": (facts.measure / facts.cells) ** (1 / facts.dimension),
                "degree": facts.degrees[0],
                "dt": None if case.steady else case.dt,
                "time": simulation.time,
                "unknowns": simulation.unknowns,
                "solver": simulation.solver.name,
                "errors": simulation.errors(),
            }
