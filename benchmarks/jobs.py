"""The time from a geometry to a number, against NGSolve. It needs the extra ``peer``.

Both programs start from Netgen's mesh of the same shape, and that time counts. We are given a rough
mesh and the tolerance, and end with an error bar. The peer is given the order and the mesh that a
search found to be its fastest within the tolerance of the known value, and ends with no bar. The
jobs on outside data run if the folder ``shared`` lies beside the checkout.
"""

from __future__ import annotations

import importlib.util
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from app.api import run
from app.case.build import build_case
from benchmarks.accuracy_cases import STEP_RATE
from benchmarks.runs import ROOT

DISCS, VESSEL = ROOT.parent / "shared/scans/discs.json", ROOT.parent / "shared/vessels/bif3.msh"


class Job(NamedTuple):
    """``mesh`` makes ours, if the options name none. With no ``value``, ours stands for it."""

    value: float | None
    tolerance: float
    theirs: Callable[[], float]
    mesh: Callable[[], Any] | None
    options: dict[str, Any]


def _jobs(peer: Any) -> Iterator[tuple[str, Job]]:
    driven = {"bc_inlet_pressure": 1, "bc_outlet_pressure": 0, "bc_walls_velocity": 0}
    smooth = {"mesh_walls": "smooth", "bc_rest_velocity": 0}
    fed = {"bc_inlet_velocity": "1.5*(1 - y^2/4), 0", "bc_outlet_pressure": 0}
    yield "cylinder", Job(
        132.357, 1e-4, lambda: peer.drag(peer.cylinder(4, 1), 4), lambda: peer.cylinder(4, 0.25),
        smooth | fed | {"bc_body_velocity": 0, "goal": "force_x_body"},
    )  # fmt: skip
    yield "polygon", Job(
        STEP_RATE, 1e-4, lambda: peer.flow_rate(peer.polygon(1, 4), 4), lambda: peer.polygon(1, 0),
        driven,
    )  # fmt: skip
    if DISCS.exists():
        yield "discs", Job(
            0.0013668, 1e-3, lambda: peer.flow_rate(peer.discs(0.2, 0.07, DISCS), 2),
            lambda: peer.discs(0.3, 0.015, DISCS),
            driven | {"mesh_walls": "smooth", "mesh_agglomerate": 60},
        )  # fmt: skip
    yield "sphere", Job(
        56.0527, 1e-3, lambda: peer.drag(peer.sphere(1, 0.3), 5), lambda: peer.sphere(0.4, 0.2),
        smooth | {"bc_body_velocity": "1, 0, 0", "mesh_agglomerate": 100, "degree": 3},
    )  # fmt: skip
    if VESSEL.exists():
        options = {"mesh": VESSEL, "mesh_scale": 1e-3, "mesh_agglomerate": 120, "convection": True}
        options |= {"viscosity": peer.VISCOSITY, "density": peer.DENSITY, "bc_walls_velocity": 0}
        options |= {"bc_inlet_inflow": peer.INFLOW, "bc_out1_pressure": 0, "bc_out2_pressure": 0}
        yield "vessel", Job(
            None, 1e-2, lambda: peer.inlet_pressure(peer.vessel(VESSEL), 2), None,
            options | {"goal": "mean_pressure_inlet", "degree": 3, "solver": "multigrid"},
        )  # fmt: skip


def _ours(job: Job) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        options = {"mesh": Path(folder, "mesh.vol"), "steady": True} | job.options
        if job.mesh is not None:
            job.mesh().Save(str(options["mesh"]))
        (goal,) = run(build_case(**options, tolerance=job.tolerance))["accuracy"].values()
    return dict(goal)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The best of three for a short job, whose first turn loads code."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 20:
        begun, result = time.perf_counter(), work()
        times.append(time.perf_counter() - begun)
    return min(times), result


def measure() -> dict[str, float | str]:
    if importlib.util.find_spec("ngsolve") is None:
        return {"skipped": "it needs NGSolve: pip install '.[peer]'"}
    from benchmarks import jobs_peer

    figures: dict[str, float | str] = {}
    for name, job in _jobs(jobs_peer):
        (ours, goal), (theirs, found) = _timed(lambda job=job: _ours(job)), _timed(job.theirs)
        value, target = job.value or goal["value"], 5 if name in ("sphere", "vessel") else 1
        figures |= {
            f"{name}: NGSolve": f"{theirs:.3g} s, off by {found / value - 1:.1e}",
            f"{name}: polystokes": f"{ours:.3g} s, off by {goal['value'] / value - 1:.1e}, "
            f"bar {goal['error'] / abs(value):.1e}",
            f"{name}: its time / ours (target: at least {target})": theirs / ours,
        }
    return figures
