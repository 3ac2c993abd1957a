"""Evenly spaced streamlines of a velocity that is sampled on pixels.

Each line starts one spacing from an earlier one and as far as possible from the walls. It ends at a
wall, near another line, or where it meets itself.
Matplotlib's lines break or spiral, and VTK's even ones leave out fluid that their first seed cannot
reach, as on a slice of a porous sample.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import distance_transform_edt

from app.runtime.arrays import Floats

LINES_ACROSS = 28
"""About this many lines cross a square of the domain's area."""
STILL = 3e-4
"""Below this share of the greatest speed, a direction is mostly the error of the method."""
_BINS = 8
"""Distances are kept on a coarser grid, with this many bins from one line to the next."""


class _Tracer:
    """Points are complex numbers x + iy, in pixels from the centre of the first."""

    def __init__(self, velocity: Floats, walls: Floats) -> None:
        self.flow = velocity[..., 0] + 1j * velocity[..., 1]
        columns, rows = np.rint(walls).astype(int).T
        self.flow[rows.clip(0, len(self.flow) - 1), columns.clip(0, self.flow.shape[1] - 1)] = (
            np.nan
        )
        fluid = np.isfinite(self.flow)
        self.bin = max(1, round(math.sqrt(fluid.sum()) / LINES_ACROSS / _BINS))
        speed = np.where(fluid, abs(self.flow), 0)
        self.still = STILL * speed.max()
        coarse = np.s_[:: self.bin, :: self.bin]
        to_wall = distance_transform_edt(np.pad(fluid[coarse], 1))[1:-1, 1:-1]
        self.room = np.where(speed[coarse] > self.still, to_wall, 0)
        self.drawn = np.zeros(self.room.shape, dtype=bool)
        self.clearance = np.full(self.room.shape, np.inf)

    def _direction(self, point: complex) -> complex:
        """The unit tangent; NaN outside the fluid, or where it is still."""
        rows, columns = self.flow.shape
        if not (0 <= point.real < columns - 1 and 0 <= point.imag < rows - 1):
            return complex(math.nan)
        (i, s), (j, t) = divmod(point.real, 1), divmod(point.imag, 1)
        (a, b), (c, d) = self.flow[int(j) : int(j) + 2, int(i) : int(i) + 2].tolist()
        value: complex = (a + s * (b - a)) * (1 - t) + (c + s * (d - c)) * t
        return value / abs(value) if abs(value) > self.still else complex(math.nan)

    def _bin_of(self, point: complex) -> tuple[int, int]:
        rows, columns = self.room.shape
        row, column = round(point.imag / self.bin), round(point.real / self.bin)
        return min(row, rows - 1), min(column, columns - 1)

    def _follow(
        self, point: complex, step: float, seen: dict[tuple[int, int], int]
    ) -> list[complex]:
        """The midpoint rule, in steps too short to cross a wall. ``seen`` has each bin's step."""
        line: list[complex] = []
        while True:
            ahead = self._direction(point + step / 2 * self._direction(point))
            point += step * ahead
            if math.isnan(self._direction(point).real):
                return line
            here, count = self._bin_of(point), int(math.copysign(len(line), step))
            returned = abs(count - seen.setdefault(here, count)) > 4 * self.bin
            if returned or self.clearance[here] < _BINS / 2:
                return line
            line.append(point)

    def next_line(self) -> list[complex] | None:
        """The next line, which may be very short; None once there is no room."""
        free = np.where(self.clearance >= _BINS, self.room, 0)
        beside = np.where(self.clearance < _BINS + 1, free, 0)
        room = beside if beside.max() >= _BINS / 2 else free
        row, column = np.unravel_index(room.argmax(), room.shape)
        if room[row, column] < _BINS / 2:
            return None
        seed, seen = complex(column, row) * self.bin, {(int(row), int(column)): 0}
        line = [seed, *self._follow(seed, 1.5, seen)]
        if len(line) > 4 * self.bin and abs(line[-1] - seed) < 2 * self.bin + 1.5:
            line.append(seed)
        else:
            line = self._follow(seed, -1.5, seen)[::-1] + line
        self.drawn[tuple(np.array([*map(self._bin_of, line)]).T)] = True
        self.clearance = distance_transform_edt(~self.drawn)
        return line


def streamlines(velocity: Floats, low: Floats, high: Floats, edges: Floats) -> list[Floats]:
    """Lines (points, 2) along the flow, none of which crosses one of the ``edges`` (n, 2, 2).

    ``velocity`` (y, x, 2) is at the centres of pixels that tile the box from ``low`` to ``high``.
    """
    pixel = (high - low) / velocity.shape[1::-1]
    ends = (edges - low) / pixel - 0.5
    along = ends[:, 1] - ends[:, 0]
    counts = np.ceil(2 * np.hypot(*along.T)).astype(int) + 1
    edge = np.repeat(np.arange(len(ends)), counts)
    share = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) / counts[edge]
    tracer = _Tracer(velocity / pixel, ends[edge, 0] + share[:, None] * along[edge])
    lines = [np.array(line) for line in iter(tracer.next_line, None)]
    shortest = tracer.bin * _BINS
    return [
        low + (np.column_stack([line.real, line.imag]) + 0.5) * pixel
        for line in lines
        if len(line) >= shortest
    ]
