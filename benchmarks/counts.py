"""Iterations and messages of single solves. Run by ``solves``, on any number of ranks."""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np

from benchmarks.runs import python


def solves(cases: list[dict[str, Any]], ranks: int = 1) -> list[dict[str, float]]:
    """Solve each case once from zero, with its own data or else for M times random numbers.

    The paper's solvers get the paper's right-hand side, and ``multigrid`` the case's.
    """
    return list(
        json.loads(python(["-m", "benchmarks.counts", json.dumps(cases)], ranks).splitlines()[-1])
    )


def _solve(options: dict[str, Any]) -> dict[str, float]:
    from app.case.build import build_case
    from app.loops.evolution import Evolution
    from app.runtime.petsc import event

    run = Evolution(build_case(**options))
    model, solver, comm, system = run.model, run.solver, run.comm, run.formulation.system
    links, is_mixed = model.dg.calculus.halo.links, run.case.formulation == "mixed"
    random = np.random.default_rng(comm.rank).random(system.layout[0])
    before = event("Counted").getPerfInfo()
    with event("Counted"):
        if is_mixed:
            run.step()
            iterations, residual = run.iterations[0], run.residual
        else:
            system.apply(random, solver.right.array_w, 1.0, 0.0)
            iterations, residual = solver.solve_in_place()
    logged = {key: value - before[key] for key, value in event("Counted").getPerfInfo().items()}
    figures = {
        "iterations": iterations,
        "residual": residual,
        "reductions": logged["numReductions"] / iterations,
        "messages": logged["numMessages"] / iterations,
        "kilobytes": logged["messageLength"] / iterations / 1e3,
        "neighbours": len(links),
        "ghosts": model.domain.part.cell_count - model.domain.part.owned,
    }
    if not is_mixed and solver.coarse.getType() != "preonly":
        right, pressure = (system.vector(system.pressure_layout) for _ in range(2))
        right.array_w[:] = random[: system.pressure_layout[0]] - 0.5
        solver.coarse.setTolerances(rtol=1e-8)
        solver.coarse.solve(right, pressure)
        figures["inner"] = solver.coarse.getIterationNumber()
    largest = {name: max(comm.allgather(value)) for name, value in figures.items()}
    run.close()
    return largest


if __name__ == "__main__":
    from app.runtime.petsc import PETSc

    PETSc.Log.begin()
    results = [_solve(options) for options in json.loads(sys.argv[1])]
    if PETSc.COMM_WORLD.rank == 0:
        print(json.dumps(results))
