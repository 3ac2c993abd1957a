"""Steps that are chosen by an estimate of their error.

A step's result is compared with the polynomial through the levels before it. After a start or a
jump there are too few such levels, and it is compared with two steps of half the length instead.
Errors count against the greatest size that a field has had.

The solver's first guess, which also carries the fluid, is the polynomial of the degree that did
best in the last step. Near a steady flow, a high degree would make long steps swing.

For a scheme of order q, each step may err by REL^(1 + 1/q). The errors of the steps in one radian
of an oscillation then add up to about REL.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from app.dg.state import State
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError
from app.time.clock import SLACK, Clock
from app.time.schemes import Scheme
from app.time.sizes import Sizes

_SAFETY, _SHRINK, _GROW, _WORTH = 0.8, 0.2, 2.0, 1.3
"""A new length is this share of the one that would just pass, and between the next two factors. A
step grows only by the last factor or more, since a solver gains from a matrix that stays."""
_LEEWAY = 0.1
"""The share of a step's error that is left to the solver."""
_AHEAD = 0.02
"""A field that grows is judged by the size that it is about to have, after this share of the span.
A flow from rest would otherwise have no size to judge by."""
_FAILURES, _SHORTEST = 4, 1e-13
_UNSMOOTH = ("viscosity", "face_flux", "excess")


