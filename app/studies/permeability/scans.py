"""How the rounds on a 3D image choose their cells, and what they say of the error. Serial.

Each round cuts the pores anew, so cells also grow where little flows. A cell's indicator is taken
to be its badness times the sum of its voxels' weights, which the last round has measured.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.mesh.generate.image.cuts import Cuts, Weights
from app.runtime.arrays import Floats, Ints

_EXCESS = np.array([np.nan, 3.5, 1.0, 0.4, 0.2, 0.12, 0.08, 0.06, 0.05])
"""A cell's indicator at each degree, over that at degree 2."""
_WORTH = np.array([0.2, 0.03, 0.005])
"""A cell loses a degree for each of these shares of the mean indicator that it falls below."""
_STEPS = 4
"""Weights are stored as bytes, with so many steps for a factor of 2."""
_SMALL_CELL, _HIGHEST = 40, 4
"""Where the mean cell would have fewer voxels, the degree rises instead, up to this one."""
_SAFETY, _LEAST_FACTOR = 1.5, 0.4


def voxel_levels(cuts: Cuts, squares: Floats, degrees: Ints) -> Ints:
    """The weights, as bytes, for cells with these indicators. A cut voxel takes the largest."""
    logs = np.log2(squares / _EXCESS[degrees] / (cuts.volumes * cuts.badness) + 1e-300)
    levels = np.clip(np.rint(255 + _STEPS * (logs - logs.max())), 0, 255)
    return cuts.pieces.paint(levels[cuts.cells], np.zeros(cuts.pieces.shape, np.uint8))


def weights_of(levels: Ints) -> Weights:
    return Weights(levels, np.exp2((np.arange(256) - 255) / _STEPS))


def degrees_for(cuts: Cuts, top: int) -> Ints:
    """``top``, and less where the indicator is expected to be small."""
    expected = cuts.weights * cuts.badness
    usual = np.minimum(expected, np.quantile(expected, 0.9)).mean()  # but for cells beyond cutting
    losses = (expected[:, None] < _WORTH * usual).sum(axis=1)
    return np.maximum(top - losses, 1)


def next_size(
    last: Mapping[str, Any], voxels: float, excess: float, limit: float
) -> tuple[int, int]:
    """The next round's cells and top degree, for a bar that is ``excess`` times too wide.

    It may have about ``limit`` unknowns.
    """
    cells, top, room = last["cells"], last["degree"], limit / last["unknowns"]
    if top == 1:
        return round(cells * min(1.0, room / 2.4)), 2
    growth = min(np.clip(1.3 * excess, 1.7, 3.0), room)
    if voxels < _SMALL_CELL * cells * growth and top < _HIGHEST:
        return round(cells * growth * (top + 1) / (top + 4)), top + 1
    return round(cells * growth), top


def bracket(
    rounds: Sequence[Mapping[str, Any]], noise: float, is_above: bool
) -> tuple[float, float]:
    """The best value and its bar, after the last round.

    The error is a factor times the indicator, and the earlier rounds tell that factor. Coarse cells
    let the fluid slip, so without drag the computed value ``is_above`` the true one.
    """
    *earlier, last = rounds
    value, indicator = last["computed"], last["indicator"]
    factors = [
        abs(old["computed"] - value) / (old["indicator"] - indicator)
        for old in earlier[-2:]
        if old["indicator"] > 1.5 * indicator
    ]
    error = _SAFETY * max(_LEAST_FACTOR, *factors or [1.0]) * indicator
    if not is_above:
        return value, max(error, noise * value)
    error, rise = min(error, value), value - min(old["computed"] for old in rounds[-2:])
    return value - error / 2, max(error / 2 + rise, noise * value)
