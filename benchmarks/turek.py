"""Schäfer and Turek's unsteady flow past a cylinder (their case 2D-3), against its reference.

The inflow rises and falls once in 8 s, and at its height the cylinder sheds vortices.
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

from app.api import Simulation
from app.case.build import build_case
from benchmarks.runs import python

MESH = {
    "-mesh_box": "0,2.2,0,0.41",
    "-mesh_side_names": "walls,outlet,walls,inlet",
    "-mesh_holes": "0.2,0.2,0.05",
    "-mesh_hole_segments": "256",
    "-mesh_hole_names": "cylinder",
    "-mesh_size": "min(0.02 + 0.2*(hypot(x - 0.2, y - 0.2) - 0.05), 0.035 + 0.04*x)",
}


def measure(cells: int = 300, dt: float = 1e-3) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        mesh = str(Path(folder, "turek.vtu"))
        words = [word for option in MESH.items() for word in option]
        python(["-m", "app", "mesh", f"voronoi:{cells}", *words, "-output", mesh])
        inflow = "1.5*sin(pi*t/8)*4*y*(0.41 - y)/0.41^2, 0"
        case = build_case(
            case="turek", mesh=mesh, bc_inlet_velocity=inflow, time_scheme="bdf2", dt=dt,
            final_time=8, steady_tol=None, probes=None, ksp_rtol=1e-6,
        )  # fmt: skip
        begun, forces = time.process_time(), []
        with Simulation(case) as flow:
            while not flow.finished:
                flow.step()
                forces.append(flow.measure()["forces"]["cylinder"])
            front, back = flow.evaluate([[0.15, 0.2], [0.25, 0.2]])["pressure"]
            iterations = float(np.mean(flow.iterations))
    drag, lift = 20 * np.array(forces).T
    return {
        "greatest drag coefficient / 2.95092 - 1 (target: 0.005)": drag.max() / 2.95092 - 1,
        "its time (reference: 3.936)": dt * float(1 + drag.argmax()),
        "greatest lift coefficient / 0.47795 - 1 (target: 0.03)": lift.max() / 0.47795 - 1,
        "pressure difference at t = 8 (reference: -0.1116)": front - back,
        "iterations a step": iterations,
        "processor time, s": time.process_time() - begun,
    }
