"""A channel over a porous bed: the error of its flow rate, and the iterations of ``multigrid``."""

from __future__ import annotations

from typing import Any

import numpy as np

PERMEABILITIES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-14
SIDES = {
    "bc_left_pressure": 1,
    "bc_bed_where": "nx > 0.5 and y < 0.5",
    "bc_channel_where": "nx > 0.5 and y > 0.5",
    "bc_bed_pressure": 0,
    "bc_channel_pressure": 0,
    "bc_top_velocity": 0,
    "bc_bottom_velocity": 0,
}


def exact_rates(permeability: float, h: float = 0.5) -> tuple[float, float]:
    """Of the channel and of the bed, each of depth h, for a unit gradient and viscosity."""
    layer = permeability**0.5
    wetted = layer * np.tanh(h / (2 * layer))
    slip = (h / 2 + wetted) / (1 / h + 1 / (layer * np.tanh(h / layer)))
    return h**3 / 12 + slip * h / 2, permeability * (h - 2 * wetted) + slip * wetted


def over_a_bed(mesh: str, permeability: float) -> dict[str, Any]:
    """The options of the case."""
    ends = {"bc_rest_slip": True} if mesh.startswith(("hex", "tet")) else {}
    where = f"where(y < 0.5, {permeability}, inf)"
    return SIDES | ends | {"mesh": mesh, "permeability": where, "steady": True}


def measure() -> dict[str, str]:
    from app.case.build import build_case
    from app.loops.evolution import Evolution

    figures = {"K": " ".join(f"{k:13.0e}" for k in PERMEABILITIES)}
    for mesh in ("quad:100", "tri:1800", "hex:1000"):
        row = []
        for permeability in PERMEABILITIES:
            case = build_case(**over_a_bed(mesh, permeability), solver="multigrid")
            with Evolution(case) as run:
                run.step()
                error = run.measure()["flow_rates"]["channel"] / exact_rates(permeability)[0] - 1
                row.append(f"{error:9.1e} {run.iterations[0]:3}")
        figures[mesh] = " ".join(row)
    return figures
