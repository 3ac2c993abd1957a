"""The data of a case, projected onto the cells and the faces. Nothing here communicates."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from app.case.case import Case
from app.case.conditions import DivStress, Inflow
from app.dg.basis.modes import mode_count
from app.dg.calculus import Calculus
from app.dg.faces import FaceSet, face_sets
from app.dg.space import Function, Space, coordinates
from app.domain.sections import Section
from app.expressions.breaks import Breaks
from app.expressions.fields import Field
from app.physics.inflows import inflow_velocity
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

Projection = Callable[[float], Floats]
"""A datum's coefficients at a time."""


def boundary_nodes(space: Space) -> int:
    """Boundary faces are few, so they get a generous rule."""
    return 24 if space.dimension == 2 else space.degree + 4


def on_cells(space: Space, components: int, degree: int, function: Function) -> Floats:
    """The projection of a function; that of a constant is exact, and needs no quadrature."""
    if not isinstance(function, Field) or function.varies_in_space:
        return space.project(function, components, degree)
    part = space.part
    out = np.zeros((part.owned, components, mode_count(degree, space.dimension)))
    value = function(*np.zeros(space.dimension))
    out[:, :, 0] = np.sqrt(part.measures[: part.owned, None]) * value
    return out


def _on_cells(space: Space, components: int, degree: int, field: Field) -> Projection:
    if not field.varies_in_time:
        return lambda _: on_cells(space, components, degree, field)
    return lambda time: on_cells(space, components, degree, functools.partial(field, t=time))


def _on_faces(sets: list[FaceSet], field: Field) -> Projection:
    """The faces are cut where the field jumps or has a kink: once, unless those places move."""
    breaks = Breaks(field)

    def cut(faces: FaceSet, time: float) -> list[FaceSet]:
        try:
            return faces.cut_at(functools.partial(breaks, t=time)) if breaks.exist else [faces]
        except InputError:  # a function may be undefined on the very edge of its boundary
            return [faces]

    fixed = [] if breaks.move else [cut(faces, 0.0) for faces in sets]

    def projection(time: float) -> Floats:
        function = functools.partial(field, t=time)
        groups = fixed or (cut(faces, time) for faces in sets)
        return np.concatenate(
            [np.sum([f.project(f.values(function)) for f in rules], axis=0) for rules in groups]
        )

    return projection


class Sum:
    """An array that depends on time. Terms of the form a(t) b(x) are projected once."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._fixed: list[tuple[Any, Callable[[float], float], Floats]] = []
        self._moving: list[tuple[Any, Projection]] = []

    def add(
        self, field: Field | None, rows: Ints | slice, onto: Callable[[Field], Projection]
    ) -> None:
        """Include a datum, whose projection ``onto`` the cells or faces fills the given rows."""
        if field is None or field.is_zero:
            return
        terms, remainder = field.separate()
        self._fixed += [(rows, factor, onto(shape)(0.0)) for factor, shape in terms]
        if remainder is not None:
            self._moving.append((rows, onto(remainder)))

    def add_term(self, rows: Ints, projection: Projection) -> None:
        self._moving.append((rows, projection))

    def __call__(self, time: float) -> Floats:
        total = np.zeros(self._shape)
        for rows, factor, values in self._fixed:
            total[rows] += factor(time) * values
        for rows, projection in self._moving:
            total[rows] += projection(time)
        return total


def sum_on_cells(space: Space, field: Field) -> Sum:
    """A datum with one component, up to degree p."""
    total = Sum((space.part.owned, 1, space.modes))
    total.add(field, slice(None), functools.partial(_on_cells, space, 1, space.degree))
    return total


def onto_faces(space: Space, faces: Ints) -> Callable[[Field], Projection]:
    """What ``Sum.add`` needs for a datum on some boundary faces."""
    return functools.partial(_on_faces, list(face_sets(space, faces, boundary_nodes(space))))


class Data:
    """``inside(t)`` and ``boundary(t)``, which is each boundary face's vector.

    Inside is the force up to degree p + 1 for a flow, and else the source. On a ``div_stress``
    face of a flow the vector is g_D + f, which is ρ ∂u/∂t.
    """

    def __init__(
        self, case: Case, calculus: Calculus, sections: dict[int, Section], more_nodes: int = 0
    ) -> None:
        space, self._calculus = calculus.space, calculus
        d, labels = space.dimension, space.part.face_labels
        components, degree = (d, space.degree + 1) if case.is_flow else (d * d, space.degree)
        self.inside = Sum((space.part.owned, components, mode_count(degree, d)))
        projection = functools.partial(_on_cells, space, components, degree)
        self.inside.add(case.force if case.is_flow else case.source, slice(None), projection)
        self.boundary = Sum((len(labels), d, space.face_modes))
        for index, condition in enumerate(case.conditions):
            faces = np.flatnonzero(labels == index)
            values = [condition.value, case.force if isinstance(condition, DivStress) else None]
            if len(faces) and isinstance(condition, Inflow):
                velocity = inflow_velocity(case, condition, sections[index], space, faces)
                self.boundary.add_term(faces, velocity)
            elif len(faces) and any(value is not None and not value.is_zero for value in values):
                sets = list(face_sets(space, faces, boundary_nodes(space) + more_nodes))
                for value in values:
                    self.boundary.add(value, faces, functools.partial(_on_faces, sets))


def projected_velocity(calculus: Calculus, velocity: Field) -> tuple[Floats, Floats]:
    """A velocity's projection onto the cells, and that of its mean onto the faces."""
    space = calculus.space
    inside = on_cells(space, space.dimension, space.degree - 1, velocity)
    out, sizes = calculus.on_faces(), space.part.measures ** (1 / space.dimension)
    for faces in face_sets(space, np.flatnonzero(calculus.interior), space.degree + 2):
        step = 1e-9 * (sizes[faces.cells, None] * faces.normals)[:, None]
        sides = np.stack([faces.on_side(0)[1] - step, faces.on_side(1)[1] + step])
        out[faces.faces] = faces.project(velocity(*coordinates(sides)).mean(axis=1))
    if len(outer := np.flatnonzero(~calculus.interior)):
        out[outer] = _on_faces(list(face_sets(space, outer, boundary_nodes(space))), velocity)(0.0)
    return inside * space.lower_active[:, None], out
