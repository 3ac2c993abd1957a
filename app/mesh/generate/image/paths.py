"""Along which axes an image's pores lead through it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from app.runtime.arrays import Bools, Ints, leaders

WIDE = 6
"""Throats are measured up to so many voxels."""


def _seam(pores: Ints, axis: int) -> Ints:
    """The pairs of pores that face each other across a periodic side."""
    low, high = pores.take(0, axis), pores.take(-1, axis)
    both = (low > 0) & (high > 0)
    return np.unique(np.column_stack([low[both], high[both]]), axis=0)


def percolates(pores: Ints, axis: int, periodic: Sequence[int] = ()) -> bool:
    return bool(carrying(pores, axis, periodic).any())


def carrying(pores: Ints, axis: int, periodic: Sequence[int] = ()) -> Bools:
    """In which pores fluid can cross the sample along an axis, or go on for ever if it repeats.

    ``pores`` numbers the connected pores from 1, and is 0 in the solid.
    """
    seams = [_seam(pores, other) for other in periodic if other != axis]
    joined = leaders(pores.max() + 1, *np.vstack([np.empty((0, 2), np.int64), *seams]).T)
    if axis not in periodic:
        low, high = (joined[side[side > 0]] for side in (pores.take(end, axis) for end in (0, -1)))
        return np.isin(joined, np.intersect1d(low, high))
    # A path goes on for ever if it meets a pore again in another copy of the sample.
    beyond: dict[int, list[tuple[int, int]]] = {}
    for low, high in joined[_seam(pores, axis)].tolist():
        beyond.setdefault(high, []).append((low, 1))
        beyond.setdefault(low, []).append((high, -1))
    copy_of: dict[int, int] = {}
    endless: list[int] = []
    for start in beyond:
        waiting, met, repeats = [] if start in copy_of else [(start, 0)], [], False
        while waiting:
            pore, copy = waiting.pop()
            if pore not in copy_of:
                copy_of[pore] = copy
                met.append(pore)
                waiting += [(other, copy + step) for other, step in beyond[pore]]
            repeats |= copy_of[pore] != copy
        endless += met * repeats
    return np.isin(joined, endless)


def blocked_notes(pores: Ints, periodic: Sequence[int]) -> list[str]:
    """A line for each axis with no way through; a warning if the case joins its sides."""
    return [
        f"{'warning: ' * (axis in periodic)}the sample does not percolate along {'xyz'[axis]}: "
        "no path through the pores leads that way"
        for axis in range(pores.ndim)
        if not percolates(pores, axis, periodic)
    ]


def throat_widths(fluid: Bools, periodic: Sequence[int]) -> tuple[int, ...]:
    """For each axis, the side of the largest cube of voxels, up to ``WIDE``, that can pass."""
    widths = np.zeros(fluid.ndim, dtype=int)
    for width in range(WIDE):
        pores = ndimage.label(fluid)[0]
        for axis in np.flatnonzero(widths == width).tolist():
            widths[axis] += percolates(pores, axis, periodic)
        if (widths <= width).all():
            break
        for axis in range(fluid.ndim):  # the lowest voxels of the cubes of the next size
            fluid = fluid & np.roll(fluid, -1, axis)
            if axis not in periodic and fluid.shape[axis] > 1:
                fluid = np.delete(fluid, -1, axis)
    return tuple(widths.tolist())
