"""Array type names, and index arithmetic on ragged arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
_NOTHING = np.frombuffer(b"")


def reading(array: Floats | None) -> Floats:
    """A flat view of one type for any input, even none, so that a kernel is compiled once."""
    if array is None:
        return _NOTHING
    view = array.ravel()
    view.flags.writeable = False
    return view


def offsets_of(counts: Ints) -> Ints:
    """Where each of several consecutive runs starts, followed by their total length."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of ``range(start, start + count)`` over all pairs."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def leaders(count: int, first: Ints, second: Ints) -> Ints:
    """For each of ``count`` items, the lowest item that the given pairs link it to.

    SciPy's ``connected_components`` takes longer to import than a small mesh takes to read.
    """
    leader = np.arange(count)
    while len(first):
        np.minimum.at(leader, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(higher := leader[leader], leader):
            leader = higher
        first, second = leader[first], leader[second]
        apart = first != second
        first, second = first[apart], second[apart]
    return leader
