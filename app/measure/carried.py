"""What a run in progress measures and remembers of all its scalars."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from app.dg.state import State
from app.formulations.base import Formulation
from app.formulations.coupled import Coupled
from app.measure.bounds import Bounds
from app.measure.scalar_errors import ScalarIndicator
from app.measure.scalars import ScalarResults
from app.physics.buoyancy import scalar_force
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_ANY = 0.37
"""A value that makes no reaction vanish by chance."""


class ScalarWatch:
    """For a case with no scalars it does nothing. Every method is collective."""

    def __init__(self, model: Model, flow: Formulation) -> None:
        self._comm, self._flow = model.comm, flow
        equations = flow.equations if isinstance(flow, Coupled) else []
        self.results = {e.scalar.name: ScalarResults(model, e) for e in equations}
        self._bounds = {name: Bounds(model, results) for name, results in self.results.items()}
        for bounds in self._bounds.values():
            bounds.begin(None)

    def record(self, state: State, time: float) -> None:
        """Take note of a step."""
        for bounds in self._bounds.values():
            bounds.record(state, time)

    def change(self, flow: float, before: State, now: State, time: float, dt: float) -> float:
        """The ``flow``'s measure of change, or a scalar's if that is larger.

        That is taken over the time so far, or the time in which it crosses the domain.
        """
        changes = []
        for results in self.results.values():
            name, rate = results.equation.name, results.equation.mixing_rate(now)
            fields = now[name] - before[name], results.spread(now)[1], now[name]
            change, rest, whole = np.sqrt(
                self._comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
            )
            span = max(time, 1 / rate if rate else 0.0)
            changes.append(float(change / (rest + 1e-3 * whole or 1.0) * span / dt))
        return max([*changes, 0.0 if flow == np.inf and any(changes) else flow])

    def measure(self, model: Model, state: State, time: float) -> dict[str, Any]:
        """The summary's entry, with the present data of a ``model``."""
        for results in self.results.values():
            results.equation.follow(model.case)
        found = {name: results(state, time) for name, results in self.results.items()}
        return {"scalars": found} if found else {}

    @property
    def work(self) -> dict[str, int]:
        """The summary's counts, since the case was set up on its present cells."""
        if not isinstance(flow := self._flow, Coupled):
            return {}
        return {
            "flow_solves": flow.flow_solves,
            "coupling_iterations": flow.turns,
            "transport_iterations": sum(part.solver.iterations for part in flow.carried),
        }

    def shares(self, state: State, time: float) -> dict[str, Floats]:
        """The cells' shares of the square of each scalar's error, over its variation."""
        found = {}
        for name, results in self.results.items():
            fields = results.spread(state)[1], state[results.equation.name]
            rest, whole = self._comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
            plain = ScalarIndicator(results.equation, state).own(time).plain
            found[name] = np.minimum(plain / (rest + 1e-10 * whole + 1e-200), 1e6)
        return found

    def data(self, model: Model, time: float) -> list[Floats]:
        """Arrays on the cells that change with any of the scalars' data, and not with the state."""
        equations, found = [results.equation for results in self.results.values()], []
        state = {e.name: e.initial() + _ANY * e.transport.one for e in equations}
        for equation in equations:
            equation.follow(model.case)
            found += [equation.capacity[:, 0, :1], equation.diffusivity[:, 0, :1]]
            with suppress(InputError):  # a reaction need not have a value there
                source, *on_edge = equation.given(state, time)
                found += [source, *map(equation.transport.lifted, on_edge)]
        with suppress(InputError):
            found += [np.asarray(scalar_force(model, model.case, state, time))] * bool(
                model.case.scalar_force
            )
        return found

    def warnings(self) -> list[str]:
        return [line for bounds in self._bounds.values() for line in bounds.warnings()]

    @property
    def numbers(self) -> dict[str, list[Any]]:
        """What a snapshot keeps."""
        return {name: list(bounds.numbers) for name, bounds in self._bounds.items()}

    def restore(self, numbers: dict[str, list[Any]], state: State) -> None:
        for name, bounds in self._bounds.items():
            if name in numbers:
                bounds.numbers = list(numbers[name])
            else:
                bounds.begin(state)
