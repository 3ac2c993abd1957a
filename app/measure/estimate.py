"""The error that every run states: the indicators' sum over the dissipation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.case.conditions import Wall
from app.dg.state import State
from app.domain.labels import place
from app.measure.indicator import Indicator
from app.physics.model import Model
from app.runtime.arrays import Floats

_EVERY = 20
"""A flow in time is sampled at every so many steps, and at its last."""


class Sample:
    """The indicators of one state. Collective.

    ``inertia`` is the step's ρ/k, and ``pace`` is the relative rate at which the flow changes. The
    residuals are weighed at that pace, as the shortness of a step says nothing of the error.
    """

    def __init__(
        self,
        indicator: Indicator,
        state: State,
        force: Floats,
        inertia: float,
        pace: float,
        time: float,
    ) -> None:
        changing = min(inertia, indicator.density * pace)
        inertia = min(inertia, indicator.density * max(pace, 1 / (time + 1e-300)))
        self.of_viscosity = indicator.of_viscosity(state)
        data = self.of_viscosity + indicator.of_force(state, inertia, force, changing)
        data += indicator.of_polymer(state)
        self.residuals = indicator.residuals(state, inertia, data)
        self.squares = indicator.products(self.residuals, self.residuals)
        self.scale = indicator.scale(state)


class Estimate:
    """``sums`` are those of the indicators and of the dissipation over the samples. Collective."""

    def __init__(self, model: Model) -> None:
        self._model, self.indicator = model, Indicator(model)
        self.sums = [0.0, 0.0]
        self._worst: list[float | str] = [0.0, ""]

    def _with(self, sample: Sample) -> tuple[list[float], list[float | str]]:
        total = self._model.comm.allreduce(float(sample.squares.sum()))
        is_worse = total > float(self._worst[0])
        worst = [total, self.where(sample.squares)] if is_worse else self._worst
        return [self.sums[0] + total, self.sums[1] + sample.scale], worst

    def record(self, step: int, sample: Callable[[], Sample]) -> None:
        """Take note of a step in time."""
        if step % _EVERY == 0:
            self.sums, self._worst = self._with(sample())

    def at(self, step: int, sample: Callable[[], Sample]) -> tuple[float, str]:
        """The relative error up to a step, and in words where it lies."""
        is_counted = step % _EVERY == 0 and self.sums[1] > 0
        sums, worst = (self.sums, self._worst) if is_counted else self._with(sample())
        return sums[0] / sums[1], str(worst[1])

    def where(self, squares: Floats) -> str:
        """The worst cell, and any wall whose cells have most of the error."""
        domain, comm = self._model.domain, self._model.comm
        part, conditions, mine = domain.part, domain.case.conditions, (-1.0, "")
        if len(squares):
            first, last = part.point_offsets[squares.argmax() :][:2]
            mine = float(squares.max()), place(part.points[first:last])
        faces = np.flatnonzero(domain.faces_of(Wall))
        pairs = np.unique(part.face_labels[faces] * part.owned + part.face_cells[faces, 0])
        labels, cells = np.divmod(pairs, max(part.owned, 1))
        shares = comm.allreduce(
            np.append(np.bincount(labels, squares[cells], len(conditions)), squares.sum())
        )
        where = f"near {max(comm.allgather(mine))[1]}"
        if shares[:-1].max(initial=0) > shares[-1] / 2:
            return f"along {conditions[shares[:-1].argmax()].name}, above all {where}"
        return where

    @property
    def numbers(self) -> list[float | str]:
        """What a snapshot keeps."""
        return [*self.sums, *self._worst]

    def restore(self, numbers: list[float | str] | None) -> None:
        first, second, *self._worst = numbers or [0.0, 0.0, 0.0, ""]
        self.sums = [float(first), float(second)]
