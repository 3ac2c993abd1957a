"""How small the residual must be for each field to be accurate."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg import tensors
from app.runtime.arrays import Floats
from app.solvers.mixed.system import MixedSystem

FIELD_SLACK = 100.0
"""Each field's error may be this many times the tolerance, relative to that field."""
_SMALLEST_FIELD = 1e-5
"""A field counts as at least this share of the others, since rounding allows no more."""


def slack(system: MixedSystem, solution: Any, around: Floats, error: Any) -> float:
    """The least ratio of a field's size to its error, times ``FIELD_SLACK``. Collective.

    The solution holds the change of the velocity from ``around``.
    """
    squares = []
    for vector, base in ((solution, around), (error, 0.0)):
        tensor, velocity = system.fields(vector.array_r)
        deviator = tensors.deviator(tensor.copy())
        squares += [np.vdot(a, a) for a in (deviator, tensors.trace(tensor), velocity + base)]
    sizes, errors = np.sqrt(system.comm.allreduce(np.array(squares))).reshape(2, 3)
    errors[1] = np.hypot(errors[1], errors[2])
    sizes[2], errors[2] = sizes[2] / system.haste, errors[2] / system.haste
    # The pressure that accelerates the fluid in a short step says nothing of the flow's size.
    floor = _SMALLEST_FIELD * max(sizes[0], sizes[1] / system.haste, sizes[2])
    sizes = np.maximum(sizes, [floor, max(floor, sizes[0]), floor])
    return FIELD_SLACK / float(np.max(errors / sizes) + np.finfo(float).tiny * FIELD_SLACK)


class Hindsight:
    """A KSP monitor for slow solves, in which the residual may understate the error.

    It keeps an iterate from shortly before the end. Its distance from the solution is a lower bound
    on its error.
    """

    _SLOW, _SHORTLY, _MARGIN = 40, 30.0, 5.0

    def __init__(self, system: MixedSystem) -> None:
        self._residual, self._iterate = 0.0, system.vector()

    def __call__(self, ksp: Any, iteration: int, residual: float) -> None:
        if iteration == 0:
            self._residual = 0.0
        elif iteration >= self._SLOW and not self._residual and residual < self._SHORTLY * ksp.atol:
            self._residual = residual
            ksp.buildSolution(self._iterate)

    def error(self, solution: Any, units: float) -> Any:
        """The error to expect at a residual of ``units``, or None if the last solve was quick."""
        if not self._residual:
            return None
        self._iterate.axpy(-1.0, solution)
        self._iterate.scale(self._MARGIN * units / self._residual)
        return self._iterate


class Understatement:
    """A KSP monitor that learns the ``factor`` by which the velocity's error exceeds the residual.

    It keeps an iterate from before the end, to compare with the solution.
    """

    _BEFORE, _MEMORY, _MOST = 6.0, 0.95, 1e3

    def __init__(self, system: MixedSystem) -> None:
        self._system, self._iterate = system, system.vector()
        self._residual, self.factor, self._is_kept = 0.0, 1.0, False

    def __call__(self, ksp: Any, iteration: int, residual: float) -> None:
        if iteration == 0:
            self._residual, self._is_kept = residual, residual < self._BEFORE * ksp.atol
            self._iterate.zeroEntries()
        elif not self._is_kept and ksp.atol < residual < self._BEFORE * ksp.atol:
            self._residual, self._is_kept = residual, True
            ksp.buildSolution(self._iterate)

    def learn(self, solution: Any, units: float) -> None:
        """After a solve whose residuals were in these ``units``. Collective."""
        gap = self._system.parts(solution.array_r - self._iterate.array_r)[1]
        size = np.sqrt(self._system.comm.allreduce(float(gap @ gap)))
        found = units * size / self._residual if self._residual else 0.0
        self.factor = min(max(1.0, found, self._MEMORY * self.factor), self._MOST)
