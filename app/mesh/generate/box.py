"""The box that a generator fills, and the limits on what it is asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from app.runtime.memory import available_bytes

UNIT_BOX = (0.0, 1.0, 0.0, 1.0)
UNIT_CUBE = (0.0, 1.0, 0.0, 1.0, 0.0, 1.0)
BYTES_PER_CELL = 1200


def check_request(cells: int, seed: int = 0, bytes_per_cell: int = BYTES_PER_CELL) -> None:
    """Refuse a number of cells or a seed that no generator can serve."""
    if cells < 1:
        raise InputError(f"a generated mesh needs at least 1 cell, not {cells}")
    if seed < 0:
        raise InputError(f"-mesh_seed must be 0 or more, not {seed}")
    memory = available_bytes()
    if cells * bytes_per_cell > memory:
        raise InputError(
            f"a mesh of {cells:,} cells does not fit in the {memory / 1e9:.1f} GB of memory "
            f"that is free; the limit is {memory // bytes_per_cell:,} cells"
        )


def check_box(box: Sequence[float], cells: int, option: str = "-mesh_box") -> list[float]:
    """The lengths of the sides of ``x0, x1, y0, y1[, z0, z1]``, if double precision can mesh it."""
    text = ",".join(f"{value:.16g}" for value in box)
    sides = [float(high) - float(low) for low, high in zip(box[::2], box[1::2], strict=False)]
    if len(box) not in (4, 6) or not np.isfinite(box).all() or min(sides) <= 0:
        raise InputError(
            f"{option} {text}: give x0,x1,y0,y1 or x0,x1,y0,y1,z0,z1, finite, with x0 < x1, "
            "y0 < y1 and z0 < z1"
        )
    if min(sides) < 1e-30 or max(sides) > 1e30:
        raise InputError(f"{option} {text}: each side must be 1e-30 to 1e30 long; change units")
    if max(sides) / min(sides) > 1e6:
        raise InputError(f"{option} {text}: one side may be at most 1e6 times another")
    if min((math.prod(sides) / cells) ** (1 / len(sides)), *sides) < 1e-10 * np.abs(box).max():
        raise InputError(
            f"{option} {text}: the cells would be under 1e-10 of their distance from the "
            "origin, too small for double precision; move it nearer to the origin"
        )
    return sides


def divisions(count: float, sides: Sequence[float]) -> list[int]:
    """How often to divide each side, for about ``count`` tiles as near to cubes as can be."""
    axes = sorted(range(len(sides)), key=lambda axis: (sides[axis], -axis))
    counts = [1] * len(sides)
    for turn, axis in enumerate(axes):
        longer = [sides[other] for other in axes[turn + 1 :]]
        power = count * sides[axis] ** len(longer) / math.prod(longer)
        counts[axis] = max(1, round(power ** (1 / (1 + len(longer)))))
        count /= counts[axis]
    return counts


def into_box(unit: Floats, box: Sequence[float]) -> Floats:
    """Map points of the unit square or cube to the box, its sides exactly to the box's sides."""
    low, high = np.array(box[0::2], dtype=float), np.array(box[1::2], dtype=float)
    return np.where(unit == 1, high, low + unit * (high - low))
