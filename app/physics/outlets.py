"""Resistances and Windkessels in an implicit Euler step of length k:

    p = p_c + R_p Q,    C (p_c - p_c,history)/k = Q - (p_c - P)/R_d.

So p = p₀ + ZQ. Where no other opening fixes the pressure, its level may be 10⁶ times the stress
that moves the fluid. The mean of p, weighted by 1/Z, is then left out of the solve and added after
it. What is left has the matrix M = diag Z - 1/Σ(1/Z), which is zero for a single outlet.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.case.conditions import Condition, Opening, Resistance, Windkessel
from app.dg.ports import Ports, in_series
from app.dg.state import State
from app.physics.model import Model
from app.runtime.arrays import Floats

LEVEL = "outlet_level"
"""The field of the state that has the pressure which was left out."""


def capacitor(name: str) -> str:
    """The field of the state that has a Windkessel's p_c."""
    return f"capacitor_{name}"


def ports_of(model: Model) -> Ports | None:
    labels = [k for k, c in enumerate(model.case.conditions) if isinstance(c, Resistance)]
    return Ports(model.dg.calculus, labels) if labels else None


def initial_pressures(model: Model) -> State:
    found = [c for c in model.case.conditions if isinstance(c, Windkessel)]
    return {capacitor(c.name): np.array([c.start]) for c in found}


def undriven(model: Model) -> tuple[Condition, ...]:
    """The conditions, with every outlet draining to no pressure."""
    return tuple(
        replace(c, circuit=(*c.circuit[:3], 0.0)) if isinstance(c, Resistance) else c
        for c in model.case.conditions
    )


class Circuits:
    """The outlets among some ``conditions``, in one step from a ``history``."""

    def __init__(self, conditions: tuple[Condition, ...], length: float, history: State) -> None:
        self._outlets = [c for c in conditions if isinstance(c, Resistance)]
        proximal, capacitance, distal, drain = np.array([c.circuit for c in self._outlets]).T
        before = np.array([history.get(capacitor(c.name), [0.0])[0] for c in self._outlets])
        leak = 1 / (1 + distal * capacitance / length)
        self._idle, self._gain = leak * drain + (1 - leak) * before, leak * distal
        self._own = np.maximum(proximal + self._gain, 1e-200)
        self.impedance, self._weights = np.diag(self._own), np.zeros(len(self._own))
        if all(isinstance(c, Resistance) for c in conditions if isinstance(c, Opening)):
            self._weights = 1 / self._own / np.sum(1 / self._own)
            self.impedance -= 1 / np.sum(1 / self._own)
            np.fill_diagonal(self.impedance, self._own * (1 - self._weights))

    def tensions(self, rates: Floats, conductances: Floats) -> Floats:
        """τ, for the ``rates`` q and the diagonal of D."""
        drop = self._idle - self._weights @ self._idle
        return -in_series(self.impedance, np.diag(conductances)) @ (rates + drop / self._own)

    def state(self, rates: Floats) -> State:
        """The capacitors' pressures and the level, for the flow rates Q."""
        pressures = self._idle + self._gain * rates
        level = self._weights @ (self._idle + self._own * rates)
        return {LEVEL: np.array([level])} | {
            capacitor(c.name): pressures[k : k + 1]
            for k, c in enumerate(self._outlets)
            if isinstance(c, Windkessel)
        }
