"""Numbers taken from the fields: values at points, and forces and fluxes on boundaries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.case import Case
from app.dg.functionals import FaceSet
from app.dg.operator import Operator
from app.flow.recovery import Fields
from app.mesh.distribute.locate import locate
from app.mesh.distribute.part import Part
from app.runtime.arrays import Floats

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Points:
    """Points, each assigned to one cell whatever the partition. Collective."""

    def __init__(self, part: Part, points: Any, comm: Intracomm) -> None:
        self._comm = comm
        self.points = np.array(points, dtype=float).reshape(-1, 2)
        cells = locate(part, self.points)
        none = np.iinfo(np.int64).max
        mine = np.append(part.cell_ids, none)[cells]
        lowest = comm.allreduce(mine, op=np.minimum)
        self.inside = lowest != none
        self._mine = np.flatnonzero(self.inside & (mine == lowest))
        self._cells = cells[self._mine]

    def values(self, fields: Fields) -> dict[str, Floats]:
        """Every field at every point, on all ranks; NaN outside the mesh."""
        found = fields.at(self._cells, self.points[self._mine, None])
        shares = self._comm.allgather((self._mine, found))
        result = {}
        for name, local in found.items():
            result[name] = np.full((len(self.points), *local.shape[2:]), np.nan)
            for rows, share in shares:
                result[name][rows] = share[name][:, 0]
        return result


class BoundaryIntegrals:
    """Force, moment and flow rate on each boundary that has a condition, per unit depth.

    The force is that of the fluid on the boundary, -∮ (σ + dev σᵀ) n with n out of the fluid. The
    moment is anticlockwise, and the flow rate is positive out of the domain.
    """

    def __init__(self, case: Case, operator: Operator, comm: Intracomm) -> None:
        self._case, self._comm, self._space = case, comm, operator.space
        labels = operator.space.part.face_labels
        self._faces = FaceSet(operator, np.flatnonzero(labels >= 0), operator.space.degree + 1)
        self._labels = labels[labels >= 0]

    def __call__(self, fields: Fields) -> dict[str, Any]:
        faces, case = self._faces, self._case
        values = fields.at(faces.cells, faces.points)
        force = -faces.times_normal(np.moveaxis(values["cauchy_stress"], -1, 0))
        arm = faces.points - case.moment_centre
        densities = [*force, arm[..., 0] * force[1] - arm[..., 1] * force[0]]
        if fields.is_flow:
            densities.append((values["velocity"] * faces.normals[:, None]).sum(axis=2))
        count = len(case.conditions)
        sums = [
            np.bincount(self._labels, (d * faces.weights).sum(axis=1), count) for d in densities
        ]
        totals = self._comm.allreduce(np.array(sums, dtype=float)).T.tolist()
        rows = {condition.name: row for condition, row in zip(case.conditions, totals, strict=True)}
        result: dict[str, Any] = {
            "forces": {name: row[:2] for name, row in rows.items()},
            "moments": {name: row[2] for name, row in rows.items()},
        }
        if fields.is_flow:
            result["flow_rates"] = {name: row[3] for name, row in rows.items()}
            square = self._comm.allreduce(float(np.vdot(fields.velocity, fields.velocity)))
            result["kinetic_energy"] = case.density * square / 2
        return result
