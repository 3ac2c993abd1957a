"""Heartbeats in two bifurcations, and Womersley's flow in a pipe.

The meshes are looked for in ``shared/vessels`` beside the checkout, or in the folder ``VESSELS``.
"""

from __future__ import annotations

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import jv

from app.api import Simulation
from app.case.build import build_case
from benchmarks.runs import ROOT, run

VESSELS = Path(os.environ.get("VESSELS", ROOT.parent / "shared/vessels"))
OUTLETS = {
    "bc_out1_pressure": None,
    "bc_out2_pressure": None,
    "bc_out1_windkessel": "2e6,2e-8,3e7",
    "bc_out2_windkessel": "3e6,1.5e-8,4e7",
}
EXPLICIT_STEP = 1.6e-4
"""About the longest at which the plane beat's convection can stay explicit; 2e-4 is too long."""


def _plane(**options: Any) -> tuple[int, float, np.ndarray]:
    """The steps, the CPU time, and the time mean of the wall shear's size."""
    with tempfile.TemporaryDirectory() as folder:
        options |= OUTLETS | {"output": folder, "output_every": 0}
        begun = time.process_time()
        with Simulation(build_case(options_file=VESSELS / "bif2.opts", **options)) as flow:
            steps = flow.run()["steps"]
        spent = time.process_time() - begun
        wall = np.genfromtxt(Path(folder, "wall_walls.csv"), delimiter=",", names=True)
    return steps, spent, wall["time_mean_wall_shear_size"]


def womersley(degree: int) -> float:
    """The greatest error of the speed in the middle of the pipe in a period, over its amplitude."""
    root, radii = 10 * 1j**1.5, np.linspace(0, 1.95, 14)

    def speed(radius: np.ndarray) -> np.ndarray:
        return (1 - jv(0, root * radius / 2) / jv(0, root)) / (
            1 - 2 * jv(1, root) / jv(0, root) / root
        )

    case = build_case(
        mesh=VESSELS / "pipe_flat.msh", mesh_walls="smooth", degree=degree,
        bc_inlet_inflow="4*pi*sin(25*t)",
        bc_inlet_profile="womersley", bc_outlet_pressure=0, bc_walls_velocity=0,
        initial_velocity=lambda x, y, z: (speed(np.hypot(y, z)).imag, 0 * x, 0 * x),
        final_time=2 * np.pi / 25, time_tolerance=2e-3,
    )  # fmt: skip
    points, errors = np.column_stack([4 + 0 * radii, 0.6 * radii, 0.8 * radii]), []
    with Simulation(case) as flow:
        while not flow.finished:
            flow.step()
            exact = (speed(radii) * np.exp(25j * flow.time)).imag
            errors.append(np.abs(flow.evaluate(points)["velocity"][:, 0] - exact).max())
    return float(max(errors) / np.abs(speed(radii)).max())


def measure() -> dict[str, float | str]:
    if not VESSELS.is_dir():
        return {"skipped, for lack of": str(VESSELS)}
    _plane(final_time=0.01)  # which loads the kernels
    (steps, spent, shear), (_, fixed, fine) = _plane(), _plane(dt=EXPLICIT_STEP)
    solid = run({"options_file": VESSELS / "bif3.opts"}, ranks=2, frames=True)
    return {
        "2D: chosen steps (target: under 800)": steps,
        "2D: CPU time, s": spent,
        "2D: that over the explicit run's (target: under 0.25)": spent / fixed,
        "2D: worst error of the time-mean shear (target: under 0.01)": abs(shear / fine - 1).max(),
        "3D: chosen steps": solid["steps"],
        "3D: wall time on two ranks, s (target: under 600)": solid["wall"],
        "3D: estimated error": solid["estimated_error"],
        "Womersley's flow at degree 3: worst error (target: under 0.01)": womersley(3),
    }
