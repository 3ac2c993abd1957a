"""The time schemes, each made of implicit Euler steps of one length k = θΔt (θ = 2/3 for BDF2).

So a run has one matrix. A scheme differs only in the history from which its step starts.

To start, and after a jump in the data, BDF2 and the θ-method take two such steps, to θΔt and to
Δt. That keeps their order, needs no pressure, and absorbs the impulse of the jump.

Crank-Nicolson damps nothing, so a flow's pressure would ring for ever after a kink in the data, or
a ramp that is steeper than a step. Where the velocity's rate of change turns rough, its step is
therefore taken again in three stages, which are second-order accurate and damp fully.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from app.case.case import Case
from app.flow.stepping.clock import SLACK
from app.runtime.arrays import Floats

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

State = dict[str, Floats]
"""One time level: fields on the owned cells, and on the faces those whose name begins ``face_``."""

_RATES = 3
"""So many earlier rates tell whether the next one rings."""


def implicit_weight(case: Case) -> float:
    """The θ of the matrix M + θΔt A."""
    return 2 / 3 if case.time_scheme == "bdf2" else case.theta


class Steps(ABC):
    """The implicit Euler step of a formulation. Every method is collective.

    ``memory`` names the fields that have a time derivative. ``iterations``, ``residual`` and
    ``nonlinear_iterations`` add up what the solves took, until the caller resets them.
    """

    memory: tuple[str, ...]
    extrapolated: tuple[str, ...] = ()
    """Other fields, which a step needs at its end before it is solved."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.iterations, self.nonlinear_iterations, self.residual = 0, 0, 0.0

    def count(self, iterations: int, residual: float) -> None:
        self.iterations += iterations
        self.residual = max(self.residual, residual)

    @abstractmethod
    def initial(self) -> State:
        """The state at t = 0."""

    @abstractmethod
    def data(self, time: float) -> tuple[Floats, Floats]:
        """The data at a time, on the cells and on the faces."""

    @abstractmethod
    def check(self, time: float) -> None:
        """Refuse bad data at a time."""

    @abstractmethod
    def implicit(self, history: State, time: float, expected: State) -> State:
        """The step from ``history`` that ends at ``time``; ``expected`` guesses its result."""

    @abstractmethod
    def migrated(self, saved: State) -> State:
        """The state for one level of a checkpoint, of any format."""

    def review(self, before: State, state: State, time: float) -> None:  # noqa: B027
        """Refuse the result of the last solve, if it shows that the scheme is unstable."""

    def history_of(self, state: State, time: float) -> State | None:
        """The history from which a step would lead to ``state``, if the state tells."""
        return None

    def doubts(self, state: State) -> list[str]:
        """Warnings about a step's result."""
        return []


def blend(a: State, b: State, weight: float) -> State:
    """(1 - weight) a + weight b, on the fields that both have."""
    return {name: a[name] + weight * (b[name] - a[name]) for name in a if name in b}


def _earlier(name: str) -> str:
    """The name in a snapshot of a field of ``previous``."""
    return name.replace("face_", "face_previous_") if "face_" in name else f"previous_{name}"


