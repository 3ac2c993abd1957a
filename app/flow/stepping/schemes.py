"""The time schemes, each made of implicit Euler steps of one length k = θΔt (θ = 2/3 for BDF2).

So a run has one matrix. A scheme differs only in the history from which its step starts. To start
or restart, BDF2 and the θ-method take two such steps and interpolate them to Δt: that is
second-order accurate, needs no pressure, and damps the impulse of a jump in the data.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

from app.case.case import Case
from app.runtime.arrays import Floats

State = dict[str, Floats]
"""One time level: fields on the owned cells, and on the faces those whose name begins ``face_``."""

_MOMENT = 1e-6
"""A jump within this share of a step after a step's start counts as at its start."""


def implicit_weight(case: Case) -> float:
    """The θ of the matrix M + θΔt A."""
    return 2 / 3 if case.time_scheme == "bdf2" else case.theta


class Steps(ABC):
    """The implicit Euler step of a formulation. Every method is collective.

    ``memory`` names the fields that have a time derivative. ``iterations``, ``residual`` and
    ``nonlinear_iterations`` add up what the solves took, until the caller resets them.
    """

    memory: tuple[str, ...]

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
    def check(self, time: float) -> None:
        """Refuse bad data at a time."""

    @abstractmethod
    def implicit(self, history: State, time: float, expected: State) -> State:
        """The step from ``history`` that ends at ``time``; ``expected`` guesses its result."""

    @abstractmethod
    def migrated(self, saved: State) -> State:
        """The state for one level of a checkpoint, of any format."""

    def history_of(self, state: State, time: float) -> State | None:
        """The history from which a step would lead to ``state``, if the state tells."""
        return None


def blend(a: State, b: State, weight: float) -> State:
    """(1 - weight) a + weight b, on the fields that both have."""
    return {name: a[name] + weight * (b[name] - a[name]) for name in a if name in b}


class Scheme:
    """Advances ``state``.

    ``previous`` is the level before it for BDF2, and the history of the last step for the
    θ-method. Where it is None, the next step is a start.
    """

    def __init__(self, case: Case, steps: Steps) -> None:
        self._case, self.steps, self._theta = case, steps, implicit_weight(case)
        self.state = steps.initial()
        self.previous: State | None = None
        self.may_go_on = True
        """Whether the state alone may stand for ``previous``: not after a change of the data."""
        is_damped = case.time_scheme == "bdf2" or case.is_flow
        steps.check(
            case.steady_time if case.steady else case.dt * (self._theta if is_damped else 1)
        )

    def remembered(self, state: State) -> State:
        return {name: state[name] for name in self.steps.memory}

    def advance(self, done: int) -> None:
        """Take the step after ``done`` steps. If it fails, nothing has changed."""
        case, steps, now, theta = self._case, self.steps, self.state, self._theta
        start, end, previous = done * case.dt, (done + 1) * case.dt, self.previous
        steps.iterations, steps.nonlinear_iterations, steps.residual = 0, 0, 0.0
        if case.steady or theta == 1:
            self.state = steps.implicit(now, case.steady_time if case.steady else end, now)
            return
        is_bdf2, moment = case.time_scheme == "bdf2", _MOMENT * case.dt
        if previous is None and not is_bdf2 and self.may_go_on:
            previous = steps.history_of(now, start)
        if done and case.jumps_between(start - case.dt + moment, start + moment):
            previous = None
        if previous is None:
            first = steps.implicit(now, start + theta * case.dt, now)
            second = steps.implicit(first, start + 2 * theta * case.dt, first)
            self.state = blend(first, second, 1 / theta - 1)
            behind = -1.0 if is_bdf2 else 1 / theta - 2
            self.previous = blend(self.remembered(first), second, behind)
        else:
            history = blend(previous, now, 4 / 3 if is_bdf2 else 1 / theta)
            ahead = 2.0 if is_bdf2 else 1 + 1 / theta
            expected = now | blend(previous, now, ahead) if case.convection else now
            self.state = steps.implicit(history, end, expected)
            self.previous = self.remembered(now) if is_bdf2 else history
