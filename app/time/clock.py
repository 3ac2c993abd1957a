"""The time that each step of a run reaches. A restart may change the step's length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from app.case.case import Case
from app.case.resolve import data_of, step_count

SLACK = 1e-6
"""Times that differ by less than this share of a step are the same."""
FRAMES = 20
"""A run, or each of its periods, has so many frames by default."""


class Span(NamedTuple):
    """From ``step``, which reached ``time``, each step adds ``dt``. A steady solve adds nothing."""

    step: int
    time: float
    dt: float


class Clock:
    """``last`` is the step that ends the run; while steps are being chosen, it is the next one.

    A steady flow has the time at which it took its data, if those depend on the time.
    """

    def __init__(self, case: Case) -> None:
        self._case, self.last = case, 1 if case.time_tolerance else case.steps
        self.spans = [
            Span(0, self._steady_time(0.0), 0.0) if case.steady else Span(0, 0.0, case.dt)
        ]

    def _steady_time(self, otherwise: float) -> float:
        varies = any(datum.varies_in_time for datum in data_of(vars(self._case)))
        return self._case.steady_time if varies else otherwise

    def _span(self, step: int) -> Span:
        return next(span for span in reversed(self.spans) if span.step <= step)

    def time(self, step: int) -> float:
        span = self._span(step)
        return span.time + (step - span.step) * span.dt

    def length(self, step: int) -> float:
        """That of the step which reached ``time(step)``."""
        return self._span(step - 1).dt

    @property
    def _spacing(self) -> float:
        return (self._case.period or self._case.final_time) / FRAMES

    def is_frame(self, step: int) -> bool:
        """Whether a chosen step landed on the time of a frame."""
        count = self.time(step) / self._spacing
        return abs(count - round(count)) < 1e-11

    def next_stop(self, now: float) -> float:
        """The next time that a chosen step must land on."""
        case, near = self._case, 1e-9 * self._spacing
        frame = (math.floor((now + near) / self._spacing) + 1) * self._spacing
        if frame > case.final_time - near:
            frame = case.final_time
        return case.average_from if now + near < case.average_from < frame - near else frame

    def reach(self, step: int, time: float) -> None:
        """Record a chosen step."""
        before = self.time(step - 1)
        self.spans = [span for span in self.spans if span.step < step - 1]
        self.spans += [Span(step - 1, before, time - before), Span(step, time, time - before)]
        self._end_at(step, time)

    def _end_at(self, step: int, time: float) -> None:
        left, near = self._case.final_time - time, 1e-9 * self._spacing
        self.last = step + (left > near) - (left < -near)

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
        if case.time_tolerance:
            return self._end_at(done, now)
        if length != case.dt:
            self.spans.append(Span(done, now, case.dt))
        first, start, _ = self.spans[-1]
        left = case.final_time - start - 2 * math.ulp(start)  # less what rounding may have added
        if left > SLACK * case.dt or first == 0:
            self.last = first + step_count(case.dt, left)
        else:
            self.last = first - (left <= -case.dt)
