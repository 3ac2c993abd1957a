"""The error bars against known values, and what they cost."""

from __future__ import annotations

import statistics
import time
from typing import Any

from app.api import run
from app.case.build import build_case
from benchmarks.accuracy_cases import STEP_RATE, cases, stepped_channel
from benchmarks.runs import channel

TOLERANCES = 1e-1, 1e-2, 1e-3, 1e-4


def _solve(options: dict[str, Any], **more: Any) -> dict[str, Any]:
    return run(build_case(**{"steady": True, "probes": None} | options | more))


def _bars() -> dict[str, Any]:
    """A case runs at each tolerance that its reference can judge."""
    found: dict[str, Any] = {}
    ratios, costs = [], []
    for known in cases():
        own = []
        for tolerance in (t for t in TOLERANCES if t >= known.tightest):
            summary = _solve(known.options, tolerance=tolerance, goal=known.goal)
            goal, seconds = (
                summary["accuracy"][known.goal],
                [r["seconds"] for r in summary["rounds"]],
            )
            own.append(goal["error"] / abs(goal["value"] - known.value))
            costs.append(sum(seconds) / seconds[-1])
            if not summary["tolerance_reached"]:
                found[f"{known.name}, {known.goal}: not reached"] = tolerance
        found[f"{known.name}, {known.goal}: bar / error"] = " ".join(f"{r:.2f}" for r in own)
        ratios += own
    return found | {
        "cases, runs": f"{len(cases())}, {len(ratios)}",
        "share within the bar (target: 0.95)": sum(r >= 1 for r in ratios) / len(ratios),
        "largest error / bar (target: under 2)": 1 / min(ratios),
        "median bar / error (target: under 5)": statistics.median(ratios),
        "all rounds / the last, median (target: under 3)": statistics.median(costs),
        "all rounds / the last, largest": max(costs),
    }


def _against_uniform() -> dict[str, Any]:
    """Uniform cells go on until they have ten times the unknowns, or reach the same accuracy."""
    begun = time.perf_counter()
    summary = _solve(stepped_channel(), tolerance=1e-4)
    seconds, cells = time.perf_counter() - begun, 240
    while True:
        uniform = _solve(stepped_channel(cells))
        error = abs(uniform["dissipation"] / STEP_RATE - 1)
        if error <= 1e-4 or uniform["unknowns"] >= 10 * summary["unknowns"]:
            break
        cells *= 2
    return {
        "stepped channel to 1e-4, s (target: under 10)": seconds,
        "its unknowns": summary["unknowns"],
        "its error": abs(summary["dissipation"] / STEP_RATE - 1),
        "uniform cells' unknowns": uniform["unknowns"],
        "their error (target: above 1e-4)": error,
    }


def _shares() -> dict[str, float]:
    runs = {
        "2D": {"case": "cylinder"},
        "3D": {"case": "sphere"},
        "in time": channel(1000, 1e-3, 100, steady=False),
    }
    seconds = {name: _solve(options)["seconds"] for name, options in runs.items()}
    return {
        f"indicator / run, {name} (target: under 0.05)": spent["estimate"] / spent["total"]
        for name, spent in seconds.items()
    }


def measure() -> dict[str, Any]:
    for known in cases()[2:8]:  # compile the kernels
        _solve(known.options, tolerance=known.tightest, goal=known.goal)
    return _bars() | _against_uniform() | _shares()
