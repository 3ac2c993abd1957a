"""200 steps of a pulsating inflow, whole process: ``auto`` against ``direct``."""

from __future__ import annotations

from benchmarks.runs import channel, run, warm_up


def measure() -> dict[str, float]:
    warm_up()
    direct, auto = (
        run(channel(12_800, 1e-3, 200, solver=name), frames=True) for name in ("direct", "auto")
    )
    return {
        "direct, s": direct["wall"],
        f"auto ({auto['solver']}), s": auto["wall"],
        "of which fields, forces and files, s": auto["seconds"]["output"],
        "auto, iterations a step": sum(auto["iterations"]) / auto["steps"],
        "direct / auto, time (target: at least 2)": direct["wall"] / auto["wall"],
        "direct, MB": direct["peak_memory_mb"],
        "auto, MB": auto["peak_memory_mb"],
        "auto / direct, memory (target: at most 0.5)": auto["peak_memory_mb"]
        / direct["peak_memory_mb"],
    }
