"""A table of two columns as a function: straight lines between its rows, or a smooth curve."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_ROUNDING = 1e-9  # of the span: a step's time may pass the last row by so much
Rows = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Table:
    """Undefined outside its rows, unless it has a ``period``. A time given twice is a jump.

    A call gives the derivative of some ``order``, or a count that changes at each jump.
    """

    name: str
    rows: Rows = field(repr=False)
    period: float | None = None
    is_smooth: bool = False
    order: int = 0
    counts_jumps: bool = False

    def __post_init__(self) -> None:
        if self.period is None:
            return
        times = np.array(self.rows)[:, 0]
        span = times[-1] - times[0]
        if not -_ROUNDING * span <= self.period - span <= 2 * np.diff(times).max():
            raise InputError(
                f"the period is {self.period:g}, but the table runs from {times[0]:g} to "
                f"{times[-1]:g}; its rows must cover one period, in the same unit"
            )

    @property
    def made_up(self) -> float:
        """The share of the period after the last row, unless that is just one more usual step."""
        if self.period is None:
            return 0.0
        times = np.unique(np.array(self.rows)[:, 0])
        gap = self.period - (times[-1] - times[0])
        return float(gap / self.period) if gap > 1.05 * np.median(np.diff(times)) else 0.0

    @functools.cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """With a period, a last row leads back to the first value."""
        rows, (start, first) = list(self.rows), self.rows[0]
        if self.period is not None:
            rows.append((max(start + self.period, rows[-1][0]), first))
        times, values = np.array(rows, dtype=float).T
        return times, values

    @functools.cached_property
    def _curve(self) -> Any:
        from app.expressions.splines import smooth_curve

        times, values = self._columns
        return smooth_curve(times, values, self.period is not None, _ROUNDING)

    def __call__(self, time: Any) -> Any:
        times, values = self._columns
        start, span, turns = times[0], times[-1] - times[0], 0.0
        if self.period is not None:
            turns, phase = np.divmod(time - start, self.period)
            time = start + phase
        inside = np.abs(time - start - span / 2) <= span * (0.5 + _ROUNDING)
        widths, rises = np.diff(times), np.diff(values)
        row = np.clip(np.searchsorted(times, time, side="right") - 1, 0, len(times) - 1)
        slopes = np.divide(rises, widths, out=np.zeros_like(rises), where=widths > 0)
        slope = slopes[np.minimum(row, len(slopes) - 1)]
        if self.counts_jumps:
            passed = np.append(0, np.cumsum((widths <= _ROUNDING * span) & (rises != 0)))
            return turns * passed[-1] + passed[row]
        found = slope if self.order else values[row] + slope * (time - times[row])
        if self.is_smooth:
            found = self._curve(time, self.order)
            if not self.order:  # the last row may end a jump
                found = np.where(time >= times[-1], values[-1], found)
        return np.where(inside, found, np.nan)

    def slope(self) -> Table:
        """The derivative."""
        return replace(self, order=self.order + 1)

    def jumps(self) -> Table:
        """A step function that changes where this one jumps."""
        return replace(self, counts_jumps=True)

    def outside(self, time: float) -> str:
        """The cause and the cure, for a time at which the table is undefined."""
        return (
            f"needs {self.name}({time:.6g}), but -table_{self.name} runs from {self.rows[0][0]:g} "
            f"to {self.rows[-1][0]:g}; give a longer table, or repeat it with "
            f"-table_{self.name}_period"
        )
