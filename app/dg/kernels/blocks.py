"""A sparse matrix of dense blocks, times several vectors in one pass.

The blocks are stored in single precision, column by column, which halves the traffic that bounds
the speed. The arithmetic is in double precision, so the product is linear to that precision. They
may have any sizes: a row of them is cut into tiles whose sums fit in the registers.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from app.dg.kernels.products import get, intrinsic
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import fast_jit

Tag = tuple[int, ...]
_FUSE = ("contract", "nsz")
_LANES, _REGISTERS = (8, 24) if binding.get_host_cpu_features().get("avx512f") else (4, 12)


def _tallest(copies: int) -> int:
    return min(_REGISTERS // copies, 6) * _LANES


@intrinsic
def _tile(
    typing: Any, copies: Any, height: Any, first: Any, last: Any, at: Any, place: Any, step: Any,
    weight: Any, keep: Any, columns: Any, entries: Any, x: Any, base: Any, out: Any,
) -> Any:  # fmt: skip
    """Do the tile whose entries start ``at``, and whose results at ``place``; return its end."""
    count = len(copies)

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        height, first, last, at, place, step, weight, keep = given[1:9]
        columns, entries, x, base, out = (
            context.make_array(signature.args[k])(context, builder, given[k]).data
            for k in range(9, 14)
        )
        index, word, cursor = at.type, ir.IntType(32), cgutils.alloca_once_value(builder, at)

        def address(array: Any, start: Any, stride: Any, times: int, more: int = 0) -> Any:
            offset = builder.add(builder.mul(stride, index(times)), index(more))
            return builder.gep(array, [builder.add(start, offset)])

        def spread(number: Any, lanes: int) -> Any:
            one = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, word(0))
            return builder.shuffle_vector(one, one, ir.VectorType(word, lanes)(None))

        def masked(name: str, result: Any, lanes: int, *arguments: Any) -> Any:
            kind = ir.FunctionType(result, [argument.type for argument in arguments])
            name = f"llvm.masked.{name}.v{lanes}f64.p0"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), arguments
            )

        def product(lanes: int, rows: int) -> None:
            double, single = (ir.VectorType(k, lanes) for k in (ir.DoubleType(), ir.FloatType()))
            sums = {
                (copy, top): cgutils.alloca_once_value(builder, double(None))
                for copy in range(count)
                for top in range(0, rows, lanes)
            }
            with cgutils.for_range(builder, last, first) as block:
                source, width = (
                    builder.sext(builder.load(address(columns, index(k), block.index, 2)), index)
                    for k in range(2)
                )
                with cgutils.for_range(builder, width) as mode:
                    here, start = builder.load(cursor), builder.add(source, mode.index)
                    builder.store(builder.add(here, height), cursor)
                    for (copy, top), total in sums.items():
                        # The last register may run into the next column; those lanes are dropped.
                        values = builder.bitcast(
                            address(entries, here, here, 0, top), single.as_pointer()
                        )
                        values = builder.fpext(builder.load(values, align=4), double)
                        factor = spread(builder.load(address(x, start, width, copy)), lanes)
                        term = builder.fmul(values, factor, flags=_FUSE)
                        builder.store(builder.fadd(builder.load(total), term, flags=_FUSE), total)
            for (copy, top), total in sums.items():
                numbers = ir.VectorType(index, lanes)(list(range(top, top + lanes)))
                read, written = (
                    (word(8), builder.icmp_signed("<", numbers, spread(end, lanes)))
                    for end in (builder.select(keep, height, index(0)), height)
                )
                old, new = (
                    builder.bitcast(address(array, place, step, copy, top), double.as_pointer())
                    for array in (base, out)
                )
                kept = masked("load", double, lanes, old, *read, double(None))
                added = builder.fmul(spread(weight, lanes), builder.load(total), flags=_FUSE)
                masked(
                    "store",
                    ir.VoidType(),
                    lanes,
                    builder.fadd(kept, added, flags=_FUSE),
                    new,
                    *written,
                )

        limits = sorted({0, 4, *range(_LANES, _tallest(count) + 1, _LANES)})
        for low, high in pairwise(limits):
            fits = builder.icmp_unsigned(
                "<", builder.sub(height, index(low + 1)), index(high - low)
            )
            with builder.if_then(fits):
                product(min(high, _LANES), high)
        return builder.load(cursor)

    numbers = *6 * [types.intp], types.float64, types.boolean
    return types.intp(copies, *numbers, columns, entries, x, base, out), emit


@fast_jit
def _multiply(
    copies: Tag, tallest: int, heights: Ints, starts: Ints, columns: Ints, entries: Floats,
    x: Floats, weight: float, base: Floats, keep: bool, out: Floats,
) -> None:  # fmt: skip
    at = place = 0
    for row in range(len(heights)):
        first, last, size, top = get(starts, row), get(starts, row + 1), get(heights, row), 0
        while top < size:
            at = _tile(
                copies, min(tallest, size - top), first, last, at, place + top, size, weight, keep,
                columns, entries, x, base, out,
            )  # fmt: skip
            top += tallest
        place += len(copies) * size


@fast_jit
def _arrange(
    tallest: int, heights: Ints, starts: Ints, columns: Ints, values: Floats, table: Ints,
    transposed: bool, scale: float, entries: Floats,
) -> None:  # fmt: skip
    at = 0
    for row in range(len(heights)):
        for top in range(0, heights[row], tallest):
            height = min(tallest, heights[row] - top)
            for block in range(starts[row], starts[row + 1]):
                first, tall, wide, down, across = (
                    table[block, 0],
                    table[block, 1],
                    table[block, 2],
                    table[block, 3],
                    1,
                )
                if transposed:
                    tall, wide, down, across = wide, tall, across, down
                for j in range(min(wide, columns[block, 1])):
                    for i in range(min(height, tall - top)):
                        value = get(values, first + (top + i) * down + j * across)
                        entries[np.uint64(at + j * height + i)] = scale * value
                at += height * columns[block, 1]


def _reading(array: Floats) -> Floats:
    view = np.ascontiguousarray(array).reshape(-1)
    view.flags.writeable = False
    return view


class Blocks:
    """The ``pattern`` has the start of each row among the ``blocks``, and their columns.

    By default each row has one block, on the diagonal. The blocks are cropped or padded to the
    ``heights`` of the rows and the ``widths`` of the columns. A vector has each cell's ``copies``
    in turn.
    """

    def __init__(
        self, blocks: Ragged, copies: int, heights: Ints, widths: Ints,
        pattern: tuple[Ints, Ints] | None = None, transposed: bool = False,
    ) -> None:  # fmt: skip
        starts, columns = pattern or (np.arange(len(heights) + 1), np.arange(len(heights)))
        largest = max(blocks.values.max(initial=0.0), -blocks.values.min(initial=0.0))
        self._unit = 2.0 ** int(np.frexp(largest)[1])  # SI units may pass single precision's range
        sources = np.column_stack([copies * offsets_of(widths)[:-1], widths]).astype(np.int32)
        sources, heights = sources.take(columns, axis=0), np.array(heights)
        self.entries = np.zeros(
            heights @ np.diff(offsets_of(sources[:, 1])[starts]) + _LANES, np.float32
        )
        layout = _tallest(copies), heights, starts, sources
        _arrange(*layout, blocks.values, blocks.table, transposed, 1 / self._unit, self.entries)
        self._arguments = (0,) * copies, *layout, self.entries
        self._lengths = copies * widths.sum(), copies * heights.sum()

    def multiply(
        self, x: Floats, out: Floats, weight: float = 1.0, base: Floats | None = None
    ) -> Floats:
        """Set ``out``, which is contiguous, to ``base`` plus ``weight`` times the product."""
        if (x.size, out.size) != self._lengths:
            raise ValueError(f"vectors of {x.size} and {out.size} for blocks of {self._lengths}")
        source, start = _reading(x), (_reading(out if base is None else base), base is not None)
        _multiply(*self._arguments, source, weight * self._unit, *start, out.reshape(-1))
        return out
