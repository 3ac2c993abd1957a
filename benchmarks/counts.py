"""Iterations and messages of single solves. Run by ``solves``, on any number of ranks."""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np

from benchmarks.runs import python


def solves(cases: list[dict[str, Any]], ranks: int = 1) -> list[dict[str, float]]:
    """Solve each case once from zero, for the paper's right-hand side: M times random numbers."""
    return list(
        json.loads(python(["-m", "benchmarks.counts", json.dumps(cases)], ranks).splitlines()[-1])
    )


def _solve(options: dict[str, Any]) -> dict[str, float]:
    from app.case.build import build_case
    from app.flow.problem import Problem
    from app.runtime.petsc import PETSc, event

    comm = PETSc.COMM_WORLD.tompi4py()
    problem = Problem(build_case(**options), comm)
    solver, system, links = problem.make_solver()[0], problem.system, problem.calculus.halo.links
    random = np.random.default_rng(comm.rank).random(system.operator.size)
    system.apply(random, solver.right.array_w, 1.0, 0.0)
    before = event("Counted").getPerfInfo()
    with event("Counted"):
        iterations, residual = solver.solve_in_place()
    logged = {key: value - before[key] for key, value in event("Counted").getPerfInfo().items()}
    figures = {
        "iterations": iterations,
        "residual": residual,
        "reductions": logged["numReductions"] / iterations,
        "messages": logged["numMessages"] / iterations,
        "neighbours": len(links),
        "ghosts": problem.part.cell_count - problem.part.owned,
    }
    if solver.coarse.getType() != "preonly":
        right, pressure = (system.vector(system.pressure_layout) for _ in range(2))
        right.array_w[:] = random[: system.pressure_layout[0]] - 0.5
        solver.coarse.setTolerances(rtol=1e-8)
        solver.coarse.solve(right, pressure)
        figures["inner"] = solver.coarse.getIterationNumber()
    problem.close()
    return {name: max(comm.allgather(value)) for name, value in figures.items()}


if __name__ == "__main__":
    from app.runtime.petsc import PETSc

    PETSc.Log.begin()
    results = [_solve(options) for options in json.loads(sys.argv[1])]
    if PETSc.COMM_WORLD.rank == 0:
        print(json.dumps(results))
