"""What the porous matter takes from a flow: its force, its power, and its part in the error."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.drag import Drag, Impedances
from app.dg.state import State
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.collective import collective

_SOFTNESS = 0.1
"""A force beside a face meets about this share of the resistance μC²."""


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
    """This rank's dissipation in the pores, with that which the faces stand for. Collective."""
    if model.porous is None:
        return 0.0
    dg, velocity = model.dg, state["velocity"]
    viscosity = dg.calculus.halo.with_ghosts(model.viscosity_in(state))
    compliance = dg.recovery.compliance(dg.constants, viscosity)
    sides, share = Impedances.of(dg, viscosity, compliance, model.porous.at(velocity))
    slips = state["face_velocity"] - dg.calculus.weighted(sides).mean(velocity)
    layers = np.einsum("fik,fik->f", slips, slips) * share * (sides.mean(axis=1) - 1 / compliance)
    inside = np.vdot(model.porous.force(velocity), velocity)
    return float(inside + layers[dg.space.part.owned_faces].sum())


def missed_drag(model: Model, state: State) -> Floats:
    """The indicator's term where α varies inside cells: αu less the scheme's drag. Collective."""
    space, porous, velocity = model.dg.space, model.porous, state["velocity"]
    out = np.zeros(len(velocity))
    if porous is None or not (porous.varies or porous.law):
        return out
    fields = np.hstack([velocity, porous.force(velocity)])
    stiffness = _SOFTNESS * model.viscosity_in(state) * model.dg.constants[: len(out)] ** 2
    with collective(model.comm):
        for _, cells, points, weights in space.chunks():
            u, force = np.split(space.evaluate(fields, cells, points), 2)
            drag = porous.pores.among(state).viscosity(cells, points, np.linalg.norm(u, axis=0))
            gaps = ((force - drag * u) ** 2).sum(axis=0) / (drag + stiffness[cells, None])
            out += np.bincount(cells, (gaps * weights).sum(axis=1), len(out))
    return out


def layer_firmness(drag: Drag) -> Floats:
    """μ/√K on each cell: the shear of a wall's layer, for a unit velocity beyond it."""
    return drag.mean / np.sqrt(drag.resistivity + 1e-300)


def with_drag(
    model: Model, state: State, penalty: Floats, compliance: Floats, slips: Floats
) -> tuple[Floats, Floats]:
    """The indicator's weights on the faces, from those of a free fluid. Collective.

    The normal part of the velocity's ``slips`` is raised in place, as the drag weighs only that.
    """
    assert model.porous is not None
    dg, part, drag = model.dg, model.domain.part, model.porous.at(state["velocity"])
    cells = np.where(part.face_cells < 0, part.face_cells[:, :1], part.face_cells)
    gamma = np.where(dg.gamma > 0, dg.gamma, dg.constants[cells[:, 0]])
    layers = layer_firmness(drag)
    compliance = 1 / np.maximum(1 / compliance, layers[cells[:, 0]] * ~dg.calculus.coupled)
    normals = part.face_normals[:, :, None]
    gains = np.sqrt(1 + compliance * drag.mean[cells].min(axis=1) / gamma) - 1
    slips += gains[:, None, None] * normals * (normals * slips).sum(axis=1, keepdims=True)
    return penalty / (1 + penalty * drag.mean[cells].mean(axis=1) / gamma), compliance
