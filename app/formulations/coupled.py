"""A flow's step together with the fields that it carries.

Fields that act on the flow take turns with it until neither changes, so a step is fully implicit.
The others follow, in the finished flow.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from app.dg.state import Layout, State
from app.dg.transport import Transport
from app.formulations.base import Solved
from app.formulations.carried import Carried
from app.formulations.mixed import Mixed
from app.formulations.scalars import scalar_groups
from app.formulations.turns import Turns
from app.physics.buoyancy import Buoyancy
from app.physics.loads import Loads
from app.physics.model import Model
from app.physics.scalar import ScalarEquation
from app.runtime.errors import SolverError

_ROUGHLY = 0.03


def _rate(name: str) -> str:
    """The field of the last time derivative, from which a step guesses its result."""
    return f"rate_of_{name}"


class Coupled(Mixed):
    """It goes before any kind of ``Mixed`` among a class's bases, which solves the flow."""

    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        self.transport, self._buoyancy = Transport(self.dg), Buoyancy(model)
        self.equations = [
            ScalarEquation(model, self.transport, k) for k in range(len(model.case.scalars))
        ]
        self.carried = self._carried()
        names = tuple(name for part in self.carried for name in part.names)
        self._names, self.memory = names, self.memory + names
        self.layouts = self.layouts | dict.fromkeys(
            [*names, *map(_rate, names)], Layout("cells", 0)
        )
        for equation in self.equations:
            total = model.comm.allreduce(np.vdot(equation.initial(), self.transport.one))
            self.origins[equation.name] = total / model.domain.facts.measure * self.transport.one
        self._last: tuple[Loads, State] | None = None
        self._doubts: list[str] = []
        self.turns = self.flow_solves = 0

    def _carried(self) -> list[Carried]:
        """Each may depend on those before it."""
        return scalar_groups(self.model, self.equations) if self.equations else []

    def make_solver(self) -> str:
        reason = super().make_solver()
        self.solver.companions += [part.solver for part in self.carried]
        return reason

    def close(self) -> None:
        for part in self.carried:
            part.solver.close()
        super().close()

    def initial(self) -> State:
        return self._with_fields({}) | super().initial()

    def _with_fields(self, saved: State) -> State:
        """A field that is new since a checkpoint begins at its initial value."""
        fields: State = {}
        for part in self.carried:
            first = saved if saved.keys() >= set(part.names) else part.initial() | saved
            for name in part.names:
                fields |= {name: first[name], _rate(name): saved.get(_rate(name), 0 * first[name])}
        return fields

    def completed(self, saved: State) -> State:
        fields = self._with_fields(saved)
        return super().completed(saved | fields) | fields

    def loads_in(self, state: State, loads: Loads) -> Loads:
        """The flow's loads, with all that the fields of a state add."""
        loads = self._buoyancy.added(state, loads)
        for part in self.carried:
            loads = part.act(state, loads)
        return loads

    def _flow(self, history: State, loads: Loads, expected: State, solves: list[Solved]) -> State:
        """The flow for the fields in ``expected``, together with those."""
        solves.append(super().solve(history, self.loads_in(expected, loads), expected))
        self.flow_solves += 1
        return {name: expected[name] for name in self._names} | solves[-1].state

    def _known(self, loads: Loads) -> State | None:
        """The last flow, if it has no memory and had the same loads."""
        if self._last is None or loads.case is not self._last[0].case:
            return None
        is_same = all(map(np.array_equal, loads[:3], self._last[0][:3]))
        return self._last[1] if all(self.model.comm.allgather(is_same)) else None

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        solves: list[Solved] = []
        self._doubts = [] if self.model.case.steady else [*dict.fromkeys(self._doubts)]
        acting, state = [part for part in self.carried if part.acts], dict(expected)
        for name in self._names if np.isfinite(self.length) else ():
            state[name] = history[name] + self.length * expected[_rate(name)]
        if acting:
            state = self._creeping(acting, history, loads, state, solves)
            self.carry(state := self._settle(acting, history, loads, state, solves))
        elif known := self._known(loads):
            state |= known
        else:
            state = self._flow(history, loads, state, solves)
            if self.model.case.steady_flow and not (self._charges or self.model.case.polymer):
                self._last = loads, solves[-1].state
        for part in self.carried:
            part.check(state, loads)
            if not part.acts and part.is_linear:
                state = state | part.advance(state, history, loads, 1 / self.length)
            elif not part.acts:
                state = self._settle([part], history, loads, state, None)
        state |= {_rate(name): (state[name] - history[name]) / self.length for name in self._names}
        if not solves:
            return Solved(state, 0, 0.0)
        return solves[-1]._replace(
            state=state,
            iterations=sum(solved.iterations for solved in solves),
            nonlinear_iterations=sum(solved.nonlinear_iterations for solved in solves),
        )

    def _creeping(
        self, parts: Sequence[Carried], history: State, loads: Loads, state: State,
        solves: list[Solved],
    ) -> State:  # fmt: skip
        """A better first guess for steady buoyancy with convection: the state without that.

        A rough guess is not stratified, and drives a flow that is far faster than the final one.
        """
        case, is_moving = self.model.case, self.model.least(-abs(state["velocity"])) < 0
        if is_moving or not (case.steady and case.convection and case.scalar_force):
            return state
        self.creeps = True
        try:
            return self._settle(parts, history, loads, state, solves, _ROUGHLY)
        except SolverError:
            return state
        finally:
            self.creeps = False

    def _settle(
        self, parts: Sequence[Carried], history: State, loads: Loads, state: State,
        solves: list[Solved] | None, roughly: float = 0.0,
    ) -> State:  # fmt: skip
        """Iterate on some fields, and on the flow if there is a list for its ``solves``."""
        lagged = {name: state[name] for name in self.extrapolated}

        def turn(now: State) -> State:
            if solves is not None:
                now = self._flow(history, loads, now | lagged, solves)
            for part in parts:
                now = now | part.advance(now, history, loads, 1 / self.length)
            self.turns += 1
            return now

        settling = Turns(self.model, parts, turn, self.solver.tolerance, solves is not None)
        state = settling.settled(state, history, roughly)
        self._doubts += settling.doubts
        return state

    def doubts(self, state: State) -> list[str]:
        return [*super().doubts(state), *dict.fromkeys(self._doubts)]
