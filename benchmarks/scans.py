"""``polystokes permeability`` against lattice Boltzmann on spheres, and on Berea sandstone.

The peer is lbmpy, in the Python that ``PEER_PYTHON`` names, or else in this one; it is known to run
after ``pip install lbmpy cython 'numpy<2'``. ``BEREA`` names the 400³ image of that rock,
and with ``BEREA_WHOLE=1`` all of it is solved too, which needs about 18 GB.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runs import ROOT, python

VOXELS, ACROSS, SOLID, DRAG = 64, 3, 0.343, 15.4
"""A cubic array with so many spheres along each side, and Zick and Homsy's drag for it."""


def _permeability(*arguments: object, ranks: int = 1) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        words = [*map(str, arguments), "-directions", "x", "-output", folder]
        python(["-m", "app", "permeability", *words], ranks)
        return dict(json.loads(Path(folder, "permeability.json").read_text()))


def _settled(series: list[Any], exact: float, level: float) -> float:
    """The time from which a series of times and values stays within a relative error."""
    wrong = [k for k, (_, value) in enumerate(series) if abs(value / exact - 1) > level]
    return float(series[max(wrong, default=-1) + 1][0])


def _spheres(folder: Path) -> dict[str, Any]:
    period = VOXELS / ACROSS
    radius, path = period * (3 * SOLID / 4 / np.pi) ** (1 / 3), folder / "spheres.npy"
    places = (np.indices((VOXELS,) * 3) + 0.5) % period - period / 2
    np.save(path, np.linalg.norm(places, axis=0) > radius)
    exact = period**3 / (6 * np.pi * radius * DRAG)
    _permeability(path, "-image_crop", "0,21,0,21,0,21", "-sides", "periodic")  # to compile
    ours = _permeability(path, "-sides", "periodic")
    rounds = ours["rounds"]["x"]
    mine = list(
        zip(np.cumsum([r["seconds"] for r in rounds]), [r["value"] for r in rounds], strict=True)
    )
    found = {
        "spheres: our error": mine[-1][1] / exact - 1,
        "spheres: our bar": ours["error"]["x"] / exact,
        "spheres: our seconds": ours["seconds"],
    }
    peer = [os.environ.get("PEER_PYTHON", sys.executable), ROOT / "benchmarks/lattice_boltzmann.py"]
    done = subprocess.run([*peer, path], capture_output=True, text=True)
    if done.returncode:
        return found | {"spheres: the peer did not run": done.stderr.strip().splitlines()[-1]}
    theirs = json.loads(done.stdout.splitlines()[-1])
    series = theirs["series"]
    level = 1.001 * max(abs(some[-1][1] / exact - 1) for some in (mine, series))
    times = [_settled(some, exact, level) for some in (mine, series)]
    return found | {
        "spheres: the peer's error": series[-1][1] / exact - 1,
        "spheres: the peer's seconds to a steady flow": series[-1][0],
        "spheres: its time over ours, to the larger of the errors": times[1] / times[0],
        "spheres: its memory over ours": theirs["peak_memory_mb"] / ours["peak_memory_mb"],
    }


def _berea(path: str) -> dict[str, Any]:
    found, costs = {}, []
    whole = [(400, 0.1)] * ("BEREA_WHOLE" in os.environ)
    for size, tolerance in [(128, 0.05), (128, 0.1), *whole]:
        crop, name = ",".join([f"0,{size}"] * 3), f"Berea {size}³ to {tolerance:.0%}"
        options = "-image_crop", crop, "-mesh_scale", 5.345e-6, "-tolerance", tolerance
        result = _permeability(path, *options, ranks=2)
        found[f"{name}: millidarcy"] = result["millidarcy"]["x"]
        found[f"{name}: bar"] = result["error"]["x"] / result["permeability"]["x"]
        found |= {f"{name}: {key}": result[key] for key in ("seconds", "peak_memory_mb")}
        pores = result["porosity"] * size**3
        costs.append(np.array([result["seconds"], result["peak_memory_mb"]]) / pores)
    if whole:
        for what, ratio in zip(("time", "memory"), costs[2] / costs[1], strict=True):
            found[f"Berea: {what} for each pore voxel, 400³ over 128³"] = ratio
    return found


def measure() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        found = _spheres(Path(folder))
    return found | (_berea(os.environ["BEREA"]) if "BEREA" in os.environ else {})
