"""Array type names, and index arithmetic on ragged arrays."""

from collections.abc import Iterator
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


def spans(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` that cover ``range(count)``."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def runs(offsets: Ints, size: int) -> Iterator[slice]:
    """Consecutive slices of ragged items, each with about ``size`` rows."""
    marks = np.arange(0, offsets[-1], max(size, 1))
    edges = np.unique(np.append(np.searchsorted(offsets, marks), len(offsets) - 1)).tolist()
    return map(slice, edges[:-1], edges[1:])


def batches(keys: Ints, rows: Ints, size: int) -> Iterator[tuple[int, Ints]]:
    """A key, such as a degree, and some items that have it, with about ``size`` ``rows`` in all."""
    for key in np.flatnonzero(np.bincount(keys)).tolist():
        alike = np.flatnonzero(keys == key)
        for span in runs(offsets_of(rows[alike]), size):
            yield key, alike[span]


def rows_of(offsets: Ints, items: Ints) -> tuple[Ints, Ints]:
    """The rows of some ragged items, and for each row its item's place among those."""
    counts = offsets[items + 1] - offsets[items]
    return ranges(offsets[items], counts), np.repeat(np.arange(len(items)), counts)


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
