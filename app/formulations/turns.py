"""The iteration on some carried fields, whose every turn may solve the flow too."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from app.dg.state import State
from app.formulations.carried import Carried
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc
from app.solvers.fixed_point import FixedPoint, Turn, Unsettled

_IN_A_STEP = 1e-3
"""In time, the turns end at an error of this share of the step's own change."""
_RETREATS = 3
"""If no flow is found for a steady first guess, its variation is quartered so many times."""
_UNSTABLE = (
    "the steady state that was found is unstable, and no stable one lies near it; step in time, "
    "or give another -scalar_NAME_initial"
)
_NO_STATE = "give finer cells or a nearer first guess; if there is no steady state, step in time"
_TOO_LONG = (
    "a disturbance of the scalars grew many times within one step, so its course in time is wrong; "
    "shorten -dt, or give -time_tolerance"
)


class Turns:
    """``turn`` takes a state to the next, with errors of about ``noise``. Collective."""

    def __init__(
        self, model: Model, parts: Sequence[Carried], turn: Callable[[State], State], noise: float,
        has_flow: bool,
    ) -> None:  # fmt: skip
        self._model, self._turn, self._has_flow, case = model, turn, has_flow, model.case
        self._parts = {name: part for part in parts for name in part.names}
        self._tolerance = max(
            min(case.coupling_tol, (case.tolerance or 1) / 100), 10 * noise * has_flow
        )
        limits = self._tolerance, case.coupling_max_it, max(1e-5, np.sqrt(noise) / 10)
        self._iteration = FixedPoint(self._apply, model.comm, *limits, self._show)
        self.doubts: list[str] = []

    def _show(self, turns: int, error: float) -> None:
        if self._model.case.coupling_monitor:
            PETSc.Sys.Print(f"{turns:5d} turns, relative change {error:.3e}", comm=self._model.comm)

    def _packed(self, state: State) -> Floats:
        return np.concatenate([state[name] for name in self._parts], axis=None)

    def _apply(self, x: Floats, near: Turn | None) -> Turn:
        state = dict(self._start if near is None else near.state)
        counts = [state[name].size for name in self._parts]
        for name, values in zip(self._parts, np.split(x, np.cumsum(counts)[:-1]), strict=True):
            state[name] = values.reshape(state[name].shape)
        after = self._turn(state)
        sizes = []
        for name, part in self._parts.items():
            change = Carried.size(part, {name: after[name] - state[name]}, name)
            sizes.append(max(part.size(state, name), part.size(after, name), change) or 1.0)
        return Turn(x, self._packed(after), np.repeat(sizes, counts), after)

    def _first(self) -> Turn:
        """A rough guess may drive a flow that is too strong to be found."""
        start, one = self._start, self._model.dg.pieces.one
        for _ in range(_RETREATS * (self._has_flow and self._model.case.steady)):
            try:
                return self._iteration.turn(self._packed(start), None)
            except SolverError:
                for name in self._parts:
                    means = self._model.comm.allreduce(one @ start[name][:, :, 0])
                    start = start | {name: start[name] / 4}
                    start[name][:, :, 0] += (
                        0.75 * np.outer(one, means) / self._model.domain.facts.measure
                    )
        return self._iteration.turn(self._packed(start), None)

    def _noise(self) -> Floats:
        """A value on each cell that depends on no partition."""
        part, fields = self._model.domain.part, {n: 0 * self._start[n] for n in self._parts}
        for k, field in enumerate(fields.values()):
            values = np.cos((part.cell_ids[: part.owned] + 1.0 + k) ** 2) + 0.3
            field[:, :, 0] = (values * self._model.dg.pieces.one)[:, None]
        return self._packed(fields)

    def settled(self, start: State, history: State, roughly: float = 0.0) -> State:
        """From a guess. ``history`` has the fields that a step in time starts from.

        ``roughly`` may give a looser tolerance, for a state that is only a guess itself.
        """
        self._start, iteration, is_steady = start, self._iteration, self._model.case.steady
        first, is_gentle = self._first(), not self._has_flow
        may_branch = any(part.may_branch for part in self._parts.values())
        try:
            if roughly:
                iteration.tolerance = roughly
                return dict(iteration.solve(first, is_gentle, lets_grow=True).state)
            if is_steady and may_branch:
                last, is_stable = iteration.stable(first, self._noise(), is_gentle)
                self.doubts += [_UNSTABLE] * (not is_stable)
                return dict(last.state)
            if not is_steady:
                moved = iteration.norm((first.image - self._packed(history)) / first.sizes)
                iteration.tolerance = max(self._tolerance / 10, _IN_A_STEP * min(moved, 0.1))
            last = iteration.solve(first, is_gentle, may_branch, is_near=True)
            if iteration.has_grown and not self._model.case.time_tolerance:
                self.doubts.append(_TOO_LONG)
            return dict(last.state)
        except Unsettled as error:
            error.args = (f"{error}{_NO_STATE if is_steady else 'shorten -dt'}",)
            raise
