"""Catching a step that is too long for the explicit convection.

A cell is safe if the fluid crosses only a small part of it in a step, or if viscosity damps the
waves that would grow. Longer steps are often stable too, so none is refused for its length alone.
The sign of trouble is that, in cells that are not safe, the new velocity strays ever further from
the extrapolated one that was convected.
"""

from __future__ import annotations

import math

import numpy as np

from app.flow.problem import Problem
from app.flow.stepping.schemes import State
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError

_COURANT, _DAMPING = 0.25, 0.3
"""A step is safe below the first over u C, with C the trace constant, or the second times ν/u².
In a uniform stream every scheme and degree turned unstable at about twice these."""
_STRAY = 0.03
"""The share of the greatest speed by which the velocity may stray."""


def _round_down(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value) - 1)
    return math.floor(value / unit) * unit


class StepGuard:
    """Collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, owned = problem, problem.part.owned
        self._measures, self._constants = problem.part.measures[:owned], problem.constants[:owned]
        self._strays: list[float] = []

    def _speeds(self, velocity: Floats) -> Floats:
        return np.sqrt(np.einsum("cim,cim->c", velocity, velocity) / self._measures)

    def check(self, state: State, time: float, expected: State) -> None:
        """Refuse the ``state`` that a step gave, if it shows an instability."""
        problem, case = self._problem, self._problem.case
        speeds = self._speeds(expected["carried"]) + 1e-100
        diffusivity = problem.viscosity_in(state) / case.density
        safe = np.maximum(_COURANT / (speeds * self._constants), _DAMPING * diffusivity / speeds**2)
        strays = self._speeds(state["carried"] - expected["carried"])[safe < case.dt]
        mine = [strays.max(initial=0), speeds.max(initial=0), -safe.min(initial=np.inf)]
        stray, speed, longest = np.abs(problem.comm.allreduce(np.array(mine), op=np.maximum))
        stray, earlier = stray / speed, self._strays
        if stray > _STRAY and case.jumps_between(time - 3 * case.dt, time):
            self._strays = []
            return
        if stray > _STRAY and (stray > 1 or (len(earlier) == 2 and stray > max(earlier))):
            raise SolverError(
                f"-dt {case.dt:g} is too long for the convection, which is explicit, and the flow "
                f"is about to blow up; at its present speed of {speed:.3g}, -dt "
                f"{_round_down(longest):.2g} would do. For a steady flow, give -steady"
            )
        self._strays = [*earlier[-1:], stray] if stray else []
