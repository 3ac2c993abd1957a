"""The error bars of the goals over the rounds of refinement, and whether to go on.

A goal's indicator E adds up the cells' products of the flow's residuals and its dual flow's. It is
proportional to the goal's error, with a factor that the rounds themselves tell: between two of
them the goal changes by that factor times the fall of E. The bar is twice the error so found, and
never less than E.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from app.case.case import Case
from app.solvers.mixed.tolerance import FIELD_SLACK

_SAFETY = 2.0
LEAP = 50.0
"""No round is trusted to cut the error by more than this factor."""
_MEMORY = 3
"""So many earlier rounds tell the factor; the largest that they give is taken."""
_RTOLS = 1e-12, 1e-5
"""The range of the solver's tolerance, which is chosen to take a hundredth of the bar."""
_ZERO = 1e-5
"""A goal is zero if it and its bar are below this share of what the flow could give it."""
MOST_ROUNDS = 30
OUT_OF_ROUNDS = f"{MOST_ROUNDS} rounds have been taken"


def out_of_room(case: Case, limit: int) -> str:
    """The obstacle of a run that has reached its ``limit`` of unknowns."""
    what = "-max_unknowns" if case.max_unknowns else "the memory"
    return f"{what} allows no more than {limit:,} unknowns"


class Reading(NamedTuple):
    """A goal's value, its indicator, and the size that the two flows' dissipations allow it.

    ``bound`` is the indicator with no cancelling inside cells, ``least`` is the least bar, and
    ``rtol`` is the solver's tolerance.
    """

    value: float
    indicator: float
    scale: float
    bound: float
    least: float
    rtol: float

    @property
    def noise(self) -> float:
        """The error that the solver may leave."""
        return self.rtol * max(FIELD_SLACK * abs(self.value), self.scale)


def error_bar(readings: list[Reading]) -> float:
    """That of the last reading."""
    *earlier, (value, indicator, _, bound, least, _) = readings
    earlier = earlier[-_MEMORY:]
    changes = [abs(value - old.value) for old in earlier]
    errors = [
        change * indicator / (old.indicator - indicator)
        for change, old in zip(changes, earlier, strict=True)
        if old.indicator > 1.5 * indicator
    ]
    noise = readings[-1].noise
    if errors:
        return max(_SAFETY * max(errors), least, changes[-1] / LEAP, noise)
    return max(_SAFETY * bound + max(changes, default=0.0), noise)


def _diverges(readings: list[Reading]) -> bool:
    """Whether the goal keeps moving one way, while its indicator does not fall."""
    last = readings[-4:]
    moves = [b.value - a.value for a, b in zip(last, last[1:], strict=False)]
    is_steady = len(moves) == 3 and abs(sum(moves)) == sum(map(abs, moves))
    return (
        is_steady
        and abs(moves[-1]) > last[-1].bound / 100
        and min(reading.bound for reading in last[1:]) > 0.7 * last[0].bound
    )


class Accuracy:
    """``rounds`` has plain numbers, as summary.json and the checkpoints keep them."""

    def __init__(self, case: Case) -> None:
        self.goals, self._tolerance = case.goals, case.tolerance or math.inf
        self.rounds: list[dict[str, Any]] = []
        self.obstacle: str | None = None
        """Why no more rounds can be taken, if that is so."""

    def add(self, readings: dict[str, Reading], **facts: float) -> None:
        values = {goal: reading.value for goal, reading in readings.items()}
        kept = {goal: list(reading[1:]) for goal, reading in readings.items()}
        self.rounds.append(facts | values | {"indicators": kept})
        self.rounds[-1]["errors"] = {goal: self.bar(goal) for goal in readings}

    def _readings(self, goal: str) -> list[Reading]:
        return [Reading(r[goal], *r["indicators"][goal]) for r in self.rounds if goal in r]

    def bar(self, goal: str) -> float:
        return error_bar(self._readings(goal))

    def _wanted(self, goal: str) -> float:
        """The bar that will do."""
        last = self._readings(goal)[-1]
        zero = min(_ZERO, self._tolerance / 10) * last.scale * (abs(last.value) <= self.bar(goal))
        return max(self._tolerance * abs(last.value), zero, 1e-300)

    def excess(self, goal: str) -> float:
        """The goal's bar over the one that will do. A first round does only if it is far within."""
        *earlier, last = self._readings(goal)
        is_untried = not earlier and last.bound > max(
            self._wanted(goal) / 1000, last.rtol * last.scale
        )
        return max(self.bar(goal) / self._wanted(goal), 2.0 * is_untried)

    @property
    def rtol(self) -> float:
        """The solver's tolerance for the next round."""
        shares = [self._tolerance / FIELD_SLACK]
        for goal in self.goals if self.rounds else ():
            shares.append(self._wanted(goal) / (self._readings(goal)[-1].scale + 1e-300))
        return min(max(min(shares) / 100, _RTOLS[0]), _RTOLS[1])

    def _is_hopeless(self, goal: str) -> str | None:
        readings = self._readings(goal)
        if _diverges(readings):
            return (
                f"{goal} seems to have no finite value: it keeps changing as the cells shrink. "
                "That comes of a velocity that jumps along the boundary, as at the ends of a lid "
                "of constant speed; smooth the data, or choose another -goal"
            )
        is_as_fine = len(readings) > 1 and readings[-1].rtol > readings[-2].rtol / 2
        if is_as_fine and self.bar(goal) == readings[-1].noise:
            return (
                f"{goal} is as accurate as the solver's tolerance of {readings[-1].rtol:g} allows; "
                "lower -ksp_rtol, or raise -tolerance"
            )
        return None

    @property
    def open_goals(self) -> list[str]:
        """Those that another round should improve."""
        return [g for g in self.goals if self.excess(g) > 1 and not self._is_hopeless(g)]

    @property
    def is_reached(self) -> bool:
        return bool(self.rounds) and all(self.excess(goal) <= 1 for goal in self.goals)

    def remarks(self) -> list[str]:
        """What the user must know of how the rounds ended."""
        found = []
        for goal in self.goals:
            value, bar = self.rounds[-1][goal], self.bar(goal)
            if self.excess(goal) > 1:
                cause = (
                    self._is_hopeless(goal) or f"{goal} is known to ±{bar:.2g}, and {self.obstacle}"
                )
                found.append(f"-tolerance {self._tolerance:g} was not reached: {cause}")
            elif abs(value) <= bar:
                found.append(
                    f"{goal} is zero within ±{bar:.2g}, as it would be by symmetry, so no relative "
                    "tolerance applies to it"
                )
        return found

    def summary(self) -> dict[str, Any]:
        """The entries of summary.json."""
        goals = {g: {"value": self.rounds[-1][g], "error": self.bar(g)} for g in self.goals}
        return {"accuracy": goals, "tolerance_reached": self.is_reached, "rounds": self.rounds}
