"""The matrix-free operator against MatMult on the assembled AIJ matrix."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from app.case.build import build_case
from app.flow.problem import Problem
from app.runtime.petsc import PETSc
from benchmarks.runs import channel


def _median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats + 1):
        begun = time.perf_counter()
        work()
        times.append(time.perf_counter() - begun)
    return float(np.median(times[1:]))


def measure(cells: int = 12_800) -> dict[str, float]:
    problem = Problem(build_case(**channel(cells, 1e-3)), PETSc.COMM_WORLD.tompi4py())
    system = problem.system
    x, y, z = (system.vector() for _ in range(3))
    x.setRandom()
    shell, matrix = system.shell(), system.assembled
    free = _median_seconds(lambda: shell.mult(x, y), 50)
    stored = _median_seconds(lambda: matrix.mult(x, z), 15)

    def build() -> None:
        vars(problem.part).pop("triangle_corners")  # the triangulation is part of the cost
        problem.build_operator()

    building = _median_seconds(build, 3)
    a, b = np.ones(50_000_000), np.ones(50_000_000)
    bandwidth = 2 * a.nbytes / _median_seconds(lambda: a @ b, 7)
    figures = {
        "kernel, ms": 1e3 * free,
        "AIJ MatMult, ms": 1e3 * stored,
        "MatMult / kernel (target: at least 6)": stored / free,
        "relative difference of the two products": float(
            np.abs(y.array_r - z.array_r).max() / z.max()[1]
        ),
        "kernel, GB/s": problem.operator.nbytes() / free / 1e9,
        "dot product of two 400 MB vectors, GB/s": bandwidth / 1e9,
        "building the operator, in MatMults (target: at most 50)": building / stored,
    }
    problem.close()
    return figures
