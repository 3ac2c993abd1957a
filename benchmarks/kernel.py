"""The matrix-free operators against MatMult on the assembled AIJ matrices."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from app.case.build import build_case
from app.domain.distribute import distribute
from app.formulations.choice import formulate
from app.physics.model import Model, discretise
from app.runtime.petsc import PETSc
from app.time.schemes import implicit_length
from benchmarks.runs import channel, cube

CASES = {
    "2D stress": channel(12_800, 1e-3, formulation="stress"),
    "3D stress": cube("voronoi:2000", dt=1e-3, formulation="stress"),
    "3D mixed": cube("voronoi:2000"),
}


def _median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats + 1):
        begun = time.perf_counter()
        work()
        times.append(time.perf_counter() - begun)
    return float(np.median(times[1:]))


def _operator(options: dict[str, Any], bandwidth: float) -> dict[str, float]:
    comm = PETSc.COMM_WORLD.tompi4py()
    domain = distribute(build_case(**options), comm)

    def build() -> Any:
        return formulate(Model.on(domain, discretise(domain, comm)), implicit_length(domain.case))

    problem = build()
    system, is_mixed = problem.system, domain.case.formulation == "mixed"
    x, y, z = (system.vector() for _ in range(3))
    x.setRandom()
    shell, matrix = system.shell(), system.assembled
    free = _median_seconds(lambda: shell.mult(x, y), 50)
    stored = _median_seconds(lambda: matrix.mult(x, z), 15)
    traffic = problem.dg.calculus.nbytes(is_mixed) + 2 * x.array_r.nbytes
    traffic += is_mixed * problem.dg.recovery.matrices.values.nbytes
    figures = {
        "kernel, ms": 1e3 * free,
        "MatMult / kernel (target: at least 6)": stored / free,
        "relative difference": float(np.abs(y.array_r - z.array_r).max() / z.max()[1]),
        "entries a row": matrix.getInfo()["nz_used"] / system.layout[1],
        "share of the bandwidth": traffic / free / bandwidth,
        "building the operator, in MatMults": _median_seconds(build, 1) / stored,
    }
    system.close()
    return figures


def measure() -> dict[str, float]:
    a, b = np.ones(50_000_000), np.ones(50_000_000)
    bandwidth = 2 * a.nbytes / _median_seconds(lambda: a @ b, 7)
    figures = {"dot product of two 400 MB vectors, GB/s": bandwidth / 1e9}
    for label, options in CASES.items():
        figures |= {f"{label}: {k}": value for k, value in _operator(options, bandwidth).items()}
    return figures
