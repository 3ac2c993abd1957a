"""Products of sparse matrices whose entries are small square blocks of one size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from scipy import sparse

from app.dg.kernels.products import intrinsic
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import fast_jit


@intrinsic
def _multiply_add(typing: Any, size: Any, a: Any, i: Any, b: Any, j: Any, c: Any, k: Any) -> Any:
    """``c[k] += a[i] @ b[j]``, with a register for each row; ``size`` has their length."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        n, word, index = len(size), ir.IntType(32), given[2].type
        row, flags = ir.VectorType(ir.DoubleType(), n), ("contract", "nsz")

        def address(argument: int, offset: int, kind: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, given[argument])
            place = builder.add(builder.mul(given[argument + 1], index(n * n)), index(offset))
            return builder.bitcast(builder.gep(array.data, [place]), kind.as_pointer())

        rights = [builder.load(address(3, m * n, row), align=8) for m in range(n)]
        for r in range(n):
            total = builder.load(target := address(5, r * n, row), align=8)
            for m, right in enumerate(rights):
                one = builder.load(address(1, r * n + m, row.element))
                one = builder.insert_element(row(None), one, word(0))
                factor = builder.shuffle_vector(one, one, ir.VectorType(word, n)(None))
                total = builder.fadd(total, builder.fmul(factor, right, flags=flags), flags=flags)
            builder.store(total, target, align=8)
        return context.get_dummy_value()

    return types.none(size, a, types.intp, b, types.intp, c, types.intp), emit


@fast_jit
def _count(starts: Ints, columns: Ints, firsts: Ints, others: Ints, seen: Ints, out: Ints) -> None:
    for row in range(len(out)):
        count = 0
        for n in range(starts[row], starts[row + 1]):
            for m in range(np.uint64(firsts[columns[n]]), np.uint64(firsts[columns[n] + 1])):
                column = np.uint64(others[m])
                count += seen[column] != row
                seen[column] = row
        out[row] = count


@fast_jit
def _fill(size: tuple[int, ...], left: Any, right: Any, places: Ints, out: Any) -> None:
    (starts, columns, blocks), (firsts, others, factors), (tops, found, sums) = left, right, out
    for row in range(len(starts) - 1):
        top = end = tops[row]
        for n in range(starts[row], starts[row + 1]):
            for m in range(np.uint64(firsts[columns[n]]), np.uint64(firsts[columns[n] + 1])):
                column = np.uint64(others[m])
                if places[column] < top:
                    places[column], found[end], end = end, column, end + 1
                _multiply_add(size, blocks, n, factors, np.int64(m), sums, places[column])


class BlockRows(NamedTuple):
    """Row r has the ``blocks`` from ``starts[r]`` on, in ``columns`` that need not ascend."""

    starts: Ints
    columns: Ints
    blocks: Floats

    @property
    def rows(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def times(self, other: BlockRows, width: int) -> BlockRows:
        """The product with a matrix that has so many columns."""
        counts, size = np.empty(len(self.starts) - 1, np.int64), self.blocks.shape[1]
        _count(*self[:2], *other[:2], np.full(width, -1), counts)
        total = counts.sum()
        out = BlockRows(
            offsets_of(counts), np.empty(total, np.int64), np.zeros((total, size, size))
        )
        _fill((0,) * size, tuple(self), tuple(other), np.full(width, -1), tuple(out))
        return out

    def transposed(self, width: int) -> BlockRows:
        order = np.argsort(self.columns, kind="stable")
        blocks = np.ascontiguousarray(self.blocks.take(order, axis=0).swapaxes(1, 2))
        return BlockRows(
            offsets_of(np.bincount(self.columns, minlength=width)), self.rows[order], blocks
        )

    def entries(self, width: int) -> Any:
        """As SciPy's CSR matrix of numbers."""
        size = self.blocks.shape[1]
        shape = size * (len(self.starts) - 1), size * width
        return sparse.bsr_matrix(self[::-1], shape).sorted_indices().tocsr()
