"""A smooth curve through a table's rows, which does not ring where they are rough."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from app.runtime.arrays import Floats

OVERSHOOT = 0.15
"""At a round peak the curve passes its rows by at most this share of their range."""


def _slopes(times: Floats, values: Floats, is_closed: bool) -> Floats:
    """Those of the cubic spline, cut back where they would overshoot (after Hyman, 1983).

    Between two rises a slope is at most three times the lesser, which keeps the curve monotone.
    At or next to a peak that is as round as the rows beside it, the spline's own slope stands.
    """
    slopes = CubicSpline(times, values, bc_type="periodic" if is_closed else "not-a-knot")(times, 1)
    widths = np.diff(times)
    rises = np.pad(np.diff(values) / widths, 2, "wrap" if is_closed else "edge")
    widths = np.pad(widths, 2, "wrap" if is_closed else "edge")
    bends = np.diff(rises) / (widths[1:] + widths[:-1])
    if not is_closed and len(times) > 2:
        bends[:2], bends[-2:] = bends[2], bends[-3]
    before, after, near = rises[1:-2], rises[2:-1], np.array([bends[:-2], bends[1:-1], bends[2:]])
    monotone = 3 * np.where(before * after > 0, np.minimum(abs(before), abs(after)), 0)
    around, sides = np.array([rises[:-3], before, after, rises[3:]]), [widths[1:-2], widths[2:-1]]
    is_peak = (around.min(axis=0) < 0) & (around.max(axis=0) > 0)
    is_round = abs(np.sign(near).sum(axis=0)) == 3
    slack = 2 * (is_peak & is_round) * abs(near).min(axis=0) * np.min(sides, axis=0)
    slack = np.minimum(slack, 4 * OVERSHOOT * np.ptp(values) / np.max(sides, axis=0))
    least = -slack - monotone * (after < 0)
    return np.clip(slopes, least, slack + monotone * (after > 0))


def smooth_curve(times: Floats, values: Floats, is_periodic: bool, rounding: float) -> PPoly:
    """Cubics with a continuous slope, except where two times differ by ``rounding`` of the span.

    The last row of a periodic table has the first one's value.
    """
    is_gap = np.diff(times) <= rounding * (times[-1] - times[0])
    widths, steps = np.diff(times)[~is_gap], np.flatnonzero(~is_gap)
    starts, ends = values[steps], values[steps + 1]
    is_cut = np.diff(steps, prepend=steps[0]) > 1
    is_cut[0] = not is_periodic or abs(starts[0] - ends[-1]) > rounding * np.ptp(values)
    order = np.roll(np.arange(len(steps)), -is_cut.argmax())
    cubics = np.empty((4, len(steps)))
    for run in np.split(order, np.flatnonzero(is_cut[order])[1:]):
        x = np.append(0, np.cumsum(widths[run]))
        y = np.append(starts[run], ends[run[-1]] if is_cut.any() else starts[0])
        cubics[:, run] = CubicHermiteSpline(x, y, _slopes(x, y, not is_cut.any())).c
    return PPoly(cubics, np.append(times[steps], times[steps[-1] + 1]))
