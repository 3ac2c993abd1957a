"""More ranks and more cells, five steps each, with dt = 1e-6 on 12,800 cells and dt/h² fixed."""

from __future__ import annotations

from typing import Any

from benchmarks.runs import channel, run, warm_up


def _run(cells: int, ranks: int = 1, solver: str = "deflated-multigrid") -> dict[str, Any]:
    return run(channel(cells, 1e-6 * 12_800 / cells, 5, solver=solver), ranks)


def measure() -> dict[str, float]:
    warm_up()
    one, two = _run(12_800), _run(12_800, 2)
    whole, quarter = (_run(51_200, ranks)["peak_memory_mb"] for ranks in (1, 4))
    figures = {
        "12800 cells: 1 rank / 2 ranks, time (target: at least 1.5)": one["cold"] / two["cold"],
        "12800 cells: the same for the whole process": one["wall"] / two["wall"],
        "51200 cells: largest of 4 ranks / 1, memory (target: at most 0.4)": quarter / whole,
    }
    for solver in ("deflated-multigrid", "auto"):
        small, large = (_run(cells, solver=solver) for cells in (12_800, 128_000))
        for key, what in (("wall", "s"), ("peak_memory_mb", "MB")):
            label = (
                f"{solver} ({small['solver']}, {large['solver']})" if solver == "auto" else solver
            )
            figures[f"{label}: 12800 cells, {what}"] = small[key]
            figures[f"{label}: 128000 cells, {what}"] = large[key]
            figures[f"{solver}: ratio of {what} per unknown (target: at most 1.5)"] = (
                large[key] / small[key] / 10
            )
    return figures
