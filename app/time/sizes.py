"""The sizes of the fields that a run remembers, against which their errors and changes count."""

from __future__ import annotations

import numpy as np

from app.dg.state import State
from app.formulations.base import Formulation
from app.runtime.arrays import Floats

_ROUNDING = 1e-9
_UNIFORM = 1e-3
"""A field that is near its origin still has this share of that as its size."""


class Sizes:
    """Each result has a number for each of the ``names``. Collective."""

    def __init__(self, flow: Formulation) -> None:
        self._flow, model = flow, flow.model
        self.names = [n for n in flow.memory if flow.layouts[n].place != "faces" and n != "excess"]
        self._is_shared = np.array([flow.layouts[name].place == "run" for name in self.names])
        case, facts = model.case, model.domain.facts
        self.speed = self.names.index("velocity")
        self.spans = np.full(len(self.names), case.period or case.final_time)
        """The times over which the fields may change altogether."""
        self.spans[self.speed] = span = min(self.spans[0], model.decay_time())
        origins = [np.asarray(flow.origins.get(name, 0.0)) for name in self.names]
        self._least = _UNIFORM * self._norms(origins) + 1e-150
        self._floors = _ROUNDING * self._is_shared / np.sqrt(facts.measure)
        self._floors[self.speed] = _ROUNDING * span / (case.density * facts.width)

    def _norms(self, fields: list[Floats]) -> Floats:
        comm, squares = self._flow.model.comm, np.array([np.vdot(a, a) for a in fields])
        squares[: len(self.names)][self._is_shared] *= comm.rank == 0
        return np.sqrt(comm.allreduce(squares))

    def of(self, state: State) -> Floats:
        """The norms, but no less than what rounding in the pressure may stir up."""
        fields = (state[name] - self._flow.origins.get(name, 0.0) for name in self.names)
        *own, stress = self._norms([*fields, state["stress"]])
        return np.maximum(own, self._floors * stress + self._least)

    def between(self, first: State, second: State) -> Floats:
        return self._norms([first[name] - second[name] for name in self.names])
