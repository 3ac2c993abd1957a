"""How coarsely coordinates were rounded, judged from their values."""

from __future__ import annotations

import numpy as np

from app.runtime.arrays import Bools, Floats

_SINGLE = float(np.finfo(np.float32).eps)
_DOUBLE = float(np.finfo(np.float64).eps)
_SAMPLE = 20_000


def rounding_noise(points: Floats) -> float:
    """The distance that rounding may have put between things that touch.

    Any mesh may have passed through single precision before it was moved or scaled, so that much
    of its extent is always allowed.
    """
    step = max(_SINGLE * float(np.ptp(points, axis=0).max()), 4 * _DOUBLE * np.abs(points).max())
    values = np.unique(np.abs(points[:: 1 + len(points) // _SAMPLE]))
    values = values[values > 1e-12 * values[-1]]
    if len(values):
        single = np.abs(values.astype(np.float32) - values)
        decimal = _decimal_step(values)
        if (single <= 0.51 * decimal).all():
            step = max(step, 0.75 * _SINGLE * values[-1])
        step = max(step, decimal)
    return float(2 * step)


def _decimal_step(values: Floats) -> float:
    """The last printed place of the largest value, or 0 if the values look exact.

    Short decimals such as 0.25 are more often exact than rounded: under six digits count as
    rounding only if there are many values and most of them use the last place.
    """
    exponents = np.floor(np.log10(values))
    for digits in range(1, 13):
        step = 10.0 ** (exponents[-1] + 1 - digits)
        for steps in (step, 10.0 ** (exponents + 1 - digits)):  # as %f prints, and as %g does
            if _multiples(values, steps).all():
                busy = len(values) >= 12 and _multiples(values, 10 * steps).mean() < 0.35
                return step if digits >= 6 or (digits >= 3 and busy) else 0.0
    return 0.0


def _multiples(values: Floats, steps: Floats | float) -> Bools:
    ratio = values / steps
    return np.abs(ratio - np.rint(ratio)) <= 8 * _DOUBLE * ratio
