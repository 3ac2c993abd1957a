"""What the results have of a polymer, and how well the cells resolve its stress."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.case.conditions import Traction
from app.dg.state import State
from app.domain.labels import place
from app.formulations.base import Formulation
from app.formulations.polymer.elastic import Elastic
from app.physics.model import Model
from app.physics.polymer.material import STRESS
from app.runtime.arrays import Floats, Ints

_ROUGH = 0.1
"""A jump of this share of the stress earns a warning."""
_RAW = 0.01
_FLOOR = 3.0
"""A stress counts as at least so many times the root mean square of the whole deviator."""


def measured(flow: Formulation, state: State) -> dict[str, Any]:
    """Collective."""
    if not isinstance(flow, Elastic):
        return {}
    return {"weissenberg": flow.polymer.weissenberg(state["gradient"])}


def _jumps(model: Model, state: State) -> tuple[Ints, Floats, Floats]:
    """The interior faces, and the squared norms on each of τ's jump and of its larger side."""
    faces = np.flatnonzero(model.dg.calculus.interior)
    sides = model.dg.calculus.on_sides(state[STRESS], faces)
    jumps = ((sides[:, 0] - sides[:, 1]) ** 2).sum(axis=(1, 2))
    return faces, jumps, (sides**2).sum(axis=(2, 3)).max(axis=1)


def of_stress(model: Model, state: State) -> Floats:
    """Each cell's half of ‖[τ]‖²/(μC) on its faces, for the indicator. Collective.

    The momentum sees only the normal part of that jump, and so is blind to a thin wake.
    """
    part = model.domain.part
    if STRESS not in state:
        return np.zeros(part.owned)
    faces, jumps, _ = _jumps(model, state)
    cells = part.face_cells[faces].ravel()
    sums = np.bincount(cells, np.repeat(jumps / 2, 2), part.cell_count)[: part.owned]
    return sums / (model.viscosity_in(state) * model.dg.constants[: part.owned])


def at_openings(model: Model, state: State) -> Floats:
    """What each cell adds to the indicator of a dual flow.

    An opening takes τ on its faces as it is, so the flow through it has an error of first order.
    """
    part, faces = model.domain.part, np.flatnonzero(model.domain.faces_of(Traction))
    squares = (state["face_velocity"][faces] ** 2).sum(axis=(1, 2)) * bool(model.case.polymer)
    sums = np.bincount(part.face_cells[faces, 0], squares, part.owned)
    return _RAW * sums * model.viscosity_in(state) * model.dg.constants[: part.owned]


def doubts(model: Model, state: State) -> list[str]:
    """Collective."""
    if STRESS not in state:
        return []
    part, (faces, jumps, sizes), mine = model.domain.part, _jumps(model, state), (0.0, "")
    fields = state[STRESS], model.viscosity_in(state)[:, None, None] * state["gradient"]
    mean = model.comm.allreduce(sum(np.vdot(a, a) for a in fields)) / model.domain.facts.measure
    mean += (
        1e-12 * model.comm.allreduce(np.vdot(*2 * [state["stress"]])) / model.domain.facts.measure
    )
    if len(faces):
        shares = np.sqrt(jumps / (sizes + _FLOOR**2 * mean * part.face_measures[faces] + 1e-300))
        corners = part.simplices_of(faces[shares.argmax(), None])[1]
        mine = float(shares.max()), place(corners.reshape(-1, part.dimension))
    share, where = max(model.comm.allgather(mine))
    text = (
        f"the polymer's stress jumps by {share:.0%} between cells near {where}, so it is not "
        "resolved there, or has no bound; refine the cells there, or give -tolerance"
    )
    return [text] * (share > _ROUGH)
