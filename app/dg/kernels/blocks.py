"""A sparse matrix of dense blocks, times several vectors in one pass.

The blocks are stored in single precision, column by column, which halves the traffic that bounds
the speed. The arithmetic is in double precision, so the product is linear to that precision. They
may have any sizes: a row of them is cut into tiles whose sums fit in the registers.
"""

import itertools
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from app.dg.kernels.products import get, intrinsic, put
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, Ints, offsets_of, reading
from app.runtime.jit import fast_jit

Tag = tuple[int, ...]
_FUSE = ("contract", "nsz")
_LANES = 8 if binding.get_host_cpu_features().get("avx512f") else 4
_TALLEST = 4 * _LANES


@intrinsic
def _tile(
    typing: Any, common: Any, copies: Any, height: Any, first: Any, last: Any, at: Any,
    columns: Any, entries: Any, x: Any, sums: Any,
) -> Any:  # fmt: skip
    """Fill ``sums`` for the tile whose entries start ``at``, and return where those end."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        height, first, last, at = given[2:6]
        columns, entries, x, out = (
            context.make_array(signature.args[k])(context, builder, given[k]).data
            for k in range(6, 10)
        )
        index, word, cursor = at.type, ir.IntType(32), cgutils.alloca_once_value(builder, at)

        def address(array: Any, start: Any, stride: Any, times: int, kind: Any) -> Any:
            place = builder.add(start, builder.mul(stride, index(times)))
            return builder.bitcast(builder.gep(array, [place]), kind.as_pointer())

        def product(lanes: int, rows: int) -> None:
            double, single = (ir.VectorType(k, lanes) for k in (ir.DoubleType(), ir.FloatType()))
            places = itertools.product(range(len(copies)), range(0, rows, lanes))
            sums = {place: cgutils.alloca_once_value(builder, double(None)) for place in places}
            with cgutils.for_range(builder, last, first) as block:
                pair = (address(columns, index(k), block.index, 2, word) for k in range(2))
                source, width = (builder.sext(builder.load(number), index) for number in pair)
                width = index(len(common) - 1) if len(common) > 1 else width
                with cgutils.for_range(builder, width) as mode:
                    here, start = builder.load(cursor), builder.add(source, mode.index)
                    builder.store(builder.add(here, height), cursor)
                    for (copy, top), total in sums.items():
                        # The last register may run into the next column; those lanes are dropped.
                        values = builder.load(
                            address(entries, here, index(1), top, single), align=4
                        )
                        one = builder.load(address(x, start, width, copy, double.element))
                        one = builder.insert_element(double(None), one, word(0))
                        factor = builder.shuffle_vector(one, one, ir.VectorType(word, lanes)(None))
                        term = builder.fmul(builder.fpext(values, double), factor, flags=_FUSE)
                        builder.store(builder.fadd(builder.load(total), term, flags=_FUSE), total)
            for (copy, top), total in sums.items():
                place = address(out, index(top), index(_TALLEST), copy, double)
                builder.store(builder.load(total), place, align=8)

        for low, high in itertools.pairwise(sorted({4, *range(0, _TALLEST + 1, _LANES)})):
            above = builder.sub(height, index(low + 1))
            with builder.if_then(builder.icmp_unsigned("<", above, index(high - low))):
                product(min(high, _LANES), high)
        return builder.load(cursor)

    return types.intp(common, copies, *4 * [types.intp], columns, entries, x, sums), emit


@fast_jit
def _multiply(
    common: Tag, copies: Tag, heights: Ints, starts: Ints, columns: Ints, entries: Floats,
    x: Floats, weight: float, base: Floats, out: Floats,
) -> None:  # fmt: skip
    """If all sizes are equal and small, the length of ``common`` less 1 tells the compiler."""
    at, place, sums = 0, 0, np.empty(len(copies) * _TALLEST)
    for row in range(len(heights)):
        first, last = get(starts, row), get(starts, row + 1)
        size = len(common) - 1 or get(heights, row)
        for top in range(0, size, _TALLEST):
            height = min(_TALLEST, size - top)
            at = _tile(common, copies, height, first, last, at, columns, entries, x, sums)
            for copy in range(len(copies)):
                for i in range(height):
                    k, value = (
                        place + copy * size + top + i,
                        weight * get(sums, copy * _TALLEST + i),
                    )
                    put(out, k, value + get(base, k) if len(base) else value)
        place += len(copies) * size


@fast_jit
def _relax(
    common: Tag, copies: Tag, heights: Ints, starts: Ints, columns: Ints, entries: Floats,
    places: Ints, weight: float, inverses: Floats, firsts: Ints, is_backward: bool, right: Floats,
    x: Floats,
) -> None:  # fmt: skip
    sums, rest = np.empty(len(copies) * _TALLEST), np.empty((len(copies), heights.max()))
    place = len(x) if is_backward else 0
    for turn in range(len(heights)):
        row = len(heights) - 1 - turn if is_backward else turn
        size, at = len(common) - 1 or heights[row], places[row]
        place -= len(copies) * size * is_backward
        for top in range(0, size, _TALLEST):
            height = min(_TALLEST, size - top)
            at = _tile(
                common, copies, height, starts[row], starts[row + 1], at, columns, entries, x, sums
            )
            for copy in range(len(copies)):
                for i in range(height):
                    value = get(right, place + copy * size + top + i)
                    rest[copy, top + i] = value - weight * get(sums, copy * _TALLEST + i)
        for copy in range(len(copies)):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += get(inverses, firsts[row] + i * size + j) * rest[copy, j]
                put(x, place + copy * size + i, total)
        place += len(copies) * size * (not is_backward)


@fast_jit
def _arrange(
    rows: Ints, places: Ints, heights: Ints, starts: Ints, columns: Ints, values: Floats,
    table: Ints, transposed: int, scale: float, entries: Floats,
) -> None:  # fmt: skip
    done = 0
    for row in rows:
        at, count = places[row], starts[row + 1] - starts[row]
        for top in range(0, heights[row], _TALLEST):
            height = min(_TALLEST, heights[row] - top)
            for n in range(count):
                block, width = done + n, columns[starts[row] + n, 1]
                tall, wide = table[block, 1 + transposed], table[block, 2 - transposed]
                down, across = (1, table[block, 3]) if transposed else (table[block, 3], 1)
                first = table[block, 0] + top * down
                for j in range(min(wide, width)):
                    for i in range(min(height, tall - top)):
                        value = get(values, first + i * down + j * across)
                        entries[np.uint64(at + j * height + i)] = scale * value
                at += height * width
        done += count


class Blocks:
    """The ``pattern`` has the start of each row among the ``blocks``, and their columns.

    By default each row has one block, on the diagonal. The blocks are cropped or padded to the
    ``heights`` of the rows and the ``widths`` of the columns. A vector has each cell's ``copies``
    in turn. In place of the blocks, a bound on their entries may be given; ``put`` then sets them.
    """

    def __init__(
        self, blocks: Ragged | float, copies: int, heights: Ints, widths: Ints,
        pattern: tuple[Ints, Ints] | None = None, transposed: bool = False,
    ) -> None:  # fmt: skip
        starts, columns = pattern or (np.arange(len(heights) + 1), np.arange(len(heights)))
        values = blocks.values if isinstance(blocks, Ragged) else np.array(blocks)
        largest = max(values.max(initial=0.0), -values.min(initial=0.0))
        self._unit = 2.0 ** int(np.frexp(largest)[1])  # SI units may pass single precision's range
        sources = np.column_stack([copies * offsets_of(widths)[:-1], widths]).astype(np.int32)
        sources, heights = sources.take(columns, axis=0), np.array(heights)
        self._places = offsets_of(heights * np.diff(offsets_of(sources[:, 1])[starts]))
        self.entries = np.zeros(self._places[-1] + _LANES, np.float32)
        self._layout = heights, starts, sources
        if isinstance(blocks, Ragged):
            self.put(np.arange(len(heights)), blocks, transposed)
        sizes = np.flatnonzero(np.bincount(np.append(heights, widths)))
        common = sizes[0] if len(sizes) == 1 and sizes[0] < _TALLEST else 0
        self._arguments = (0,) * (1 + common), (0,) * copies, *self._layout, self.entries

    def put(self, rows: Ints, blocks: Ragged, transposed: bool = False) -> None:
        """Set all the blocks of some rows."""
        given = blocks.values, blocks.table, int(transposed), 1 / self._unit
        _arrange(rows, self._places, *self._layout, *given, self.entries)

    def multiply(
        self, x: Floats, out: Floats, weight: float = 1.0, base: Floats | None = None
    ) -> Floats:
        """Set ``out``, which is contiguous, to ``base`` plus ``weight`` times the product."""
        _multiply(*self._arguments, reading(x), weight * self._unit, reading(base), out.reshape(-1))
        return out

    def relax(self, inverses: Ragged, right: Floats, x: Floats, is_backward: bool) -> None:
        """A Gauss-Seidel sweep on ``x``, where these blocks lie off the diagonal of the matrix."""
        if len(x):
            diagonal = inverses.values, inverses.starts.copy()
            _relax(*self._arguments, self._places, self._unit, *diagonal, is_backward, right, x)
