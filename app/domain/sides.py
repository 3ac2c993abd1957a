"""The faces of the scalars' conditions, whose boundaries need not be those of the flow's."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.domain.labels import Boundaries, place
from app.mesh.mesh import Mesh
from app.runtime.arrays import Ints
from app.runtime.errors import InputError


def scalar_marks(mesh: Mesh, case: Case, boundaries: Boundaries, labels: Ints) -> Ints:
    """For each face of the mesh and each scalar, its place in that one's conditions, or -1.

    ``labels`` has the flow's conditions. The ``rest`` is the flow's, if that has one.
    """
    marks = np.full((len(labels), len(case.scalars)), -1)
    is_open = np.array([*(c.partner is None for c in case.conditions), False])[labels]
    is_rest = np.array([*(c.name == "rest" for c in case.conditions), False])[labels]
    is_named = "rest" in {*case.where, *mesh.boundaries}
    for own, scalar in zip(marks.T, case.scalars, strict=True):
        rests = [c.name == "rest" and not is_named for c in scalar.conditions]
        for index in np.argsort(rests, kind="stable"):
            condition = scalar.conditions[index]
            if not rests[index]:
                faces = boundaries.find(condition.name, condition.option)
            elif sum(rests) > 1:
                raise InputError(f"{condition.option}: rest has two conditions; drop one")
            else:
                faces = np.flatnonzero((is_rest if is_rest.any() else is_open) & (own < 0))
            for face in faces[~is_open[faces] | (own[faces] >= 0)][:1]:
                at = f"the face at {place(mesh.points[mesh.faces.points[face]])}"
                if is_open[face]:
                    raise InputError(
                        f"{at} has two conditions, {scalar.conditions[own[face]].option} and "
                        f"{condition.option}; drop one"
                    )
                raise InputError(
                    f"{condition.option}: {at} is periodic or lies inside the fluid, so the scalar "
                    "passes through it; drop the condition, or make that a wall of the flow"
                )
            own[faces] = index
    return marks
