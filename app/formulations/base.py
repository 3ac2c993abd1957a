"""What a time scheme needs of a formulation: one implicit Euler step, of any length."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from app.dg.state import Layout, State
from app.physics.convective import Motion
from app.physics.loads import Loading, Loads
from app.physics.model import Model
from app.runtime.arrays import Floats


class Solved(NamedTuple):
    """A step's result and its cost. ``lag`` is any motion that it took as known, with its force."""

    state: State
    iterations: int
    residual: float
    nonlinear_iterations: int = 0
    lag: tuple[Motion, Floats] | None = None


class Formulation(ABC):
    """It begins with a ``system`` for steps of one ``length``, which is infinite if steady.

    ``memory`` names the fields that have a time derivative, and ``extrapolated`` those that a step
    needs at its end before it is solved. Unless it ``is_implicit``, a step takes the convective
    force from those alone. It may leave an error of ``leeway`` in the velocity, in the norm of L².
    Every method is collective.
    """

    layouts: dict[str, Layout]
    memory: tuple[str, ...]
    extrapolated: tuple[str, ...] = ()
    is_implicit = False
    leeway = 0.0
    system: Any
    solver: Any

    def __init__(self, model: Model, length: float) -> None:
        self.model, self.dg, self.length = model, model.dg, length
        self.warnings: list[str] = []
        self.origins: State = {}
        """For a field whose zero means nothing, such as a temperature, where its size is 0."""

    @property
    def inertia(self) -> float:
        """ρ/k."""
        return 0.0 if self.model.case.steady_flow else self.model.case.density / self.length

    def use_length(self, length: float) -> None:
        """Take steps of this length from now on."""
        if not math.isclose(length, self.length, rel_tol=1e-12):
            self.length = length
            self._follow_length()

    @abstractmethod
    def _follow_length(self) -> None: ...

    @abstractmethod
    def make_solver(self) -> str:
        """Set ``solver`` up, and return the reason for it if ``auto`` chose."""

    @abstractmethod
    def initial(self) -> State:
        """The state at t = 0."""

    @abstractmethod
    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        """The step from ``history``; ``expected`` guesses its result."""

    @abstractmethod
    def completed(self, saved: State) -> State:
        """The whole state for the fields of any checkpoint, or for those that were transferred."""

    def check(self, loads: Loads) -> None:  # noqa: B027
        """Refuse loads that have no solution."""

    def history_of(self, state: State, loading: Loading, time: float) -> State | None:
        """The history from which a step would lead to ``state``, if the state tells."""
        return None

    def lag(self, state: State) -> tuple[Motion, Floats] | None:
        """The motion in a state and its convective force, if steps take those as known."""
        return None

    def doubts(self, state: State) -> list[str]:
        """Warnings about a step's result."""
        return []

    def close(self) -> None:
        self.system.close()
