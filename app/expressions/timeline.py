"""How a field behaves in time: whether it jumps, and whether it has come to rest."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from app.expressions.fields import Field
from app.expressions.tree import Node, Program, apply, in_order, node
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_SAMPLES = 33
_EDGE = 1e-9  # of an interval: a jump so near its end is in it
_ROUNDING = 1e-12
_LEAST_JUMP = 1e-8  # of a Python function's size


def _switch(step: Node) -> Node | None:
    """A step function that changes wherever this operation may jump."""
    if step.op in ("<", "<=", ">", ">=", "sign", "floor", "ceil"):
        return step
    if step.op == "mod":
        return apply("floor", step.args[0] / step.args[1])
    if step.op == "atan2":
        return apply("sign", step.args[0])
    if step.op == "table":
        return node("table", step.args, step.value.jumps())
    return None


def _over(program: Program, times: Floats) -> Floats:
    """A row of values for each root, which depends on t alone."""
    if any(step.op == "python" for step in program.steps):
        return np.array([program(t=float(time)) for time in times], dtype=float).T
    return np.array([np.broadcast_to(row, times.shape) for row in program(t=times)])


def values_over(field: Field, times: Floats) -> Floats:
    """Those of a number that depends on the time alone; NaN where it is not defined."""
    try:
        return _over(Program(field.nodes), times)[0]
    except InputError:
        return np.full(len(times), np.nan)


def _sampled_jump(values: Callable[[float], Floats], start: float, end: float) -> float | None:
    """Close in on the largest sixth difference, which fades as it does so unless at a jump."""
    size, peaks = 0.0, []
    for _ in range(26):
        times = np.linspace(start, end, 17)
        samples = np.array([values(float(time)).ravel() for time in times])
        samples = samples[:, np.isfinite(samples).all(axis=0)]
        size = max(size, np.abs(samples).max(initial=0))
        roughness = np.abs(np.diff(samples, 6, axis=0)).max(axis=1, initial=0)
        peaks.append(roughness.max())
        if peaks[-1] <= _LEAST_JUMP * size:
            return None
        start, end = times[roughness.argmax() :][[0, 6]]
    return float(start) if peaks[-1] > peaks[-7] / 20 else None


class Timeline:
    """A field's behaviour in time. A front that moves through space is no jump in time."""

    def __init__(self, field: Field) -> None:
        self._field = field
        steps = in_order(field.nodes)
        mixed = [step for step in steps if step.variables != {"t"}]
        outermost = [*field.nodes, *(arg for step in mixed for arg in step.args)]
        clocks = [step for step in dict.fromkeys(outermost) if step.variables == {"t"}]
        timed = [step for step in steps if step.variables == {"t"}]
        self._is_opaque = any(step.op == "python" and "t" in step.variables for step in steps)
        self._clocks = Program(clocks)
        self._switches = Program([found for found in map(_switch, timed) if found is not None])

    def jumps_between(self, start: float, end: float, points: Floats) -> bool:
        return self.jump_between(start, end, points) is not None

    def jump_between(self, start: float, end: float, points: Floats) -> float | None:
        """The time of a jump in [start, end]. A Python function is sampled at ``points`` (n, d)."""
        margin = _EDGE * (end - start)
        start, end = max(start - margin, min(start, 0.0)), end + margin
        if self._is_opaque:
            try:
                return _sampled_jump(functools.partial(self._field.sample, points), start, end)
            except InputError:  # it may be defined only where the solver will call it
                return None
        if not self._switches.roots:
            return None
        times = np.linspace(start, end, _SAMPLES)
        states = _over(self._switches, times)
        which, interval = np.nonzero(np.abs(np.diff(states)) > 0)
        if not len(which):
            return None
        low, high, before = times[interval], times[interval + 1], states[which, interval]
        for _ in range(50):
            middle = (low + high) / 2
            is_before = _over(self._switches, middle)[which, np.arange(len(which))] == before
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        # A switch may join two branches with no jump, as in where(t < 1, t, 1).
        reach = 1e-6 * (end - start)
        a, b, far_a, far_b = (
            _over(self._clocks, at) for at in (low, high, low - reach, high + reach)
        )
        least = np.fmax(np.abs(far_b - far_a) / 10, _ROUNDING * np.abs(a))
        found = high[(np.abs(b - a) > least).any(axis=0)]
        return float(found.min()) if len(found) else None

    def factors(self, times: Floats) -> Floats:
        """A row of values for each part that depends on the time alone."""
        try:
            return _over(self._clocks, times).reshape(-1, len(times))
        except InputError:
            return np.empty((0, len(times)))

    def is_constant(self, times: Floats) -> bool:
        """Whether it is surely the same at all these times, which rise, and between them."""
        factors, remainder = self._field.time_factors()
        if remainder:
            return False
        try:
            values = _over(Program(factors), times)
        except InputError:
            return False
        if not (np.ptp(values, axis=1) <= _ROUNDING * np.abs(values).max(axis=1)).all():
            return False
        start = times[0] + 2 * _EDGE * (times[-1] - times[0])
        return not Timeline(Field("", factors)).jumps_between(start, times[-1], np.empty((1, 0)))
