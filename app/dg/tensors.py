"""Algebra on tensor fields, whose second axis has the d x d components row by row."""

import math

import numpy as np

from app.runtime.arrays import Bools, Floats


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


def packed(field: Floats, active: Bools, uniform: bool) -> Floats:
    """The coefficients of a field without the modes that cells lack; a view if there are none."""
    return field.reshape(-1) if uniform else field[np.broadcast_to(active[:, None], field.shape)]


def unpacked(vector: Floats, components: int, active: Bools, uniform: bool) -> Floats:
    """The inverse of ``packed``."""
    shape = len(active), components, active.shape[1]
    if uniform:
        return vector.reshape(shape)
    field = np.zeros(shape)
    field[np.broadcast_to(active[:, None], shape)] = vector
    return field
