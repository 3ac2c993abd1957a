"""The bounds that a scalar's data set it, and how far its polynomials have strayed past them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from app.dg.faces import face_sets
from app.dg.space import coordinates
from app.dg.state import State
from app.domain.labels import place
from app.expressions.fields import Field
from app.measure.scalars import ScalarResults
from app.physics.carried import scalars_at
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError

STRAY = 0.03
"""The share of its range by which a scalar may leave its bounds with no warning."""
_NONE = 1e300  # no bound; JSON has no infinity


class Bounds:
    """``numbers`` has the bounds so far, the worst stray and its words. Collective."""

    def __init__(self, model: Model, results: ScalarResults) -> None:
        self._model, self._results, self._equation = model, results, results.equation
        self._names, space = [scalar.name for scalar in model.case.scalars], model.dg.space
        self._faces = [
            list(
                face_sets(
                    space,
                    self._equation.transport.edge[self._equation.marks == k],
                    space.degree + 2,
                )
            )
            for k in range(len(self._equation.scalar.conditions))
        ]
        self.numbers: list[Any] = [_NONE, -_NONE, 0.0, ""]

    def _samples(
        self, field: Field, index: int | None, state: State, time: float, own: float = 0
    ) -> Iterator[Floats]:
        """A datum inside or on the faces of a condition, for this scalar's ``own`` value."""
        space = self._model.dg.space
        if not field.varies_in_space:
            yield field(t=time)
            return
        places: Any = (
            ((chunk.cells, chunk.points, None) for chunk in space.chunks(extra=-1))
            if index is None
            else ((f.cells, f.points, f.normals.T[..., None]) for f in self._faces[index])
        )
        for cells, points, normals in places:
            scalars: dict[str, Any] = scalars_at(field, self._names, space, state, cells, points)
            scalars[self._equation.scalar.name] = own
            yield field(*coordinates(points), t=time, normals=normals, scalars=scalars)

    def _range(self, data: list[tuple[Field, int | None]], *at: Any) -> tuple[float, float]:
        ends = [(_NONE, -_NONE)]
        with collective(self._model.comm):
            try:
                for field, index in data:
                    ends += [(a.min(), a.max()) for a in self._samples(field, index, *at)]
            except InputError:  # a reaction need not be defined at the bound
                ends = [(-_NONE, _NONE)]
        lows, highs = zip(*sum(self._model.comm.allgather(ends), []), strict=True)
        return float(min(lows)), float(max(highs))

    def begin(self, state: State | None) -> None:
        """Take the initial values, or those of a state, as the first bounds."""
        if state is None:
            ends = self._range([(self._equation.scalar.initial, None)], {}, 0.0)
        else:
            least, greatest = self._results.extremes(state)
            ends = least.value, greatest.value
        self.numbers = [*ends, 0.0, ""]

    def _bounds(self, state: State, time: float) -> list[float]:
        """A source or a flux lifts a bound, unless it turns the scalar back there or at 0."""
        scalar, before = self._equation.scalar, self.numbers[:2]
        conditions = list(enumerate(scalar.conditions))
        low, high = self._range(
            [(c.value, k) for k, c in conditions if c.kind != "flux"], state, time
        )
        ends = [min(low, before[0]), max(high, before[1])]
        if scalar.enters_at_zero:
            ends = [min(ends[0], 0.0), max(ends[1], 0.0)]
        drives: list[Any] = [(c.value, k) for k, c in conditions if c.kind == "flux"]
        drives = [drive for drive in [*drives, (scalar.source, None)] if not drive[0].is_zero]
        for side, sign in ((0, -1), (1, 1)) if drives else ():
            tried = dict.fromkeys([ends[side], sign * max(sign * ends[side], 0.0)])
            held = (
                end
                for end in tried
                if abs(end) < _NONE and sign * self._range(drives, state, time, end)[side] <= 0
            )
            ends[side] = next(held, sign * _NONE)
        return ends

    def record(self, state: State, time: float) -> None:
        """Take note of a step."""
        if self._model.case.steady:
            self.numbers = [_NONE, -_NONE, 0.0, ""]
        low, high = self.numbers[:2] = self._bounds(state, time)
        if low > high:
            return
        least, greatest = self._results.extremes(state)
        ends = [e.value if abs(b) == _NONE else b for b, e in ((low, least), (high, greatest))]
        span = abs(ends[1] - ends[0]) + 1e-4 * math.hypot(*ends) + 1e-100
        for stray, found, words in (
            ((low - least.value) / span, least, f"below the least of its data, {low:.6g}"),
            (
                (greatest.value - high) / span,
                greatest,
                f"above the greatest of its data, {high:.6g}",
            ),
        ):
            if stray > self.numbers[2]:
                when = "" if self._model.case.steady else f" at t = {time:g}"
                at = f"{found.value:.6g} near {place(np.array([found.point]))}{when}"
                self.numbers[2:] = (
                    stray,
                    f"{at}, which is {words}, by {min(stray, 1e3):.0%} of its range",
                )

    def warnings(self) -> list[str]:
        if self.numbers[2] <= STRAY:
            return []
        steps = "" if self._model.case.steady else ", shorten -dt"
        cure = "smooth a jump in its data"
        if self._equation.scalar.diffusivity is None:
            cure = "give -scalar_age_diffusivity, as fluid in a corner is otherwise very old"
        return [
            f"{self._equation.scalar.name} reached {self.numbers[3]}. It changes there faster than "
            f"the cells can follow; refine them{steps}, or {cure}"
        ]
