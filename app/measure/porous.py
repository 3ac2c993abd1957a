"""What the porous matter takes from a flow: its force and its power."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.drag import Impedances
from app.dg.state import State
from app.physics.model import Model


def porous_forces(model: Model, state: State) -> dict[str, Any]:
    """The force of the fluid on all porous matter, and on each region of it. Collective."""
    if model.porous is None:
        return {}
    part, names = model.domain.part, list(model.case.region_permeability)
    forces = model.porous.force(state["velocity"])[:, :, 0].T * model.dg.pieces.one
    media = part.cell_data["medium"][: part.owned] + 1
    sums = np.array([np.bincount(media, row, len(names) + 1) for row in forces], float)
    sums = model.comm.allreduce(sums).T
    regions = dict(zip(names, sums[1:].tolist(), strict=True))
    return {"drag": sums.sum(axis=0).tolist()} | ({"region_drags": regions} if names else {})


def drag_power(model: Model, state: State) -> float:
    """This rank's dissipation in the pores, and in layers too thin for the cells. Collective."""
    if model.porous is None:
        return 0.0
    dg, velocity = model.dg, state["velocity"]
    viscosity = dg.calculus.halo.with_ghosts(model.viscosity_in(state))
    compliance = dg.recovery.compliance(dg.constants, viscosity)
    sides, share = Impedances.of(dg, viscosity, compliance, model.porous.at(velocity))
    slips = state["face_velocity"] - dg.calculus.weighted(sides).mean(velocity)
    layers = np.einsum("fik,fik->f", slips, slips) * (1 - share) * share * sides.mean(axis=1)
    inside = np.vdot(model.porous.force(velocity), velocity)
    return float(inside + layers[dg.space.part.owned_faces].sum())
