"""The viscosity of a case, at points and on cells."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from app.case.case import Case
from app.dg.operator import mass_matrices
from app.dg.space import Space, coordinates
from app.dg.state import State
from app.domain.labels import place
from app.expressions.fields import Field
from app.expressions.vocabulary import SHEAR_RATE
from app.physics.carried import field_name
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

_SPREAD = 2.0
"""The factor by which the modes of one cell may feel a viscosity other than its harmonic mean."""


class Fluid:
    """Nothing here communicates. Points are (items, nodes, d), with the cell of each item.

    It ``is_newtonian`` if its viscosity follows neither the shear rate nor a scalar. A polymer
    has ``lent`` it a constant viscosity, which is part of μ here.
    """

    def __init__(self, case: Case, space: Space, lent: float = 0.0) -> None:
        self.density, self._space, self.lent = case.density, space, lent
        self._laws = [material.viscosity for material in case.materials]
        self._scalars = [s for s in case.scalars if any(law.uses(s.name) for law in self._laws)]
        self._state: State = {}
        self.follows_shear = any(law.uses(SHEAR_RATE) for law in self._laws)
        self.is_newtonian = not (self.follows_shear or self._scalars)
        self.varies = any(law.varies_in_space for law in self._laws)

    def among(self, state: State) -> Fluid:
        """The fluid with the scalars of a state; those that it lacks have their initial values."""
        if not self._scalars:
            return self
        other = copy.copy(self)
        other._state = state
        return other

    def _carried(self, cells: Ints, points: Floats) -> dict[str, Floats]:
        return {
            scalar.name: scalar.initial(*coordinates(points))[0]
            if (field := self._state.get(field_name(scalar.name))) is None
            else self._space.evaluate(field, cells, points)[0]
            for scalar in self._scalars
        }

    def _values(
        self, laws: list[Field], cells: Ints, points: Floats, shear_rate: Floats | None
    ) -> Floats:
        regions, values = self._space.part.cell_data["region"][cells], np.empty(points.shape[:2])
        for index, law in enumerate(laws, -1):
            rows = regions == index if len(laws) > 1 else slice(None)
            rate = 0.0 if shear_rate is None else shear_rate[rows]
            scalars = self._carried(cells[rows], points[rows])
            values[rows] = law(*coordinates(points[rows]), shear_rate=rate, scalars=scalars)[0]
        return values

    def viscosity(self, cells: Ints, points: Floats, shear_rate: Floats | None = None) -> Floats:
        """μ, by default at rest. It is refused where it is not positive."""
        values = self._values(self._laws, cells, points, shear_rate)
        for item, node in np.argwhere(values <= 0)[:1]:
            law = self._laws[self._space.part.cell_data["region"][cells[item]] + 1]
            at = place(points[item, node, None])
            if law.uses(SHEAR_RATE):
                at += (
                    f" for a shear rate of {0 if shear_rate is None else shear_rate[item, node]:g}"
                )
            for name, value in self._carried(cells[item, None], points[item, None]).items():
                at += f", where {name} is {value[0, node]:g}"
            raise InputError(f"{law.name} is {values[item, node]:g} at {at}; it must be positive")
        return values + self.lent

    def shown_viscosity(self, cells: Ints, points: Floats, shear_rate: Floats) -> Floats:
        """μ for a result, or NaN if the law fails at one of these points, which no solve used."""
        try:
            return self._values(self._laws, cells, points, shear_rate) + self.lent
        except InputError:
            return np.full(shear_rate.shape, np.nan)

    def slope(self, cells: Ints, points: Floats, shear_rate: Floats) -> Floats:
        """The derivative of μ by the shear rate."""
        return self._values(self._slopes, cells, points, shear_rate)

    def by_scalar(self, name: str, cells: Ints, points: Floats, shear_rate: Floats) -> Floats:
        """The derivative of μ by a scalar."""
        return self._values([law.by(name) for law in self._laws], cells, points, shear_rate)

    @cached_property
    def _slopes(self) -> list[Field]:
        return [law.slope() for law in self._laws]

    def mass_coefficient(self, cells: Ints, points: Floats) -> Floats:
        """ρ/μ."""
        return self.density / self.viscosity(cells, points)

    def matrices(self, inverse: bool) -> tuple[Floats, float]:
        """The ``mass_matrices`` of μ, or of ρ/μ if ``inverse``, and its least value here."""
        part, least = self._space.part, [np.inf]

        def coefficient(cells: Ints, points: Floats) -> Floats:
            values = (self.mass_coefficient if inverse else self.viscosity)(cells, points)
            least.append(values.min(initial=np.inf))
            return values

        if self.varies:
            return mass_matrices(self._space, coefficient), min(least)
        corners = part.points[part.point_offsets[: part.owned], None]
        return coefficient(np.arange(part.owned), corners)[:, :, None], min(least)

    def stress_matrices(self) -> tuple[Floats, float]:
        """What takes g to μg on each cell, and the least μ here.

        It is the inverse of the matrix of 1/μ, since across a jump it is the shear stress that is
        smooth. Its eigenvalues are bounded: a wider spread resolves no jump, and slows the solver.
        """
        matrices, lowest = self.matrices(inverse=False)
        if matrices.shape[1] == 1:
            return matrices, lowest
        matrices = self.matrices(inverse=True)[0] / self.density
        (values, vectors), means = np.linalg.eigh(matrices), matrices[:, :1, 0]
        values = np.clip(values, means / _SPREAD, means * _SPREAD)
        return vectors / values[:, None] @ vectors.swapaxes(1, 2), lowest

    def samples(self) -> Floats:
        """μ at a corner of each owned cell, for shear rates of every size."""
        part, rates = self._space.part, np.logspace(-18, 6, 9)
        points = part.points[part.point_offsets[: part.owned], None].repeat(len(rates), axis=1)
        rates = np.tile(rates, (part.owned, 1))
        return np.nan_to_num(self.shown_viscosity(np.arange(part.owned), points, rates))
