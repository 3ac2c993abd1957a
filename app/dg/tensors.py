"""Algebra on tensor fields, whose second axis has the d x d components row by row."""

import math
from functools import cached_property

import numpy as np

from app.runtime.arrays import Floats, Ints, offsets_of, ranges


def diagonal(field: Floats) -> Floats:
    """A view of the diagonal components."""
    return field[:, :: math.isqrt(field.shape[1]) + 1]


def trace(field: Floats) -> Floats:
    first, *others = diagonal(field).swapaxes(0, 1)
    return sum(others, first)


def deviator(field: Floats) -> Floats:
    """Remove the trace, in place. Differences come first, so a huge pressure leaves none."""
    entries = diagonal(field)
    entries -= entries[:, :1].copy()
    entries -= (trace(field) / entries.shape[1])[:, None]
    return field


def transposed(field: Floats) -> Floats:
    d = math.isqrt(field.shape[1])
    return field[:, np.arange(d * d).reshape(d, d).T.ravel()]


def by_rows(field: Floats) -> Floats:
    """A copy as (cells, tensor row, mode and tensor column)."""
    count, d, modes = len(field), math.isqrt(field.shape[1]), field.shape[2]
    return field.reshape(count, d, d, modes).swapaxes(2, 3).reshape(count, d, modes * d)


class Packing:
    """Vectors that list each cell's ``components`` in turn, with the first ``sizes`` of its modes.

    The fields have ``room`` for so many modes. With no padding, field and vector are views.
    """

    def __init__(self, sizes: Ints, components: int, room: int) -> None:
        self._sizes, self.shape = sizes, (len(sizes), components, room)
        self.size, self._kept = components * int(sizes.sum()), None
        if (sizes < room).any():
            rows = np.repeat(sizes, components)
            self._kept = ranges(room * np.arange(len(rows)), rows)

    def pack(self, field: Floats, out: Floats | None = None) -> Floats:
        if self._kept is not None:
            return field.reshape(-1).take(self._kept, out=out, mode="clip")
        if out is not None and not np.may_share_memory(field, out):
            out[:] = field.reshape(-1)
        return field.reshape(-1)

    def unpack(self, vector: Floats, spare: Floats | None = None) -> Floats:
        """If a new field is needed, it may be a ``spare`` one whose padding is zero."""
        if self._kept is None:
            return vector.reshape(self.shape)
        field = np.zeros(self.shape) if spare is None else spare
        field.reshape(-1)[self._kept] = vector
        return field

    @cached_property
    def places(self) -> Ints:
        """Where a vector has each component of each mode: (components, modes of all cells)."""
        sizes, components = self._sizes, self.shape[1]
        first = ranges(components * offsets_of(sizes)[:-1], sizes)
        return first + np.arange(components)[:, None] * np.repeat(sizes, sizes)