class Stepper:
    """Advances a ``scheme``. ``solves`` are all that the last step took. Collective."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._sizes, case = scheme, Sizes(scheme.formulation), scheme.loading.case
        self._order = 2 if case.time_scheme == "bdf2" or case.theta == 0.5 else 1
        self._past: list[tuple[float, State]] = []
        self._peaks = self._sizes.of(scheme.state)
        self._taken, self._degree = math.inf, self._order
        self._speed = self._sizes.speed
        self.follow(case.dt)

    def follow(self, dt: float | None) -> None:
        """Take up new data, and perhaps a new length for the next step."""
        case, self._past = self._scheme.loading.case, []
        self.wanted: float = dt or self.wanted
        self._extents: Floats | None = None
        self._whole = case.time_tolerance or 0.0

    @property
    def _tolerance(self) -> float:
        return max(self._whole ** (1 + 1 / self._order), self._least)

    @property
    def _least(self) -> float:
        """The linear solver's own error would be taken for any smaller one."""
        return 10 * float(self._scheme.formulation.solver.tolerance)

    def doubts(self) -> list[str]:
        best = self._least ** (self._order / (self._order + 1))
        text = (
            f"the solver's own error limits -time_tolerance to about {best:.1g}; lower -ksp_rtol"
            + ", or take -time_scheme bdf2" * (self._order == 1)
        )
        return [text] * (0 < 2 * self._whole < best)

    def _skips_data(self, start: float, end: float) -> bool:
        """Whether the data have a pulse within a step, which its ends would not show."""
        case = self._scheme.loading.case
        if self._extents is None:
            whole = np.linspace(start, min(case.final_time, start + (case.period or math.inf)), 999)
            self._extents = np.nan_to_num(np.abs(case.time_factors(whole))).max(axis=1)
        values = case.time_factors(np.linspace(start, end, 65)[1:])
        ends = values[:, [0, -1]]
        beyond = np.fmax(
            values.max(axis=1) - ends.max(axis=1), ends.min(axis=1) - values.min(axis=1)
        )
        sizes = np.fmax(self._extents if len(values) == len(self._extents) else 0, beyond)
        return bool((beyond > 3 * self._whole * sizes).any())

    def _plan(self, now: float, stop: float, wanted: float) -> tuple[float, float, float]:
        """The end of the next step, the time of its data, and its length."""
        case, moment = self._scheme.loading.case, SLACK * min(self._taken, stop - now)
        while True:
            reach = min(now + 2 * wanted + moment, stop + moment)
            jump = case.first_jump(now + moment, reach)
            goal = stop if jump is None or jump > stop - moment else jump
            count = max(1, math.ceil((goal - now) / wanted - 1e-6))
            dt = wanted if count > 2 and self._taken == math.inf else (goal - now) / count
            dt = self._taken if math.isclose(dt, self._taken, rel_tol=1e-9) else dt
            end = until = goal if count == 1 else now + dt
            if jump is not None and count == 1:  # the data just before the jump
                until = min(jump, end) - max(1e-8 * dt, 8 * math.ulp(end))
            if dt < 1e-9 * (stop - now) or not self._skips_data(now, until):
                return end, until, dt
            wanted = dt / 2

    def _predicted(self, time: float, degree: int, names: list[str] | None = None) -> State:
        times, states = zip(*self._past[-1 - degree :], strict=True)
        weights = [math.prod((time - t) / (own - t) for t in times if t != own) for own in times]
        found = dict(self._scheme.state)
        for name in names or states[0]:
            if states[0][name] is not found[name]:  # a steady flow is kept, and not solved again
                found[name] = np.tensordot(weights, [state[name] for state in states], 1)
        return found

    def _share(self, time: float, dt: float) -> float:
        """The step's error, as a share of its distance from the polynomial."""
        case, gaps = self._scheme.loading.case, [time - t for t, _ in self._past]
        if case.time_scheme == "bdf2":
            return dt / gaps[0]
        constant = 1 / 2 if self._order == 2 else max(2 * case.theta - 1, 0.2)
        return constant * dt ** len(gaps) / math.prod(gaps)

    def _try(self, now: float, end: float, until: float, dt: float) -> tuple[Scheme, Floats, float]:
        """The scheme after a step, the sizes of its fields, and its error over the tolerance."""
        trial, tolerance, sizes = self._scheme.copy(), self._tolerance, self._sizes
        flow = trial.formulation
        flow.leeway = _LEEWAY * tolerance * float(self._peaks[self._speed])
        if len(self._past) > self._order:
            trial.advance(now, until, dt, self._predicted(end, self._degree))
            other, share = self._predicted(end, self._order, sizes.names), self._share(end, dt)
        else:
            halves, flow.leeway = self._scheme.copy(), 0.0
            for start, stop in ((now, now + dt / 2), (now + dt / 2, until)):
                halves.advance(start, stop, dt / 2)
                self.solves += halves.solves
            trial.advance(now, until, dt)
            other, share, tolerance = halves.state, 2.0, max(tolerance, self._whole / 10)
        self.solves += trial.solves
        peaks = np.maximum(self._peaks, sizes.of(trial.state))
        scales = peaks + (peaks - self._peaks) * _AHEAD * sizes.spans / dt
        errors = share * sizes.between(trial.state, other) / (tolerance * scales)
        return trial, peaks, float(np.nan_to_num(errors.max(), nan=np.inf))

    def advance(self, clock: Clock, now: float) -> float:
        """Take a step, and return the time that it reached. If it fails, nothing has changed."""
        scheme, wanted, failures, stop = self._scheme, self.wanted, 0, clock.next_stop(now)
        self.solves: list[Any] = []
        while True:
            end, until, dt = self._plan(now, stop, wanted)
            try:
                trial, peaks, error = self._try(now, end, until, dt)
            except SolverError:
                if (failures := failures + 1) == _FAILURES:
                    raise
                error = math.inf
            finally:
                scheme.formulation.leeway = 0.0
            factor = min(max(_SAFETY * (error + 1e-30) ** (-1 / (self._order + 1)), _SHRINK), _GROW)
            if error <= 1:
                break
            if (wanted := factor * dt) < _SHORTEST * (now or stop):
                raise SolverError(
                    (scheme.guard and scheme.guard.runaway(scheme.state))
                    or f"no step down to {dt:.2g} meets -time_tolerance {self._whole:g}; check "
                    "that the data stay finite, loosen the tolerance, or give a fixed -dt"
                )
        if len(self._past) > self._order and scheme.formulation.is_implicit:
            guesses = (self._predicted(end, n, self._sizes.names) for n in range(self._order + 1))
            misses = [self._sizes.between(trial.state, guess)[self._speed] for guess in guesses]
            self._degree = int(np.argmin(misses))
        scheme.adopt(trial)
        level = {name: a for name, a in scheme.state.items() if name not in _UNSMOOTH}
        self._past = [*self._past[-self._order :], (end, level)] if until == end else []
        self.wanted = dt if 0.9 < factor < _WORTH else factor * dt
        self._peaks, self._taken = peaks, dt
        return end

    def snapshot(self) -> tuple[dict[str, State], dict[str, Any]]:
        """The levels and the numbers that ``restore`` takes."""
        levels = {f"past_{n}": state for n, (_, state) in enumerate(self._past)}
        return levels, {
            "stepper": {
                "times": [time for time, _ in self._past],
                "peaks": dict(zip(self._sizes.names, self._peaks.tolist(), strict=True)),
                "wanted": self.wanted,
                "degree": self._degree,
                "taken": self._taken if self._taken < math.inf else None,
            }
        }

    def restore(self, levels: dict[str, State], numbers: dict[str, Any], goes_on: bool) -> None:
        """After the scheme's own."""
        own = numbers.get("stepper", {})
        peaks = [own.get("peaks", {}).get(name, 0.0) for name in self._sizes.names]
        self._peaks = np.maximum(peaks, self._sizes.of(self._scheme.state))
        self._taken, self._degree = own.get("taken") or math.inf, self._order
        self.follow(own.get("wanted", self._scheme.loading.case.dt))
        if goes_on:
            self._degree = own.get("degree", self._order)
            self._past = [(t, levels[f"past_{n}"]) for n, t in enumerate(own.get("times", []))]