class Scheme:
    """Advances ``state``. Collective.

    ``previous`` is the level before it for BDF2, and the history of the last step for the
    θ-method; its ``extrapolated`` fields are always those of the level before. Where it is None,
    the next step is a start.
    """

    def __init__(self, case: Case, steps: Steps, comm: Intracomm) -> None:
        self._case, self.steps, self._comm, self._theta = case, steps, comm, implicit_weight(case)
        self._is_bdf2 = case.time_scheme == "bdf2"
        self._may_ring = case.is_flow and self._theta == 0.5
        self.state = steps.initial()
        self.previous: State | None = None
        self._rates: list[Floats] = []  # k u' at the last levels
        self.may_go_on = True
        """Whether the state alone may stand for ``previous``: not after a change of the data."""

    def check(self, start: float) -> None:
        """Refuse bad data in the step that begins at ``start``."""
        case = self._case
        share = self._theta if self._is_bdf2 or case.is_flow else 1
        self.steps.check(case.steady_time if case.steady else start + share * case.dt)

    def remembered(self, state: State) -> State:
        return {name: state[name] for name in self.steps.memory}

    def advance(self, start: float, end: float) -> None:
        """Take the step between two times. If it fails, nothing has changed."""
        case, steps, now, previous = self._case, self.steps, self.state, self.previous
        steps.iterations, steps.nonlinear_iterations, steps.residual = 0, 0, 0.0
        before = {name: now[name] for name in steps.extrapolated}
        if case.steady or self._theta == 1:
            is_smooth = previous is not None and not self._follows_a_jump(start, end)
            expected = now | blend(previous, before, 2) if previous and is_smooth else now
            result = steps.implicit(now, case.steady_time if case.steady else end, expected)
            steps.review(now, result, end)
            self.state, self.previous = result, self.remembered(now) | before if before else None
            return
        if previous is None and not self._is_bdf2 and self.may_go_on:
            previous = steps.history_of(now, start)
        if previous is None or self._follows_a_jump(start, end):
            first, self.state = self._two_stages(start, end)
            behind = 3 if self._is_bdf2 else self._theta / (1 - self._theta)
            self.previous, self._rates = blend(self.remembered(self.state), first, behind), []
            self.previous |= before
            return
        history = blend(previous, now, 4 / 3 if self._is_bdf2 else 1 / self._theta)
        expected = now | blend(previous, before, 2)
        state = None
        if not self._may_ring or len(self._rates) == _RATES:
            state = steps.implicit(history, end, expected)
        if state is None or (self._may_ring and self._rings(state, history)):
            state, history = self._three_stages(start, end, expected)
        steps.review(now, state, end)
        if self._may_ring:
            self._rates = [*self._rates, state["velocity"] - history["velocity"]][-_RATES:]
        self.state, self.previous = (
            state,
            (self.remembered(now) if self._is_bdf2 else history) | before,
        )

    def _follows_a_jump(self, start: float, end: float) -> bool:
        """Whether the data jump in the last step, or, where that would ring, in this one."""
        moment, length = SLACK * self._case.dt, self._case.dt
        until = end - moment if self._may_ring else start + moment
        return start > 0 and self._case.jumps_between(max(start - length, 0) + moment, until)

    def _two_stages(self, start: float, end: float) -> tuple[State, State]:
        """The states at θΔt and at Δt; the second step starts from a point on the first."""
        now, theta = self.state, self._theta
        first = self.steps.implicit(now, start + theta * self._case.dt, now)
        self.steps.review(now, first, start + theta * self._case.dt)
        second = self.steps.implicit(blend(now, first, 1 / theta - 1), end, first)
        self.steps.review(now, second, end)
        return first, second

    def _three_stages(self, start: float, end: float, expected: State) -> tuple[State, State]:
        """A damped step in place of Crank-Nicolson's, and the history that stands for its rate.

        The third stage is second-order accurate in the velocity. Its error in the rate and the
        stress is the opposite of the second's, so those are the means of the two.
        """
        now, steps = self.state, self.steps
        first = steps.implicit(now, start + self._case.dt / 2, blend(now, expected, 0.5))
        second = steps.implicit(first, end, expected)
        history = {name: 3 * first[name] - now[name] - second[name] for name in steps.memory}
        third = steps.implicit(history, end, second | {n: expected[n] for n in steps.extrapolated})
        return blend(second, third, 0.5) | self.remembered(third), {
            name: (third[name] + history[name] + first[name] - second[name]) / 2 for name in history
        }

    def _rings(self, state: State, history: State) -> bool:
        """Whether the rate's third difference in time fails to be small beside the lower ones."""
        rates = np.array([*self._rates, state["velocity"] - history["velocity"]])
        fields = [state["velocity"], *(np.diff(rates, n, axis=0)[-1] for n in range(4))]
        squares = self._comm.allreduce(np.array([np.vdot(field, field) for field in fields]))
        size, rate, first, second, third = np.sqrt(squares)
        return bool(third > second / 2 + first / 10 + 1e-5 * rate + 1e-8 * size)

    def snapshot(self) -> State:
        earlier = {_earlier(name): array for name, array in (self.previous or {}).items()}
        return self.state | earlier | {f"rate_{n}": rate for n, rate in enumerate(self._rates)}

    def restore(self, arrays: State, is_continued: bool) -> None:
        """Take up a ``snapshot``. Unless its scheme and data go on, the next step is a start."""
        arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        rates = [arrays.pop(f"rate_{n}") for n in range(_RATES) if f"rate_{n}" in arrays]
        earlier = {n.replace("previous_", ""): arrays.pop(n) for n in [*arrays] if "previous_" in n}
        self.state, self.may_go_on = self.steps.migrated(arrays), is_continued
        self.previous, self._rates = None, []
        if is_continued and "stress" in earlier:  # the first format has the whole level
            earlier = self.steps.migrated(earlier)
        if is_continued and earlier.keys() >= set(
            names := self.steps.memory + self.steps.extrapolated
        ):
            self.previous, self._rates = {name: earlier[name] for name in names}, rates
