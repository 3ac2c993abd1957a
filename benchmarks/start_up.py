"""Small runs, whole process, with a warm cache."""

from __future__ import annotations

from statistics import median

from benchmarks.runs import channel, run, warm_up


def measure() -> dict[str, float]:
    warm_up()
    figures = {}
    for ranks in (1, 2):
        walls = [run(channel(100, 1e-2, 20), ranks, frames=True)["wall"] for _ in range(5)]
        figures[f"100 cells, 20 steps and frames, {ranks} rank(s), s (target: under 2)"] = median(
            walls
        )
    default = [run({"case": "cylinder"}, 2, frames=True) for _ in range(2)][-1]
    return figures | {
        "the default case on 2 ranks, s (target: under 60)": default["wall"],
        "its drag / 132.357 - 1": default["forces"]["cylinder"][0] / 132.357 - 1,
    }
