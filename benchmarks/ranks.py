"""Two ranks against one, for the whole process, on runs of about a minute."""

from __future__ import annotations

from benchmarks.runs import channel, cube, run, warm_up


def measure() -> dict[str, float]:
    warm_up()
    figures = {}
    cases = {"2D, 200 steps": channel(12_800, 1e-3, 200), "3D, steady": cube("voronoi:30000")}
    for name, options in cases.items():
        one, two = (run(options, ranks)["wall"] for ranks in (1, 2))
        figures[f"{name}: one rank, s"] = one
        figures[f"{name}: one rank / two (target: at least 1.7)"] = one / two
    return figures
