"""The time schemes, each made of implicit Euler steps of length k = θΔt (θ = 2/3 for BDF2).

So while Δt stays, a run has one matrix. A scheme differs only in the history from which its step
starts. When Δt changes, that history, and BDF2's k, follow the ratio ω of the two lengths.

To start, and after a jump in the data, BDF2 and the θ-method take two such steps, to θΔt and to
Δt. That keeps their order, needs no pressure, and absorbs the impulse of the jump.

Crank-Nicolson damps nothing, so a flow's pressure would ring for ever after a kink in the data, or
a ramp that is steeper than a step. Where the velocity's rate of change turns rough, its step is
therefore taken again in three stages, which are second-order accurate and damp fully.
"""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from app.case.case import Case
from app.dg.state import State, blend
from app.formulations.base import Formulation, Solved
from app.physics.loads import Loading
from app.runtime.arrays import Floats
from app.time.clock import FRAMES, SLACK
from app.time.guard import StepGuard, Unstable

_RATES = 3
"""So many earlier rates tell whether the next one rings."""
_GROWTH = 4.0
"""A step that is so many times longer than the last is a new start."""


def _weight(case: Case) -> float:
    return 2 / 3 if case.time_scheme == "bdf2" else case.theta


def implicit_length(case: Case) -> float:
    """k."""
    return math.inf if case.steady else _weight(case) * case.dt


