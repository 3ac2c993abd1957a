"""When a run under ``-period`` may end: a period has come back to the state that it began with."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from app.dg.state import State
from app.formulations.base import Formulation
from app.physics.loads import Loading
from app.time.sizes import Sizes

_PHASES = (0.137, 0.419, 0.773)


def periods_in(time: float, period: float) -> int:
    """The number of whole periods up to a time."""
    return math.floor(time / period + 1e-9)


class Periods:
    """Collective."""

    def __init__(self, flow: Formulation, period: float) -> None:
        self._sizes, self._period, self._comm = Sizes(flow), period, flow.model.comm
        self._first: State = {}
        self._peaks = np.zeros(len(self._sizes.names))

    def change(self, state: State, before: float, now: float) -> float | None:
        """After a step that ends a period, the change over it, beside the greatest size in it."""
        self._peaks = np.maximum(self._peaks, self._sizes.of(state))
        if periods_in(now, self._period) == periods_in(before, self._period):
            return None
        first, peaks = self._first, self._peaks
        self._first, self._peaks = {name: state[name] for name in self._sizes.names}, 0 * peaks
        return float((self._sizes.between(state, first) / peaks).max()) if first else math.inf

    def data_repeat(self, loading: Loading, now: float) -> bool:
        """Whether, at a few phases, all periods to come have the data of the last."""
        case, period = loading.case, self._period
        ahead = range(-2, min(round((case.final_time - now) / period), 200))
        changes, sizes = np.zeros((2, 2))
        for time in now + period * np.array(_PHASES):
            last = loading.data(time - period)
            sizes += [np.vdot(a, a) for a in last]
            gaps = [
                [np.sum((a - b) ** 2) for a, b in zip(last, loading.data(later), strict=True)]
                for later in time + period * np.array(ahead)
            ]
            changes += np.max(gaps, axis=0)
        changes, sizes = self._comm.allreduce(np.array([changes, sizes]))
        return bool((changes <= (case.steady_tol or 0) ** 2 * sizes).all())

    def snapshot(self) -> tuple[dict[str, State], dict[str, Any]]:
        """The levels and the numbers that ``restore`` takes."""
        return {"period": self._first}, {"period": [self._period, *self._peaks.tolist()]}

    def restore(self, levels: dict[str, State], numbers: dict[str, Any]) -> None:
        period, *peaks = numbers.get("period", [None])
        fits = period == self._period and len(peaks) == len(self._sizes.names)
        self._first = levels.get("period", {}) if fits else {}
        self._peaks = np.array(peaks) if fits else np.zeros(len(self._sizes.names))
