"""Numbers taken from the fields: values at points, and forces and fluxes on boundaries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.conditions import Windkessel
from app.dg.faces import face_sets
from app.measure.fields import CURL_AXES, Fields
from app.measure.porous import drag_power, porous_forces
from app.measure.traction import Tractions
from app.mesh.distribute.locate import locate
from app.mesh.distribute.part import Part
from app.physics.model import Model
from app.physics.outlets import capacitor
from app.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Points:
    """Points, each assigned to one cell whatever the partition. Collective."""

    def __init__(self, part: Part, points: Any, comm: Intracomm) -> None:
        self._comm = comm
        self.points = np.array(points, dtype=float).reshape(-1, part.dimension)
        cells = locate(part, self.points)
        none = np.iinfo(np.int64).max
        mine = np.append(part.cell_ids, none)[cells]
        lowest = comm.allreduce(mine, op=np.minimum)
        self.inside = lowest != none
        self._mine = np.flatnonzero(self.inside & (mine == lowest))
        self.cells = cells[self._mine]

    def values(self, fields: Fields) -> dict[str, Floats]:
        """Every field at every point, on all ranks; NaN outside the mesh."""
        found = fields.at(self.cells, self.points[self._mine, None])
        shares = self._comm.allgather((self._mine, found))
        result = {}
        for name, local in found.items():
            result[name] = np.full((len(self.points), *local.shape[2:]), np.nan)
            for rows, share in shares:
                result[name][rows] = share[name][:, 0]
        return result


class BoundaryIntegrals:
    """Forces, moments, flow rates and means on each boundary that has a condition.

    The force is that of the fluid on the boundary, -∮ (σ + dev σᵀ) n with n out of the fluid, as
    a flow's balance of momentum has it; in 2D it is per unit depth.
    The flow rate is positive out of the domain. Both sides of a thin wall
    count towards it, and the two boundaries of a periodic pair are listed apart.
    """

    def __init__(self, model: Model) -> None:
        self._model, part = model, model.domain.part
        labels = part.face_labels[part.owned_faces]
        self._faces = part.owned_faces[labels != -1]
        self._labels = np.maximum(part.face_labels, -2 - part.face_labels)
        self._sets = list(face_sets(model.dg.space, self._faces, model.dg.space.degree + 1))
        self._tractions = Tractions(model)
        conditions = model.case.conditions
        self._names = [*(c.name for c in conditions), *(c.partner for c in conditions)]

    def _total(self, faces: Ints, columns: Floats, is_partner: bool = False) -> Floats:
        labels = self._labels[faces] + is_partner * len(self._model.case.conditions)
        return np.array([np.bincount(labels, column, len(self._names)) for column in columns])

    def __call__(self, fields: Fields) -> dict[str, Any]:
        model, case, part = self._model, self._model.case, self._model.domain.part
        d, turns = part.dimension, 2 * part.dimension - 3
        sums = np.zeros((d + turns + 4, len(self._names)))
        tractions, spent = self._tractions(fields.state) if fields.is_flow else (None, 0.0)
        for faces in self._sets:
            rows = faces.faces[faces.owners]
            turned = part.turned[rows]  # a periodic face is measured from the side that is named
            normals = np.where(turned[:, None], -faces.normals, faces.normals)[:, None]
            values = fields.stresses_at(part.face_cells[rows, 1 * turned], faces.points)
            stress = values["cauchy_stress"].reshape(*faces.weights.shape, d, d)
            force = -np.einsum("rqij,rqj->rqi", stress, normals)
            arm, (i, j) = faces.points - case.moment_centre, CURL_AXES[d]
            shear = force - (force * normals).sum(axis=2, keepdims=True) * normals
            scalars = (
                np.ones(faces.weights.shape),
                values["pressure"],
                np.linalg.norm(shear, axis=2),
            )
            if tractions is not None:
                balanced = faces.basis.evaluate(tractions[faces.faces], faces.owners, faces.points)
                is_joined = model.dg.calculus.interior[rows, None, None]
                force = np.where(is_joined, force, -np.moveaxis(balanced, 0, 2))
            sides = [(arm, force)]
            if part.face_shifts is not None:
                sides.append((arm + part.face_shifts[rows].sum(axis=1, keepdims=True), -force))
            for is_partner, (arm, force) in enumerate(sides):
                moment = arm[..., i] * force[..., j] - arm[..., j] * force[..., i]
                integrals = np.einsum(
                    "rqk,rq->kr", np.dstack([force, moment, *scalars]), faces.weights
                )
                sums[:-1] += self._total(rows, integrals, bool(is_partner))
        if fields.is_flow:
            mine = self._faces
            through = (fields.state["face_velocity"][mine, :, 0] * part.face_normals[mine]).sum(
                axis=1
            )
            through *= np.sqrt(part.face_measures[mine]) * np.where(part.turned[mine], -1, 1)
            sums[-1] = self._total(mine, through[None]) - self._total(mine, through[None], True)
        sums = model.comm.allreduce(sums)
        areas = np.maximum(sums[-4], np.finfo(float).tiny)
        columns = {
            "forces": sums[:d].T,
            "moments": sums[d] if d == 2 else sums[d : d + turns].T,
            **({"flow_rates": sums[-1]} if fields.is_flow else {}),
            "mean_pressures": sums[-3] / areas,
            "mean_wall_shear": sums[-2] / areas,
        }
        result: dict[str, Any] = {
            key: {n: v for n, v in zip(self._names, values.tolist(), strict=True) if n is not None}
            for key, values in columns.items()
        }
        if fields.is_flow:
            spent += drag_power(model, fields.state)
            result |= porous_forces(model, fields.state)
            own = np.array([np.vdot(fields.velocity, fields.velocity), spent])
            square, spent = model.comm.allreduce(own).tolist()
            result["kinetic_energy"], result["dissipation"] = case.density * square / 2, spent
        if names := [c.name for c in case.conditions if isinstance(c, Windkessel)]:
            result["capacitor_pressures"] = {n: fields.state[capacitor(n)].item() for n in names}
        return result
