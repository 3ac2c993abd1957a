"""Iteration counts of the presets beyond the paper."""

from __future__ import annotations

from typing import Any

from benchmarks.counts import solves
from benchmarks.runs import channel, run

STEPS = (1e2, 1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10)
VARIATIONS: dict[str, dict[str, Any]] = {
    "degree 1": {"degree": 1},
    "degree 5": {"degree": 5},
    "degrees 2 to 4": {"degree": "2 + 2*x"},
    "10:1 channel": {"mesh_box": "0,10,0,1"},
    "viscosity 1000 for y > 0.5": {"viscosity": "where(y > 0.5, 1000, 1)"},
    "viscosity 1000 in a disc": {"viscosity": "where((x-0.5)^2 + (y-0.5)^2 < 0.06, 1000, 1)"},
}


def _row(cells: int, ranks: int = 1, steps: tuple[float, ...] = STEPS, **options: Any) -> str:
    found = solves([channel(cells, dt, **{"solver": "robust"} | options) for dt in steps], ranks)
    return " ".join(f"{result['iterations']:5}" for result in found)


def measure() -> dict[str, Any]:
    figures: dict[str, Any] = {"dt": " ".join(f"{dt:5g}" for dt in STEPS)}
    for cells in (100, 800, 3_200, 12_800):
        for ranks in (1, 2):
            figures[f"robust, {cells} cells, {ranks} rank(s)"] = _row(cells, ranks)
    for label, options in VARIATIONS.items():
        figures[f"robust, 800 cells, {label}"] = _row(800, **options)
    for name in ("deflated", "deflated-jacobi", "deflated-multigrid"):
        figures[f"{name}, 800 cells"] = 12 * " " + _row(800, steps=STEPS[2:], solver=name)
    for ranks in (2, 8):
        figures[f"schwarz, 1600 cells, {ranks} ranks"] = 6 * " " + _row(
            1_600, ranks, STEPS[1:], solver="schwarz"
        )
    sizes = (800, 3_200, 12_800)
    found = solves([channel(n, 0.0128 / n, solver="deflated-multigrid") for n in sizes])
    for key in ("iterations", "inner"):
        figures[f"deflated-multigrid, dt = 0.0128/cells, {sizes}: {key}"] = [f[key] for f in found]
    return figures | _first_guess()


def _first_guess() -> dict[str, float]:
    case = channel(800, 1e-2, 200, probes="0.31,0.43; 0.77,0.62", solver="robust")
    guesses: dict[str, dict[str, Any]] = {
        "projection": {},
        "zero": {"guess_size": 0},
        "KSPGuess fischer": {"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "2,40"},
        "KSPGuess pod": {"ksp_guess_type": "pod", "ksp_guess_pod_size": 40},
    }
    runs = {name: run(case | options) for name, options in guesses.items()}
    figures = {
        f"200 steps, first guess {name}: mean": sum(r["iterations"]) / 200
        for name, r in runs.items()
    }
    ours, exact = (
        [value for probe in summary["probes"] for value in probe["stress"]]
        for summary in (runs["projection"], run(case | {"solver": "direct"}))
    )
    difference = max(abs(a - b) for a, b in zip(ours, exact, strict=True)) / max(map(abs, exact))
    return figures | {"200 steps: relative difference from direct": difference}
