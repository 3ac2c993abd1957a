"""The table of docs/scalars.md: published numbers for carried scalars, and the transport solver."""

from __future__ import annotations

import time

from app.api import run
from app.case.build import build_case
from benchmarks.scalar_cases import KNOWN

FLOWS = {
    "channel": {"bc_left_inflow": 1, "bc_right_pressure": 0, "bc_left_scalar_c": "y"},
    "cavity": {"bc_left_velocity": "0, 4*y*(1-y)", "bc_left_scalar_c": 1, "bc_right_scalar_c": 0},
}


def iterations() -> dict[str, object]:
    """At Péclet numbers of 0.001, 100, 1e4 and 1e6."""
    found: dict[str, object] = {}
    for name, flow in FLOWS.items():
        for cells in (200, 3200):
            case = build_case(
                mesh=f"voronoi:{cells}",
                steady=True,
                bc_rest_velocity=0,
                scalar_c_diffusivity=1,
                **flow,
            )
            found[f"iterations in the {name}, {cells} cells"] = [
                run(case.replace(scalar_c_diffusivity=kappa))["transport_iterations"]
                for kappa in (1e3, 1e-2, 1e-4, 1e-6)
            ]
    return found


def measure() -> dict[str, object]:
    found: dict[str, object] = {}
    for name, known in KNOWN.items():
        begun = time.perf_counter()
        summary = run(build_case(**known.options))
        for figure, (published, ours) in known.figures.items():
            found[f"{name}: {figure} ({published:.7g})"] = f"{ours(summary):.7g}"
        found[f"{name}: flow solves"] = summary["flow_solves"]
        found[f"{name}: seconds"] = time.perf_counter() - begun
    return found | iterations()