class Scheme:
    """Advances ``state`` under a ``loading``. Collective.

    ``previous`` is the level before it for BDF2, and the history of the last step for the
    θ-method; its ``extrapolated`` fields are always those of the level before. Where it is None,
    the next step is a start. ``solves`` are those of the last step.
    """

    def __init__(self, formulation: Formulation, loading: Loading) -> None:
        self.formulation, self.loading, case = formulation, loading, loading.case
        self._theta, self._is_bdf2 = _weight(case), case.time_scheme == "bdf2"
        self._may_ring = case.is_flow and self._theta == 0.5
        self.guard = StepGuard(formulation.model) if formulation.extrapolated else None
        self.state, self._last_dt = formulation.initial(), case.dt
        self.previous: State | None = None
        self.solves: list[Solved] = []
        self._rates: list[Floats] = []  # k u' at the last levels
        self._may_go_on = True
        """Whether the state alone may stand for ``previous``: not after a change of the data."""

    def check(self, start: float) -> None:
        """Refuse bad data in the step that begins at ``start``."""
        case = self.loading.case
        share = self._theta if self._is_bdf2 or case.is_flow else 1
        dt = min(case.dt, (case.final_time - start) / FRAMES) if case.time_tolerance else case.dt
        time = case.steady_time if case.steady else start + share * dt
        self.formulation.check(self.loading(time))

    def _remembered(self, state: State) -> State:
        return {name: state[name] for name in self.formulation.memory}

    def _solve(self, history: State, time: float, expected: State) -> State:
        loads, flow = self.loading(time), self.formulation
        for _ in range(1 + bool(self.guard and self.guard.past.corrects and not flow.is_implicit)):
            self.solves.append(flow.solve(history, loads, expected))
            self._expected, expected = expected, self.solves[-1].state
        return expected

    def _reviewed(self, state: State, time: float) -> State:
        if self.guard is not None and (lag := self.solves[-1].lag):
            motion = lag[0]._replace(velocity=self._expected["carried"])
            self.guard.check(self.loading.case, self._dt, self.state, state, time, motion, lag[1])
        return state

    def copy(self) -> Scheme:
        """A scheme that goes on from here by itself; ``adopt`` takes its result."""
        other = copy.copy(self)
        other.guard = copy.copy(self.guard)
        return other

    def adopt(self, other: Scheme) -> None:
        vars(self).update(vars(other))

    def advance(self, start: float, end: float, dt: float, guess: State | None = None) -> None:
        """Take the step of length ``dt`` between two times. If it fails, the state has not changed.

        A ``guess`` of its result takes the place of the scheme's own.
        """
        case, guard, self._dt = self.loading.case, self.guard, dt
        self.formulation.is_implicit = guard is not None and guard.is_implicit(case)
        try:
            self._advance(start, end, guess)
        except Unstable:
            self.formulation.is_implicit = True
            self._advance(start, end, guess)

    def _advance(self, start: float, end: float, guess: State | None) -> None:
        case, flow, now, previous = self.loading.case, self.formulation, self.state, self.previous
        before = {name: now[name] for name in flow.extrapolated}
        ratio, self.solves = self._dt / self._last_dt, []
        is_smooth = not self._follows_a_jump(start, end) and ratio <= _GROWTH
        goes_on = self._is_bdf2 and previous is not None and is_smooth
        length = math.inf if case.steady else self._theta * self._dt
        flow.use_length(length * (1.5 * (1 + ratio) / (1 + 2 * ratio)) ** goes_on)
        if previous is None and self._theta < 1 and not self._is_bdf2 and self._may_go_on:
            previous, ratio = flow.history_of(now, self.loading, start), 1.0
        is_start = previous is None or not is_smooth
        expected = now | blend(previous, before, 1 + ratio) if previous and not is_start else now
        expected, rates = guess or expected, []
        if case.steady or self._theta == 1:
            state = self._solve(now, case.steady_time if case.steady else end, expected)
            state, previous = self._reviewed(state, end), self._remembered(now) if before else None
        elif previous is None or is_start:
            first, state = self._two_stages(start, end)
            behind = 3 if self._is_bdf2 else self._theta / (1 - self._theta)
            previous = blend(self._remembered(state), first, behind)
        elif self._is_bdf2:
            history = blend(previous, self._remembered(now), 1 + ratio**2 / (1 + 2 * ratio))
            state = self._reviewed(self._solve(history, end, expected), end)
            previous = self._remembered(now)
        else:
            previous = blend(previous, self._remembered(now), 1 + ratio * (1 / self._theta - 1))
            rates = self._rates if ratio == 1 else []
            is_due = self._may_ring and len(rates) < _RATES
            state = now if is_due else self._solve(previous, end, expected)
            if is_due or (self._may_ring and self._rings(state, previous)):
                state, previous = self._three_stages(start, end, expected)
            self._reviewed(state, end)
            if self._may_ring:
                rates = [*rates, state["velocity"] - previous["velocity"]][-_RATES:]
        self.state, self.previous = state, previous and previous | before
        self._rates, self._last_dt = rates, self._dt

    def _follows_a_jump(self, start: float, end: float) -> bool:
        """Whether the data jump in the last step, or, where that would ring, in this one."""
        case, moment = self.loading.case, SLACK * self._last_dt
        since, until = (
            max(start - self._last_dt, 0),
            end - moment if self._may_ring else start + moment,
        )
        return not case.steady and start > 0 and case.jumps_between(since + moment, until)

    def _two_stages(self, start: float, end: float) -> tuple[State, State]:
        """The states at θΔt and at Δt; the second step starts from a point on the first."""
        now, middle = self.state, start + self.formulation.length
        first = self._reviewed(self._solve(now, middle, now), middle)
        second = self._solve(blend(now, first, 1 / self._theta - 1), end, first)
        return first, self._reviewed(second, end)

    def _three_stages(self, start: float, end: float, expected: State) -> tuple[State, State]:
        """A damped step in place of Crank-Nicolson's, and the history that stands for its rate.

        The third stage is second-order accurate in the velocity. Its error in the rate and the
        stress is the opposite of the second's, so those are the means of the two.
        """
        now, flow = self.state, self.formulation
        first = self._solve(now, start + flow.length, blend(now, expected, 0.5))
        second = self._solve(first, end, expected)
        history = {name: 3 * first[name] - now[name] - second[name] for name in flow.memory}
        third = self._solve(history, end, second | {n: expected[n] for n in flow.extrapolated})
        return blend(second, third, 0.5) | self._remembered(third), {
            name: (third[name] + history[name] + first[name] - second[name]) / 2 for name in history
        }

    def _rings(self, state: State, history: State) -> bool:
        """Whether the rate's third difference in time fails to be small beside the lower ones."""
        rates = np.array([*self._rates, state["velocity"] - history["velocity"]])
        fields = [state["velocity"], *(np.diff(rates, n, axis=0)[-1] for n in range(4))]
        squares = self.formulation.model.comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
        size, rate, first, second, third = np.sqrt(squares)
        return bool(third > second / 2 + first / 10 + 1e-5 * rate + 1e-8 * size)

    def snapshot(self) -> tuple[dict[str, State], dict[str, Any]]:
        """The levels and the numbers that ``restore`` takes."""
        rates = {f"rate_{n}": {"velocity": rate} for n, rate in enumerate(self._rates)}
        return {"now": self.state, "previous": self.previous or {}} | rates, {
            "continued": self._may_go_on or self.previous is not None,
            "last_dt": self._last_dt,
            "guard": self.guard and self.guard.past,
        }

    def restore(self, levels: dict[str, State], numbers: dict[str, Any]) -> None:
        """Unless the scheme can be ``continued``, the next step is a start."""
        flow, earlier = self.formulation, levels.get("previous", {})
        self.state, self._may_go_on = flow.completed(levels["now"]), numbers["continued"]
        self.previous, self._rates, self._last_dt = None, [], numbers["last_dt"]
        if self.guard is not None:
            self.guard.restore(numbers.get("guard") if self._may_go_on else None)
        if self._may_go_on and "stress" in earlier:  # the first format has the whole level
            earlier = flow.completed(earlier)
        if self._may_go_on and earlier.keys() >= set(names := flow.memory + flow.extrapolated):
            self.previous = {name: earlier[name] for name in names}
            self._rates = [levels[n]["velocity"] for n in sorted(levels) if n.startswith("rate_")]
