"""When a run under ``-steady_tol`` may end: the flow has stopped changing, and so have its data."""

from __future__ import annotations

import math

import numpy as np

from app.case.conditions import Windkessel
from app.dg import tensors
from app.dg.state import State
from app.physics.loads import Loading
from app.physics.model import Model
from app.physics.outlets import capacitor
from app.time.clock import Clock

_MOST_STEPS_AHEAD = 20_000


class Settling:
    """Collective."""

    def __init__(self, model: Model, loading: Loading, clock: Clock) -> None:
        self._model, self._loading, self._clock = model, loading, clock
        self._next_change = 0.0

    def change(self, before: State, now: State, time: float, dt: float) -> float:
        """The relative change over one viscous decay time, at the rate of the last step.

        A flow's pressure is left out, as its level may hide all else. A capacitor counts over
        its own time.
        """
        model, case, span = self._model, self._model.case, self._model.decay_time(now)
        stresses = [now["stress"] - before["stress"], now["stress"].copy()]
        speeds = [np.zeros(1)] * 2
        if case.is_flow:
            stresses = [tensors.deviator(stress) for stress in stresses]
            speeds = [now["velocity"] - before["velocity"], now["velocity"]]
        squares = [np.vdot(a, a) for a in (*stresses, *speeds, now["stress"])]
        change, stress, gain, speed, whole = np.sqrt(model.comm.allreduce(np.array(squares)))
        if whole == 0:  # nothing has happened yet
            return math.inf
        stress = max(stress, 1e-9 * whole)
        speed = max(speed, stress * span / (case.density * model.domain.facts.width))
        shares = [max(change / stress, gain / speed) * max(1.0, min(span, time) / dt)]
        for outlet in case.conditions:
            if isinstance(outlet, Windkessel):
                old, new = (state[capacitor(outlet.name)].item() for state in (before, now))
                _, capacitance, distal, drain = outlet.circuit
                size = max(abs(new - drain), stress / math.sqrt(model.domain.facts.measure))
                shares.append(abs(new - old) / size * max(1.0, capacitance * distal / dt))
        return float(max(shares))

    def data_are_final(self, done: int) -> bool:
        """Whether all later steps have the data of the step ``done``.

        Where the case cannot tell, as for a Python function of t, they are compared step by step.
        """
        clock, comm = self._clock, self._model.comm
        case, now = self._model.case, clock.time(done)
        if now < self._next_change:
            return False
        if not case.data_changes_after(now):
            return True
        if clock.last - done > _MOST_STEPS_AHEAD:
            return False
        present, times = self._loading.data(now), map(clock.time, range(done + 1, clock.last + 1))
        for time in np.linspace(now, case.final_time, 1000) if case.time_tolerance else times:
            later = self._loading.data(float(time))
            if comm.allreduce(int(not all(map(np.array_equal, present, later)))):
                self._next_change = time
                return False
        return True
