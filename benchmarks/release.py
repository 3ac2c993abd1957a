"""The same commands under this tree and under the first release, which git must have."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.runs import ROOT, channel, python, run, warm_up

RELEASE = "8a0d0d7"
CAVITY = {"bc_top_velocity": "16*x^2*(1-x)^2,0", "bc_rest_velocity": "0,0", "degree": 3}
SAME: dict[str, tuple[dict[str, Any], str]] = {
    **{
        f"cold, {cells} cells, dt {dt:g}": (channel(cells, dt), "cold")
        for cells in (3_200, 12_800)
        for dt in (1e-3, 1e-7)
    },
    "cold, direct, 3200 cells": (channel(3_200, 1e-3, solver="direct"), "cold"),
    "five steps, auto": (channel(12_800, 1e-6, 5), "wall"),
    "five steps, deflated-multigrid": (
        channel(12_800, 1e-6, 5, solver="deflated-multigrid"),
        "wall",
    ),
    "100 cells, 20 steps": (channel(100, 1e-2, 20), "wall"),
}


def _least(options: dict[str, Any], key: str, **where: Any) -> float:
    """Short runs are taken again, and the faster counts."""
    first = run(options, **where)
    again = [run(options, **where)[key] for _ in range(min(int(10 / first["wall"]), 4))]
    return float(min([first[key], *again]))


def measure() -> dict[str, float | str]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return {"skipped": f"it needs a git checkout with the commit {RELEASE}"}
    figures: dict[str, float | str] = {}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        tree, mesh = Path(folder), str(Path(folder, "cavity.vtu"))
        warm_up()
        run(channel(100, 1e-3, solver="robust"), tree=tree)
        python(["-m", "app", "mesh", "voronoi:12800", "-output", mesh], tree=tree)
        cavity = CAVITY | {"mesh": mesh}
        old = run(cavity | {"dt": 1, "final_time": 100, "steady_tol": 1e-6}, tree=tree)
        one, two = (
            min((run(cavity | {"steady": True}, n) for _ in range(3)), key=lambda r: r["wall"])
            for n in (1, 2)
        )
        for key, what in (("cold", "assembly to solve"), ("wall", "whole process")):
            figures[f"cavity, {what}: release, s"] = old[key]
            figures[f"cavity, {what}: release / now (target: at least 4)"] = old[key] / one[key]
            figures[f"cavity, {what}: 1 rank / 2 (target: at least 1.7)"] = one[key] / two[key]
        for label, (options, key) in SAME.items():
            before, now = _least(options, key, tree=tree), _least(options, key)
            figures[f"{label}: now / release (at most 1.15)"] = f"{now / before:.2f} ({now:.3g} s)"
    return figures
