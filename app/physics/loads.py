"""A case's data at any time, checked, in the form that a step takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.case.case import Case
from app.case.conditions import Condition, DivStress, Opening, Resistance, Wall
from app.physics.balance import Balance, face_fluxes
from app.physics.data import Data
from app.physics.level import PressureLevel
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.runtime.petsc import event


class Loads(NamedTuple):
    """``Data``'s two arrays at a ``time``, less the affine pressure whose modes are ``level``."""

    inside: Floats
    boundary: Floats
    level: Floats
    time: float
    conditions: tuple[Condition, ...] = ()
    case: Case | None = None
    """It has the data that depend on carried fields, and so cannot be projected beforehand."""
    stress: Floats | None = None
    """It acts beside the fluid's own."""


class Loading:
    """Every method is collective. ``warnings`` grows as the data give cause."""

    def __init__(self, model: Model) -> None:
        self.case, self._model, dg = model.case, model, model.dg
        with collective(model.comm):
            self._data = Data(model.case, dg.calculus, model.domain.facts.sections)
        self._level = PressureLevel(dg.calculus, dg.pieces, model.domain.faces_of(Resistance))
        self._walls = np.flatnonzero(model.domain.faces_of(Wall))
        self._balance = Balance(model, self._walls)
        self.warnings: list[str] = []

    def data(self, time: float) -> tuple[Floats, Floats]:
        """As they were given, on the cells and on the faces."""
        with event("Loads"), collective(self._model.comm):
            return self._data.inside(time), self._data.boundary(time)

    def __call__(self, time: float) -> Loads:
        model, (inside, boundary) = self._model, self.data(time)
        if not self.case.is_flow:
            return Loads(inside, boundary, inside[:, :1, :0], time)
        kinds = {kind for condition in self.case.conditions for kind in type(condition).mro()}
        if DivStress not in kinds:
            if flux := model.dg.pieces.imbalance(*face_fluxes(model.dg, boundary, self._walls)):
                raise InputError(
                    f"the boundary velocity has a net flux of {abs(flux):.6g} "
                    f"{'out of' if flux > 0 else 'into'} a closed domain at t = {time:.6g}; "
                    "balance inflow and outflow, or give an outlet -bc_NAME_traction 0,0"
                    + "; the sample does not percolate to an opening"
                    * (Opening in kinds)
                )
            self.warnings += self._balance.warnings(boundary, time)
        level = self._level.remove(inside, boundary)
        return Loads(inside, boundary, level, time, self.case.conditions, self.case)
