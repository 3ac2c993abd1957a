"""A force that depends on the scalars."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.case.conditions import Resistance
from app.dg.space import coordinates
from app.dg.state import State
from app.physics.carried import scalars_at
from app.physics.level import PressureLevel
from app.physics.loads import Loads
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.collective import collective


def scalar_force(model: Model, case: Case, state: State, time: float) -> Floats | float:
    """Its modes up to degree p + 1, or 0 if the case has none. Collective."""
    if (field := case.scalar_force) is None:
        return 0.0
    space, names = model.dg.space, [scalar.name for scalar in case.scalars]
    force = np.empty((space.part.owned, space.dimension, space.higher))
    with collective(model.comm):
        for chunk in space.chunks():
            scalars = scalars_at(field, names, space, state, chunk.cells, chunk.points)
            values = field(*coordinates(chunk.points), t=time, scalars=scalars)
            force[chunk.span] = space.moments(chunk, values, space.degree + 1)
    return force


class Buoyancy:
    """Collective."""

    def __init__(self, model: Model) -> None:
        self._model, floats = model, model.domain.faces_of(Resistance)
        self._level = PressureLevel(model.dg.calculus, model.dg.pieces, floats)

    def added(self, state: State, loads: Loads) -> Loads:
        """The loads with that force, whose hydrostatic part joins their ``level``."""
        if (case := loads.case or self._model.case).scalar_force is None:
            return loads
        force = loads.inside + scalar_force(self._model, case, state, loads.time)
        boundary = loads.boundary.copy()
        level = loads.level + self._level.remove(force, boundary)
        return loads._replace(inside=force, boundary=boundary, level=level)
