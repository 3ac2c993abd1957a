"""The data of a case as loads. With m = Mσ - g, the semi-discrete problem is dm/dt + Aσ = f:

    g(τ) = <ρ u_D, τn>                                     on velocity faces
    f(τ) = (F, τ) + (∇force, τ), the latter by parts
           + <g_D, τn>                                     on div_stress faces
           + <g_N, γ τn - div τ>                           on traction faces

Putting g under the time derivative gives ∂u_D/∂t the time scheme's own difference quotient.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from app.case.case import Case, Condition
from app.dg.accumulate import accumulate
from app.dg.functionals import FaceSet, weak_gradient
from app.dg.operator import Operator
from app.dg.space import Function
from app.expressions.fields import Field
from app.flow.domain import faces_of_kind
from app.runtime.arrays import Floats, Ints


class Load(NamedTuple):
    """What data adds to the stress equation, and to the momentum (·, φ₀) of each cell."""

    stress: Floats
    momentum: Floats


Integral = Callable[[Function], Load]


class Sum:
    """Loads that depend on time. Terms of the form a(t) b(x, y) are integrated once."""

    def __init__(self, operator: Operator) -> None:
        self._space = operator.space
        self._fixed: list[tuple[Any, Callable[[float], float], Load]] = []
        self._moving: list[tuple[Any, Field, Integral]] = []

    def add(self, field: Field | None, cells: Ints | slice, integral: Integral) -> None:
        """Include a datum, whose ``integral`` has a row for each of the distinct ``cells``."""
        if field is None or field.is_zero:
            return
        terms, remainder = field.separate()
        self._fixed += [(cells, factor, integral(shape)) for factor, shape in terms]
        if remainder is not None:
            self._moving.append((cells, remainder, integral))

    def __call__(self, time: float) -> Load:
        total = Load(self._space.zeros(), np.zeros((self._space.part.owned, 2)))
        terms = [(cells, factor(time), load) for cells, factor, load in self._fixed]
        terms += [
            (cells, 1.0, integral(functools.partial(f, t=time)))
            for cells, f, integral in self._moving
        ]
        for cells, scale, load in terms:
            total.stress[cells] += scale * load.stress
            total.momentum[cells] += scale * load.momentum
        return total


class Loads:
    """``rate`` is f(t) and ``wall`` is g(t). Nothing here communicates."""

    def __init__(self, case: Case, operator: Operator) -> None:
        self._case, self._operator = case, operator
        space = operator.space
        labels = space.part.face_labels
        self._walls = faces_of_kind(case, labels, "velocity")
        self.rate, self.wall = Sum(operator), Sum(operator)
        still = np.zeros((space.part.owned, 2))
        self.rate.add(case.source, slice(None), lambda f: Load(space.project(f, 4), still))
        self.rate.add(
            case.force, slice(None), lambda f: Load(*weak_gradient(operator, f, self._walls))
        )
        for index, condition in enumerate(case.conditions):
            faces = FaceSet(operator, np.flatnonzero(labels == index))
            if len(faces.faces):
                target = self.wall if condition.kind == "velocity" else self.rate
                integral = functools.partial(self._on_boundary, condition, faces)
                target.add(condition.value, np.unique(faces.cells), integral)

    def _on_boundary(self, condition: Condition, faces: FaceSet, function: Function) -> Load:
        cells, rows = np.unique(faces.cells, return_inverse=True)
        moments = faces.against_modes(faces.values(function))
        load = Load(np.zeros((len(cells), 4, moments.shape[2])), np.zeros((len(cells), 2)))
        if condition.kind == "traction":
            accumulate(load.stress, rows, faces.traction_term(moments))
            accumulate(load.momentum, rows, moments[:, :, 0])
        else:
            scale = self._case.density if condition.kind == "velocity" else 1.0
            accumulate(load.stress, rows, scale * faces.normal_term(moments))
        return load

    def of_velocity(self, velocity: Function) -> tuple[Floats, Floats, Floats]:
        """For an initial velocity u: (ρ∇u, τ), <ρu, τn> on the velocity faces, and (u, φ₀)."""
        gradient, means = weak_gradient(self._operator, velocity, np.zeros_like(self._walls))
        faces = FaceSet(self._operator, np.flatnonzero(self._walls))
        wall = self._operator.space.zeros()
        accumulate(
            wall, faces.cells, faces.normal_term(faces.against_modes(faces.values(velocity)))
        )
        return self._case.density * gradient, self._case.density * wall, means
