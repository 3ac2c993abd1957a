"""A sparse matrix of dense blocks, times several vectors in one pass.

The blocks are stored in single precision, column by column, which halves the traffic that bounds
the speed. The arithmetic is in double precision, so the product is linear to that precision.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from app.dg.kernels.products import get, intrinsic
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit

Tag = tuple[int, ...]
_FUSE = ("contract", "nsz")
_NUMBERS_IN_REGISTERS = 72


@intrinsic
def _row(
    typing: Any, high: Any, low: Any, copies: Any, row: Any, first: Any, last: Any, columns: Any,
    blocks: Any, x: Any, weight: Any, base: Any, keep: Any, out: Any,
) -> Any:  # fmt: skip
    size, count = 32 * (len(high) - 1) + len(low) - 1, len(copies)
    tile = _NUMBERS_IN_REGISTERS // count // 8 * 8

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        row, first, last, _, _, _, weight, _, keep, _ = given[3:]
        columns, blocks, x, base, out = (
            context.make_array(signature.args[k])(context, builder, given[k]).data
            for k in (6, 7, 8, 10, 12)
        )
        index = row.type

        def at(array: Any, item: Any, stride: int, offset: int) -> Any:
            return builder.gep(
                array, [builder.add(builder.mul(item, index(stride)), index(offset))]
            )

        for start in range(0, size, tile):
            width = min(tile, size - start)
            double, single = (ir.VectorType(k, width) for k in (ir.DoubleType(), ir.FloatType()))

            def spread(number: Any, kind: Any = double) -> Any:
                one = builder.insert_element(kind(None), number, ir.IntType(32)(0))
                lanes = ir.VectorType(ir.IntType(32), kind.count)
                return builder.shuffle_vector(one, one, lanes(None))

            sums = [cgutils.alloca_once_value(builder, double(None)) for _ in range(count)]
            with cgutils.for_range(builder, last, first) as block:
                column = builder.load(builder.gep(columns, [block.index]))
                source = at(x, builder.sext(column, index), count * size, 0)
                entries = at(blocks, block.index, size * size, start)
                with cgutils.for_range(builder, index(size)) as mode:
                    place = builder.bitcast(at(entries, mode.index, size, 0), single.as_pointer())
                    values = builder.fpext(builder.load(place, align=4), double)
                    for copy, total in enumerate(sums):
                        factor = spread(builder.load(at(source, mode.index, 1, copy * size)))
                        term = builder.fmul(values, factor, flags=_FUSE)
                        builder.store(builder.fadd(builder.load(total), term, flags=_FUSE), total)
            for copy, total in enumerate(sums):
                old, new = (
                    builder.bitcast(
                        at(a, row, count * size, copy * size + start), double.as_pointer()
                    )
                    for a in (base, out)
                )
                kept = builder.fmul(spread(keep), builder.load(old, align=8))
                added = builder.fmul(spread(weight), builder.load(total), flags=_FUSE)
                builder.store(builder.fadd(kept, added, flags=_FUSE), new, align=8)
        return context.get_dummy_value()

    index, number = types.intp, types.float64
    arrays = columns, blocks, x, number, base, number, out
    return types.none(high, low, copies, index, index, index, *arrays), emit


@fast_jit
def _multiply(
    high: Tag, low: Tag, copies: Tag, starts: Ints, columns: Ints, blocks: Floats, x: Floats,
    weight: float, base: Floats, keep: float, out: Floats,
) -> None:  # fmt: skip
    for row in range(len(starts) - 1):
        first, last = get(starts, row), get(starts, row + 1)
        _row(high, low, copies, row, first, last, columns, blocks, x, weight, base, keep, out)


def _reading(array: Floats) -> Floats:
    view = np.ascontiguousarray(array).reshape(-1)
    view.flags.writeable = False
    return view


class Blocks:
    """Row ``r`` has the ``blocks[starts[r]:starts[r + 1]]``, in those ``columns``.

    By default each row has one block, on the diagonal. A vector is (cells, ``copies``, block size).
    """

    def __init__(
        self, blocks: Floats, copies: int, starts: Ints | None = None, columns: Ints | None = None
    ) -> None:
        count, size = blocks.shape[:2]
        self._unit = 1.0
        if blocks.dtype != np.float32:  # SI units may pass the range of single precision
            self._unit = 2.0 ** np.frexp(np.abs(blocks).max(initial=0.0))[1]
            blocks = blocks / self._unit
        self._arguments = (
            *((0,) * (1 + digit) for digit in divmod(size, 32)),
            (0,) * copies,
            np.arange(count + 1) if starts is None else starts,
            (np.arange(count) if columns is None else columns).astype(np.int32),
            np.ascontiguousarray(blocks.swapaxes(1, 2), np.float32),
        )

    def multiply(
        self, x: Floats, out: Floats, weight: float = 1.0, base: Floats | None = None
    ) -> Floats:
        """Set ``out``, which is contiguous, to ``base`` plus ``weight`` times the product."""
        source = _reading(x)
        start = (source, 0.0) if base is None else (_reading(base), 1.0)
        _multiply(*self._arguments, source, weight * self._unit, *start, out.reshape(-1))
        return out
