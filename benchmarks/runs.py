"""The flow that the benchmarks solve, and whole runs of the program."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


def channel(cells: int, dt: float, steps: int = 1, **options: Any) -> dict[str, Any]:
    """A pulsating inflow through the unit square, from rest, at degree 3."""
    return {
        "mesh": f"voronoi:{cells}",
        "dt": dt,
        "final_time": steps * dt,
        "bc_left_velocity": "4*y*(1-y)*(1+0.5*sin(2*pi*t)), 0",
        "bc_right_traction": "0,0",
        "bc_rest_velocity": "0,0",
    } | options


def cube(mesh: str, **options: Any) -> dict[str, Any]:
    """The steady flow through the unit cube from a smooth inflow, at degree 2."""
    return (
        {
            "mesh": mesh,
            "mesh_box": "0,1,0,1,0,1",
            "bc_left_velocity": "16*y*(1-y)*z*(1-z), 0, 0",
            "bc_right_traction": "0,0,0",
            "bc_rest_velocity": "0,0,0",
        }
        | ({"final_time": options["dt"]} if "dt" in options else {"steady": True})
        | options
    )


def python(arguments: list[str], ranks: int = 1) -> str:
    """Run Python on so many ranks, and return what it printed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = (
        [shutil.which("mpirun", path=path) or "mpirun", "-n", str(ranks)] if ranks > 1 else []
    )
    settings = {}
    if ranks > (os.cpu_count() or 1):
        settings["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
        settings["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
        settings["OMPI_MCA_mpi_yield_when_idle"] = "1"
    if os.geteuid() == 0:
        settings["OMPI_ALLOW_RUN_AS_ROOT"] = settings["OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"] = "1"
    command = [*launcher, sys.executable, *arguments]
    environment = os.environ | settings
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def run(options: dict[str, Any], ranks: int = 1, frames: bool = False) -> dict[str, Any]:
    """The summary of a run in a new process, with ``wall`` and ``cold`` times added.

    ``wall`` is the whole process; ``cold`` is assembly, set-up and solve.
    """
    options = options if frames else options | {"output_every": 0}
    words = [word for name, value in options.items() for word in (f"-{name}", str(value))]
    with tempfile.TemporaryDirectory() as folder:
        begun = time.perf_counter()
        python(["-m", "app", *words, "-output", folder], ranks)
        wall = time.perf_counter() - begun
        summary = json.loads(Path(folder, "summary.json").read_text())
    cold = sum(summary["seconds"][phase] for phase in ("assembly", "setup", "solve"))
    return dict(summary, wall=wall, cold=cold)


def warm_up() -> None:
    """Fill the cache of compiled code."""
    run(channel(100, 1e-3, solver="robust"), frames=True)
    run(channel(700, 1e-5), frames=True)
    run(channel(700, 1.0))
