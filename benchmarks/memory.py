"""Memory over a long run, and over many runs in one process: python -m benchmarks memory."""

from __future__ import annotations

import gc
import os
import tempfile
from pathlib import Path
from typing import Any

import app

STEPS, WARM_STEPS = 2000, 200
CASES, WARM_CASES = 50, 10
SOLVERS = ("robust", "direct", "deflated-multigrid", "schwarz", "deflated")


def resident_mb() -> float:
    """The present resident size; unlike the peak, no earlier high mark can hide its growth."""
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def _channel(folder: str, **options: Any) -> Any:
    return app.build_case(
        mesh="voronoi:200",
        dt=1e-3,
        time_scheme="bdf2",
        bc_right_traction="0,0",
        bc_rest_velocity="0,0",
        probes="0.5,0.5",
        output=folder,
        plot=False,
        **options,
    )


def _over_steps(folder: str) -> tuple[float, float]:
    """The memory is read from inside the run, by the function that gives its inflow."""
    readings: dict[int, float] = {}

    def inflow(x: Any, y: Any, t: float) -> tuple[Any, Any]:
        import numpy as np

        if (step := round(t / 1e-3)) in (WARM_STEPS + 1, STEPS - 1):
            readings[step] = resident_mb()
        return y * (1 - y) * (1 + np.sin(20 * t + 6 * y * np.sin(7 * t))), 0 * x

    options = {"final_time": STEPS * 1e-3, "checkpoint_every": 50, "output_every": 50}
    app.run(_channel(folder, bc_left_velocity=inflow, **options))
    return readings[WARM_STEPS + 1], readings[STEPS - 1]


def _over_cases(folder: str) -> tuple[float, float]:
    readings = []
    for index in range(WARM_CASES + CASES):
        options = {"solver": SOLVERS[index % len(SOLVERS)], "mesh_seed": index, "final_time": 2e-3}
        app.run(_channel(folder, bc_left_velocity="y*(1-y),0", **options))
        readings.append(resident_mb())
    return readings[WARM_CASES - 1], readings[-1]


def measure() -> dict[str, float]:
    """Resident memory at the end over that after a warm-up, and the growth in MB, on one rank."""
    figures = {}
    for name, trial in (("steps", _over_steps), ("cases", _over_cases)):
        with tempfile.TemporaryDirectory() as folder:
            before, after = trial(folder)
        figures[f"memory_ratio_over_{name}"] = after / before
        figures[f"memory_growth_mb_over_{name}"] = after - before
    return figures
