"""Many small matrices of different shapes, stored with no padding."""

from __future__ import annotations

import numpy as np

from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.jit import fast_jit


@fast_jit
def _copy(source: Floats, theirs: Ints, adds: bool, target: Floats, mine: Ints) -> None:
    """Indices are unsigned, which spares a test of each one's sign."""
    for i in range(len(mine)):
        height, width = min(mine[i, 1], theirs[i, 1]), min(mine[i, 2], theirs[i, 2])
        if mine[i, 3] == width and theirs[i, 3] == width:
            height, width = 1, height * width
        for row in range(height):
            old = np.uint64(theirs[i, 0] + row * theirs[i, 3])
            new = np.uint64(mine[i, 0] + row * mine[i, 3])
            for j in range(np.uint64(width)):
                target[new + j] = source[old + j] + (target[new + j] if adds else 0.0)


@fast_jit
def _times(rows: Floats, values: Floats, table: Ints, out: Floats) -> None:
    for i in range(len(table)):
        for c in range(rows.shape[1]):
            for m in range(min(rows.shape[2], table[i, 1])):
                at, factor = np.uint64(table[i, 0] + m * table[i, 3]), rows[i, c, m]
                for j in range(np.uint64(min(out.shape[2], table[i, 2]))):
                    out[i, c, j] += factor * values[at + j]


@fast_jit
def _times_transposed(rows: Floats, values: Floats, table: Ints, out: Floats) -> None:
    for i in range(len(table)):
        for c in range(rows.shape[1]):
            for m in range(min(out.shape[2], table[i, 1])):
                at = np.uint64(table[i, 0] + m * table[i, 3])
                for j in range(np.uint64(min(rows.shape[2], table[i, 2]))):
                    out[i, c, m] += rows[i, c, j] * values[at + j]


class Ragged:
    """The ``table`` has each matrix's start in ``values``, height, width and step between rows.

    Indexing gives some of the matrices, which share their memory with the whole. Every operation
    crops a matrix or pads it with zeros as needed, which in a hierarchical basis is a change of
    degree.
    """

    def __init__(self, values: Floats, table: Ints) -> None:
        self.values, self.table = values, table
        self.starts, self.heights, self.widths = table.T[:3]

    @classmethod
    def zeros(cls, heights: Ints, widths: Ints) -> Ragged:
        sizes = heights * widths
        table = np.column_stack([np.cumsum(sizes) - sizes, heights, widths, widths])
        return cls(np.zeros(sizes.sum()), table)

    @classmethod
    def of(cls, matrices: Floats) -> Ragged:
        """A stack of equal matrices; a view, if it is contiguous."""
        count, height, width = matrices.shape
        table = np.empty((count, 4), np.int64)
        table[:, 0] = np.arange(count) * (height * width)
        table[:, 1], table[:, 2], table[:, 3] = height, width, width
        return cls(np.ascontiguousarray(matrices).reshape(-1), table)

    def __getitem__(self, items: Ints | slice) -> Ragged:
        if isinstance(items, slice) or items.dtype == bool:
            return Ragged(self.values, np.ascontiguousarray(self.table[items]))
        return Ragged(self.values, self.table.take(items.ravel(), axis=0))

    def __setitem__(self, items: Ints | slice, matrices: Floats | Ragged) -> None:
        self[items].add(matrices, adds=False)

    def add(self, matrices: Floats | Ragged, adds: bool = True) -> None:
        """Add to each matrix in place. One that is listed twice gets both terms."""
        other = matrices if isinstance(matrices, Ragged) else Ragged.of(matrices)
        if len(other.table) != len(self.table):
            raise ValueError(f"{len(other.table)} matrices for {len(self.table)} places")
        _copy(other.values, other.table, adds, self.values, self.table)

    def add_identity(self, factor: float) -> None:
        """Add a number to the diagonals of square matrices."""
        starts, _, _, steps = np.repeat(self.table, self.heights, axis=0).T
        self.values[starts + ranges(0 * self.starts, self.heights) * (steps + 1)] += factor

    def dense(self, height: int, width: int) -> Floats:
        """A new array (matrices, height, width)."""
        out = np.zeros((len(self.table), height, width))
        Ragged.of(out).add(self, adds=False)
        return out

    def times(self, rows: Floats, width: int, transposed: bool = False) -> Floats:
        """``rows[i]`` @ matrix i, in so many columns."""
        out, kernel = (
            np.zeros((*rows.shape[:2], width)),
            _times_transposed if transposed else _times,
        )
        kernel(np.ascontiguousarray(rows), self.values, self.table[: len(rows)], out)
        return out
