"""Many small matrices of different shapes, stored with no padding."""

from __future__ import annotations

import numpy as np

from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.jit import fast_jit


@fast_jit
def _copy(count: int, source: Floats, theirs: Ints, adds: bool, target: Floats, mine: Ints) -> None:
    """A table's last matrix repeats. Indices are unsigned, which spares a test of their sign."""
    for i in range(count):
        a, b = min(i, len(theirs) - 1), min(i, len(mine) - 1)
        height, width = min(theirs[a, 1], mine[b, 1]), min(theirs[a, 2], mine[b, 2])
        if theirs[a, 3] == width and mine[b, 3] == width:
            height, width = 1, height * width
        for row in range(height):
            old = np.uint64(theirs[a, 0] + ((i - a) * theirs[a, 1] + row) * theirs[a, 3])
            new = np.uint64(mine[b, 0] + ((i - b) * mine[b, 1] + row) * mine[b, 3])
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


def _stack(matrices: Floats) -> tuple[Floats, Ints]:
    return matrices.ravel(), np.array([[0, *matrices.shape[1:], matrices.shape[2]]])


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
        """Those of an array (matrices, height, width), whose memory it shares if it can."""
        values, first = _stack(matrices)
        return cls(
            values, first + np.outer(np.arange(len(matrices)), [first[0, 1:3].prod(), 0, 0, 0])
        )

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, items: Ints | slice) -> Ragged:
        if isinstance(items, slice) or items.dtype == bool:
            return Ragged(self.values, np.ascontiguousarray(self.table[items]))
        return Ragged(self.values, self.table.take(items.ravel(), axis=0))

    def __setitem__(self, items: Ints | slice, matrices: Floats | Ragged) -> None:
        self[items].add(matrices, adds=False)

    def add(self, matrices: Floats | Ragged, adds: bool = True) -> None:
        """Add to each matrix in place. One that is listed twice gets both terms."""
        if len(matrices) != len(self):
            raise ValueError(f"{len(matrices)} matrices for {len(self)} places")
        other = (
            (matrices.values, matrices.table) if isinstance(matrices, Ragged) else _stack(matrices)
        )
        _copy(len(self), *other, adds, self.values, self.table)

    def add_identity(self, factor: float) -> None:
        """Add a number to the diagonals of square matrices."""
        starts, _, _, steps = np.repeat(self.table, self.heights, axis=0).T
        self.values[starts + ranges(0 * self.starts, self.heights) * (steps + 1)] += factor

    def dense(self, height: int, width: int) -> Floats:
        """A new array (matrices, height, width)."""
        out = np.zeros((len(self), height, width))
        _copy(len(self), self.values, self.table, False, *_stack(out))
        return out

    def times(self, rows: Floats, width: int, transposed: bool = False) -> Floats:
        """``rows[i]`` @ matrix i, in so many columns."""
        out = np.zeros((*rows.shape[:2], width))
        kernel = _times_transposed if transposed else _times
        kernel(np.ascontiguousarray(rows), self.values, self.table[: len(rows)], out)
        return out


def accumulate(out: Floats, targets: Ints, terms: Floats) -> None:
    """``out[targets[i]] += terms[i]`` for contiguous stacks; ``np.add.at`` is many times slower."""
    Ragged.of(out)[targets].add(terms)
