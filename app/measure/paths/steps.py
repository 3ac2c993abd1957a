"""The compiled march of paths through one cone each, in its barycentric coordinates."""

import numpy as np

from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit

MARKS = 6
"""The most points that are kept of a path in one cone."""
LANDED = 1e-9
"""A path is on a side if its coordinate is within this of zero."""
_TOLERANCE, _MOST_STEPS = 1e-7, 2000


@jit
def _rate(rates: Floats, powers: Ints, at: Floats, table: Floats, out: Floats) -> None:
    degree = table.shape[1] - 1
    for i in range(len(at)):
        table[i, 0], out[i] = 1.0, 0.0
        for j in range(degree):
            table[i, j + 1] = table[i, j] * (degree * at[i] - j) / (j + 1)
    for node in range(len(powers)):
        value = 1.0
        for i in range(len(at)):
            value *= table[i, powers[node, i]]
        for i in range(len(at)):
            out[i] += value * rates[node, i]


@jit
def _step(
    rates: Floats, powers: Ints, start: Floats, length: float, table: Floats, work: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """One step of the classical Runge-Kutta method."""
    at, slope = work[0], work[1]
    for i in range(len(out)):
        at[i] = out[i] = start[i]
    for stage in range(4):
        _rate(rates, powers, at, table, slope)
        for i in range(len(out)):
            out[i] += length * slope[i] / (6 if stage % 3 == 0 else 3)
            at[i] = start[i] + length * slope[i] / (1 if stage == 2 else 2)


@jit
def march(
    rates: Floats, powers: Ints, table: Floats, is_walled: Ints, places: Floats, marks: Floats,
    counts: Ints, exits: Ints,
) -> None:  # fmt: skip
    """Move each of the ``places`` to the side by which it exits; that stays -1 if it finds none.

    ``marks`` get ``counts`` points on the way, of which the last is the end. Each has its
    coordinates, and then the time over the cone's measure. Side 0 is no exit if ``is_walled``.
    """
    n = places.shape[1]
    work, trials = np.zeros((2, n)), np.zeros((5, n))
    whole, half, new, slope, marked = trials[0], trials[1], trials[2], trials[3], trials[4]
    for path in range(len(places)):
        at, field, length, clock = places[path], rates[path], np.inf, 0.0
        for i in range(n):
            marked[i] = at[i]
        for _ in range(_MOST_STEPS):
            _rate(field, powers, at, table, slope)
            for i in range(n):
                if slope[i] != 0:
                    length = min(length, 0.5 / abs(slope[i]))
                if slope[i] < 0 and i >= is_walled[path]:
                    length = min(length, (at[i] + LANDED / 2) / -slope[i])
                    if at[i] <= LANDED:
                        exits[path] = i
            if exits[path] >= 0 or length == np.inf:
                break
            _step(field, powers, at, length, table, work, whole)
            _step(field, powers, at, length / 2, table, work, half)
            _step(field, powers, half, length / 2, table, work, new)
            error, share, total, moved = 0.0, 1.0, 0.0, 0.0
            for i in range(n):
                error, total = error + abs(new[i] - whole[i]), total + new[i]
                if i < is_walled[path] and new[i] <= 0:
                    share = min(share, 0.5)
                elif new[i] < -LANDED:
                    share = min(share, max(0.1, at[i] / (at[i] - new[i])))
            if share < 1 or not error <= 15 * _TOLERANCE:
                length *= share if error <= 15 * _TOLERANCE else 0.5
                continue
            clock, length = clock + length, length * (2.0 if error < _TOLERANCE else 1.0)
            for i in range(n):
                at[i] = new[i] / total
                moved = max(moved, abs(at[i] - marked[i]))
            if moved > 0.3 and counts[path] < marks.shape[1] - 1:
                for i in range(n):
                    marks[path, counts[path], i] = marked[i] = at[i]
                marks[path, counts[path], n] = clock
                counts[path] += 1
        if counts[path] and marks[path, counts[path] - 1, n] > 0.95 * clock:
            counts[path] -= 1
        for i in range(n):
            marks[path, counts[path], i] = at[i]
        marks[path, counts[path], n] = clock
        counts[path] += 1
