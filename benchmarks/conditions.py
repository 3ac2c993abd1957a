"""Iterations of ``multigrid`` with each boundary condition, over those with walls all round."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from app.mesh.load import load_mesh
from app.mesh.write import write_mesh
from benchmarks.runs import run

CONDITIONS: dict[str, dict[str, Any]] = {
    "pressure": {"bc_left_pressure": 1, "bc_right_pressure": 0},
    "inflow": {"bc_left_inflow": 1, "bc_right_pressure": 0},
    "load": {"bc_top_load": 0},
    "load on all sides but one": {
        "bc_top_velocity": 0,
        "bc_rest_velocity": "none",
        "bc_rest_load": 0,
    },
    "slip": {"bc_top_slip": "true"},
    "slip on all sides": {"bc_rest_velocity": "none", "bc_rest_slip": "true"},
    "periodic": {"bc_left_periodic": "right"},
}


def _ratios(walls: dict[str, Any], changes: dict[str, dict[str, Any]]) -> dict[str, float]:
    base = run(walls)["iterations"][0]
    return {name: run(walls | change)["iterations"][0] / base for name, change in changes.items()}


def measure() -> dict[str, Any]:
    figures = {}
    for d, cells, grid in (2, 900, "quad"), (3, 216, "hex"):
        walls = {
            "mesh": f"voronoi:{cells}",
            "mesh_box": ",".join(["0,1"] * d),
            "force": ",".join(["sin(3*y) + x*y", "cos(2*x)", "0.3*x"][:d]),
            "bc_rest_velocity": 0,
            "solver": "multigrid",
            "steady": "true",
        }
        ratios = _ratios(walls, CONDITIONS)
        mesh = load_mesh(f"{grid}:{cells}")
        offsets = np.abs(mesh.points[mesh.faces.points, :2] - 0.5)
        mesh.boundaries["plate"] = mesh.faces.points[(offsets < [0.34, 1e-9]).all(axis=(1, 2))]
        with tempfile.TemporaryDirectory() as folder:
            write_mesh(mesh, path := Path(folder, "plate.vtu"))
            del walls["mesh_box"]
            ratios |= _ratios(walls | {"mesh": path}, {"thin wall": {"bc_plate_velocity": 0}})
        figures |= {f"{d}D, {name}": ratio for name, ratio in ratios.items()}
    return figures
