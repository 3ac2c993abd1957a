"""The time that each step of a run reaches. A restart may change the step's length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from app.case.case import Case
from app.case.resolve import data_of, step_count

SLACK = 1e-6
"""Times that differ by less than this share of a step are the same."""


class Span(NamedTuple):
    """From ``step``, which reached ``time``, each step adds ``dt``. A steady solve adds nothing."""

    step: int
    time: float
    dt: float


class Clock:
    """``last`` is the step that ends the run.

    A steady flow has the time at which it took its data, if those depend on the time.
    """

    def __init__(self, case: Case) -> None:
        self._case, self.last = case, case.steps
        self.spans = [
            Span(0, self._steady_time(0.0), 0.0) if case.steady else Span(0, 0.0, case.dt)
        ]

    def _steady_time(self, otherwise: float) -> float:
        varies = any(datum.varies_in_time for datum in data_of(vars(self._case)))
        return self._case.steady_time if varies else otherwise

    def time(self, step: int) -> float:
        span = next(span for span in reversed(self.spans) if span.step <= step)
        return span.time + (step - span.step) * span.dt

    def resume(self, spans: Sequence[Sequence[float]], done: int, is_stale: bool) -> None:
        """Go on after ``done`` steps of an earlier run's ``spans``.

        ``last`` comes out below ``done`` if the final time has passed. A steady case solves again
        unless the last step solved it, which a step that ``is_stale`` did not.
        """
        case = self._case
        self.spans = [Span(int(step), time, dt) for step, time, dt in spans if step <= done]
        now, length = self.time(done), self.spans[-1].dt
        if case.steady:
            self.last = done + (is_stale or length > 0 or self._steady_time(now) != now)
            self.spans += [Span(self.last, self._steady_time(now), 0.0)] * (self.last > done)
            return
        if length != case.dt:
            self.spans.append(Span(done, now, case.dt))
        first, start, _ = self.spans[-1]
        left = case.final_time - start - 2 * math.ulp(start)  # less what rounding may have added
        if left > SLACK * case.dt or first == 0:
            self.last = first + step_count(case.dt, left)
        else:
            self.last = first - (left <= -case.dt)
