"""What a steady flow on mixed degrees costs, against the same cells at their own degrees."""

from __future__ import annotations

import json
import resource
import sys
import time
from typing import Any
from unittest import mock

import numpy as np

from app.case.build import build_case
from app.flow.evolution import Evolution
from benchmarks.runs import channel, cube, python

ONE_CELL = "where((x-0.5)^2 + (y-0.5)^2 < 0.0135^2, 7, 2)"
REPEATS = 5


def _square(cells: int, solver: str = "multigrid") -> dict[str, Any]:
    options = channel(cells, 1.0, steady=True, solver=solver)
    return {name: options[name] for name in options if name not in ("dt", "final_time")}


def _cost(options: dict[str, Any], repeats: int) -> dict[str, Any]:
    """The least CPU time of assembly, set-up and solve, and the process's peak memory in one run."""
    times, peaks = [], []
    for _ in range(repeats):
        clock = mock.patch("time.perf_counter", time.process_time)  # it times the phases
        with clock, Evolution(build_case(**options)) as run:
            run.step()
        times.append(sum(run.problem.seconds[k] for k in ("assembly", "setup", "solve")))
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    counts = np.bincount(run.problem.space.degrees).tolist()
    return {
        "time": min(times),
        "memory": peaks[0],
        "iterations": run.iterations[0],
        "cells": counts,
    }


def _apart(options: dict[str, Any], degree: int | str) -> dict[str, Any]:
    """The cost in a process of its own, once the kernels are compiled."""
    case = options | {"degree": degree}
    for repeats in (1, REPEATS):
        printed = python(["-m", "benchmarks.degrees", json.dumps([case, repeats])])
    return dict(json.loads(printed.splitlines()[-1]))


def measure() -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for solver in ("auto", "multigrid"):
        plain, one = (_apart(_square(1600, solver), degree) for degree in (2, ONE_CELL))
        label = f"{solver}, {one['cells'][7]} of degree 7 among 1,600 of degree 2"
        figures[f"{label}: time"] = one["time"] / plain["time"]
        figures[f"{label}: memory"] = one["memory"] / plain["memory"]
    for label, options, degree in (
        ("30 polygons", _square(30), "0.6 + 7.8*x"),
        ("1,000 polygons", _square(1000), "0.6 + 7.8*x^3"),
        ("100 polyhedra", cube("voronoi:100", solver="multigrid"), "0.6 + 4.8*x^2"),
    ):
        spread = _apart(options, degree)
        shares = {p: n / sum(spread["cells"]) for p, n in enumerate(spread["cells"]) if n}
        costs = {p: _apart(options, p) for p in shares}
        label = f"{label} of degrees {min(shares)} to {max(shares)}"
        for name in ("time", "memory"):
            total = sum(share * costs[p][name] for p, share in shares.items())
            figures[f"{label}: {name} / their sum"] = spread[name] / total
        most = max(cost["iterations"] for cost in costs.values())
        figures[f"{label}: iterations / most at one"] = spread["iterations"] / most
    return figures


if __name__ == "__main__":
    print(json.dumps(_cost(*json.loads(sys.argv[1]))))
