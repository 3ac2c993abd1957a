"""``polystokes permeability`` against lattice Boltzmann on spheres, and on rocks.

The peer is lbmpy, in the Python that ``PEER_PYTHON`` names, or else in this one; it is known to run
after ``pip install lbmpy cython 'numpy<2'``. ``BEREA`` names the 400³ image of that rock,
and with ``BEREA_WHOLE=1`` all of it is solved too, which takes ten minutes and 15 GB.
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

from app import permeability
from benchmarks.runs import ROOT, python

ACROSS, SOLID, DRAG = 3, 0.343, 15.4
"""A cubic array with so many spheres along each side, and Zick and Homsy's drag for it."""
SLACK = 0.005
"""Both are timed to the larger of their final errors plus this, so neither must settle fully."""


def _permeability(*arguments: object, ranks: int = 1, axes: str = "x") -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        words = [*map(str, arguments), "-directions", axes, "-output", folder]
        python(["-m", "app", "permeability", *words], ranks)
        return dict(json.loads(Path(folder, "permeability.json").read_text()))


def _settled(series: list[Any], exact: float, level: float) -> float:
    """The time from which a series of times and values stays within a relative error."""
    wrong = [k for k, (_, value) in enumerate(series) if abs(value / exact - 1) > level]
    return float(series[max(wrong, default=-1) + 1][0])


def _spheres(folder: Path, voxels: int) -> dict[str, Any]:
    period = voxels / ACROSS
    radius, path = period * (3 * SOLID / 4 / np.pi) ** (1 / 3), folder / "spheres.npy"
    places = (np.indices((voxels,) * 3) + 0.5) % period - period / 2
    np.save(path, np.linalg.norm(places, axis=0) > radius)
    exact = period**3 / (6 * np.pi * radius * DRAG)
    _permeability(path, "-image_crop", "0,21,0,21,0,21", "-sides", "periodic")  # to compile
    ours = _permeability(path, "-sides", "periodic")
    rounds = ours["rounds"]["x"]
    mine = list(
        zip(np.cumsum([r["seconds"] for r in rounds]), [r["value"] for r in rounds], strict=True)
    )
    found = {
        "our error": mine[-1][1] / exact - 1,
        "our bar": ours["error"]["x"] / exact,
        "our seconds to that bar": mine[-1][0],
        "our megabytes": ours["peak_memory_mb"],
    }
    peer = [os.environ.get("PEER_PYTHON", sys.executable), ROOT / "benchmarks/lattice_boltzmann.py"]
    done = subprocess.run([*peer, path], capture_output=True, text=True)
    if done.returncode:
        return found | {"the peer did not run": done.stderr.strip().splitlines()[-1]}
    theirs = json.loads(done.stdout.splitlines()[-1])
    series = theirs["series"]
    level = SLACK + max(abs(some[-1][1] / exact - 1) for some in (mine, series))
    times = [_settled(some, exact, level) for some in (mine, series)]
    return found | {
        "the peer's error": series[-1][1] / exact - 1,
        "the peer's seconds to a steady flow": series[-1][0],
        "the peer's megabytes": theirs["peak_memory_mb"],
        "at equal error, its time over ours (target: 3)": times[1] / times[0],
        "its memory over ours (target: 1)": theirs["peak_memory_mb"] / ours["peak_memory_mb"],
    }


def random_rock(voxels: int, seed: int) -> Any:
    """Grey values that are positive in the pores, which fill about a quarter of the unit cube."""
    random, places = np.random.default_rng(seed), (np.arange(voxels) + 0.5) / voxels
    waves, phases = random.normal(0, 11, (60, 3)), random.uniform(0, 7, 60)
    along = np.exp(1j * waves.T[..., None] * places)
    return np.einsum("m,mi,mj,mk->ijk", np.exp(1j * phases), *along, optimize=True).real - 3.3


def rock_error(seed: int, fine: int) -> tuple[float, float]:
    """That of a rock's segmented 48³ voxels, against ``fine``³ grey ones, and their sensitivity."""
    options = {"directions": "x", "tolerance": 0.025, "max_unknowns": 300_000}
    rough = permeability(random_rock(48, seed) > 0, mesh_scale=1 / 48, **options)
    true = permeability(random_rock(fine, seed), image_threshold=0, mesh_scale=1 / fine, **options)
    return rough["permeability"]["x"] / true["permeability"]["x"] - 1, rough["wall_sensitivity"][
        "x"
    ]


def _berea(path: str) -> dict[str, Any]:
    found, costs = {}, []
    whole = [(400, 0.1, "x,y,z")] * ("BEREA_WHOLE" in os.environ)
    for size, tolerance, axes in [(128, 0.05, "x"), (128, 0.1, "x"), *whole]:
        crop, name = ",".join([f"0,{size}"] * 3), f"Berea {size}³ to {tolerance:.0%} along"
        options = "-image_crop", crop, "-mesh_scale", 5.345e-6, "-tolerance", tolerance
        result = _permeability(path, *options, ranks=2, axes=axes)
        for axis, rounds in result["rounds"].items():
            last, seconds = rounds[-1], sum(record["seconds"] for record in rounds)
            found[f"{name} {axis}"] = (
                f"{result['millidarcy'][axis]:.0f} mD ± {last['error'] / last['value']:.1%}, "
                f"{last['unknowns']:,} unknowns, wall sensitivity {last['wall_sensitivity']:.1%}, "
                f"{seconds:.3g} s"
            )
        found |= {f"{name} {axes}: {key}": result[key] for key in ("seconds", "peak_memory_mb")}
        pores = result["porosity"] * size**3
        seconds = sum(record["seconds"] for record in result["rounds"]["x"])
        costs.append(np.array([seconds, result["peak_memory_mb"]]) / pores)
    if whole:
        for what, ratio in zip(("time", "memory"), costs[2] / costs[1], strict=True):
            found[f"Berea: {what} for each pore voxel, 400³ over 128³ (target: 1.3)"] = ratio
    return found


def measure() -> dict[str, Any]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for voxels in (64, 128):
            figures = _spheres(Path(folder), voxels)
            found |= {f"spheres in {voxels}³: {name}": figures[name] for name in figures}
    for seed in range(1, 9):
        figures = dict(zip(("error", "sensitivity"), rock_error(seed, 120), strict=True))
        found[f"random rock {seed}"] = ", ".join(f"{name} {figures[name]:.1%}" for name in figures)
    return found | (_berea(os.environ["BEREA"]) if "BEREA" in os.environ else {})
