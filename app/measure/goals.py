"""The loads of the dual flow of each goal, which says where an error would change that goal.

A force answers to a motion of its wall, a flow rate to a pressure on its opening, and the velocity
at a probe to a force there. Only the size of the dual flow's own error is used, so for a goal that
is not linear, loads of about the right shape and strength will do.
"""

from __future__ import annotations

import math
import re

import numpy as np

from app.case.conditions import Wall
from app.dg.faces import FaceSet, face_sets
from app.dg.state import State
from app.formulations.mixed import Mixed, Probing
from app.measure.columns import AXES, BY_BOUNDARY
from app.measure.estimate import Sample
from app.measure.fields import CURL_AXES, Fields
from app.measure.indicator import Indicator, powers
from app.measure.integrals import Points
from app.measure.polymer import at_openings
from app.physics.model import Model
from app.runtime.arrays import Floats

_ON_A_BOUNDARY = re.compile(rf"({'|'.join(BY_BOUNDARY.values())})_(.*)", re.DOTALL)
_RAW = 0.1


def _motion(kind: str, axis: int, faces: FaceSet, model: Model, fields: Fields) -> Floats:
    """The direction in which a goal weighs the traction, at the nodes of some faces."""
    d, normals = model.case.dimension, faces.normals[:, None]
    out = np.zeros(faces.points.shape)
    if kind == "force":
        out[..., axis] = 1
    elif kind == "moment":
        i, j = (indices[axis * (d == 3)] for indices in CURL_AXES[d])
        arm = faces.points - model.case.moment_centre
        out[..., j], out[..., i] = arm[..., i], -arm[..., j]
    elif kind == "mean_wall_shear":
        stress = fields.stresses_at(faces.cells, faces.points)["cauchy_stress"]
        out = np.einsum("rqij,rj->rqi", stress.reshape(*out.shape, d), faces.normals)
        out -= (out * normals).sum(axis=2, keepdims=True) * normals
        out /= np.linalg.norm(out, axis=2, keepdims=True) + 1e-300
    else:
        out += normals
    return np.moveaxis(out, 2, 0)


def _of_a_boundary(kind: str, rest: str, model: Model, fields: Fields, dual: Probing) -> Floats:
    case, part, space = model.case, model.domain.part, model.dg.space
    has_axis = kind == "force" or (kind == "moment" and case.dimension == 3)
    axis, name = (AXES.index(rest[0]), rest[2:]) if has_axis else (0, rest)
    label = next(k for k, c in enumerate(case.conditions) if name in (c.name, c.partner))
    chosen = np.flatnonzero(np.maximum(part.face_labels, -2 - part.face_labels) == label)
    is_wall, target = isinstance(case.conditions[label], Wall), dual.extra
    if kind == "flow_rate":
        target = np.zeros_like(target) if is_wall else dual.traction
    for faces in face_sets(space, chosen, space.degree + 2):
        target[faces.faces] = faces.project(_motion(kind, axis, faces, model, fields))
    if kind == "flow_rate":  # both ranks of a periodic face must see one jump of the pressure
        target[part.turned] *= -1
    owned = np.intersect1d(chosen, part.owned_faces)
    area = model.comm.allreduce(float(part.face_measures[owned].sum())) if kind[:4] == "mean" else 1
    target /= area or 1.0
    is_raw = kind.startswith("mean") or (kind != "flow_rate" and case.conditions[label].partner)
    cells = part.face_cells[chosen, 0]
    squares = np.einsum("fik,fik->f", target[chosen], target[chosen]) * model.dg.constants[cells]
    squares *= _RAW * bool(is_raw) * model.viscosity_in(fields.state)[cells]
    return np.bincount(cells, squares, part.owned).astype(float)


def _of_a_probe(index: int, field: str, model: Model, state: State, dual: Probing) -> None:
    space, d = model.dg.space, model.case.dimension
    probe = Points(space.part, model.case.probes[index], model.comm)
    for cell in probe.cells:
        modes = space.basis.tabulate(probe.cells, probe.points[None], space.degree + 1)[:, 0, 0]
        if field in tuple("uvw"):
            dual.force[cell, "uvw".index(field)] = modes
            continue
        weights, mu = np.eye(d) / d, model.viscosity_in(state)[cell]
        if digits := re.search(r"_(\d)(\d)$", field):
            weights = np.outer(*np.eye(d)[[int(digit) - 1 for digit in digits.groups()]])
            weights = weights + weights.T * field.startswith("cauchy")
        elif field != "pressure":
            weights = (1 - np.eye(d)) / mu
        dual.tensor[cell] = weights.reshape(-1, 1) * modes[: space.modes] * space.active[cell]


def dual_loads(goal: str, model: Model, fields: Fields) -> tuple[Probing, Floats]:
    """For any column but the dissipation, whose dual flow is the flow itself. Collective.

    Also returns what each cell adds to the dual's indicator, where the goal reads the stress on a
    face as it is, and so has an error of first order.
    """
    space, calculus = model.dg.space, model.dg.calculus
    force = np.zeros((space.part.owned, space.dimension, space.higher))
    dual = Probing(force, calculus.on_faces(), calculus.on_faces(), space.zeros())
    if probe := re.fullmatch(r"probe(\d+)_(.*)", goal):
        _of_a_probe(int(probe[1]) - 1, probe[2], model, fields.state, dual)
    elif boundary := _ON_A_BOUNDARY.fullmatch(goal):
        return dual, _of_a_boundary(boundary[1], boundary[2], model, fields, dual)
    elif (drag := re.fullmatch(r"drag_([xyz])(?:_(.*))?", goal, re.DOTALL)) and model.porous:
        pull, media = calculus.vectors(), space.part.cell_data["medium"][: len(force)]
        regions = list(model.case.region_permeability)
        is_meant = media == regions.index(drag[2]) if drag[2] else True
        pull[:, AXES.index(drag[1]), 0] = model.dg.pieces.one * is_meant
        force[:, :, : space.lower] = model.porous.at(fields.state["velocity"])(pull)
    else:
        force += model.case.density * fields.velocity
    return dual, np.zeros(len(force))


def weighted_errors(
    goal: str, flow: Mixed, fields: Fields, indicator: Indicator, own: Sample
) -> tuple[Floats, Floats, float]:
    """Each cell's ηη* and its product of the two residuals, and the goal's scale. Collective."""
    return of_dual_flow(*dual_loads(goal, flow.model, fields), flow, fields, indicator, own)


def of_dual_flow(
    loads: Probing, raw: Floats, flow: Mixed, fields: Fields, indicator: Indicator, own: Sample
) -> tuple[Floats, Floats, float]:
    """As ``weighted_errors``, for what ``dual_loads`` gives."""
    state = flow.respond(fields.state, loads)
    raw = raw + at_openings(flow.model, state)
    shares = np.abs(powers(flow.model, state)) / (
        np.abs(powers(flow.model, fields.state)) + own.squares + 1e-300
    )
    dual = indicator.residuals(state, 0.0, own.residuals.data**2 * shares, loads.traction)
    return (
        np.sqrt(own.squares * (indicator.products(dual, dual) + raw)),
        indicator.products(own.residuals, dual) + np.sqrt(own.squares * raw),
        math.sqrt(own.scale) * math.sqrt(indicator.scale(state)),
    )
