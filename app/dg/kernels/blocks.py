"""A sparse matrix of dense blocks, times several vectors in one pass.

The blocks are stored in single precision, column by column, which halves the traffic that bounds
the speed. The arithmetic is in double precision, so the product is linear to that precision.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from app.dg.kernels.products import get, intrinsic
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit

Tag = tuple[int, ...]
_FUSE = ("contract", "nsz")
_LANES, _REGISTERS = (8, 24) if binding.get_host_cpu_features().get("avx512f") else (4, 12)


def _tiles(size: int, copies: int) -> list[tuple[int, int]]:
    """The first row and the height of each slice of a block whose sums fit in the registers."""
    most = _REGISTERS // copies * _LANES
    return [(start, min(most, size - start)) for start in range(0, size, most)]


@intrinsic
def _row(
    typing: Any, high: Any, low: Any, copies: Any, row: Any, first: Any, last: Any, columns: Any,
    blocks: Any, x: Any, weight: Any, base: Any, keep: Any, out: Any,
) -> Any:  # fmt: skip
    size, count = 32 * (len(high) - 1) + len(low) - 1, len(copies)
    lanes = 4 if size <= 4 else _LANES
    double, single = (ir.VectorType(kind, lanes) for kind in (ir.DoubleType(), ir.FloatType()))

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

        def pick(register: Any, chosen: Any) -> Any:
            mask = ir.VectorType(ir.IntType(32), len(chosen))(list(chosen))
            return builder.shuffle_vector(register, register, mask)

        def spread(number: Any, width: int = lanes) -> Any:
            return pick(builder.insert_element(double(None), number, index(0)), [0] * width)

        def load(pointer: Any, kind: Any) -> Any:
            return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=4)

        for start, height in _tiles(size, count):
            sums = {
                (copy, top): cgutils.alloca_once_value(builder, double(None))
                for copy in range(count)
                for top in range(0, height, lanes)
            }
            with cgutils.for_range(builder, last, first) as block:
                column = builder.load(builder.gep(columns, [block.index]))
                source = at(x, builder.sext(column, index), count * size, 0)
                entries = at(blocks, block.index, size * size, start * size)
                with cgutils.for_range(builder, index(size)) as mode:
                    for (copy, top), total in sums.items():
                        # The last register may run into the next column; those lanes are dropped.
                        values = load(at(entries, mode.index, height, top), single)
                        factor = spread(builder.load(at(source, mode.index, 1, copy * size)))
                        term = builder.fmul(builder.fpext(values, double), factor, flags=_FUSE)
                        builder.store(builder.fadd(builder.load(total), term, flags=_FUSE), total)
            for (copy, top), total in sums.items():
                width, offset = min(lanes, height - top), copy * size + start + top
                found = pick(builder.load(total), range(width))
                old, new = (at(array, row, count * size, offset) for array in (base, out))
                kept = builder.fmul(spread(keep, width), load(old, found.type))
                added = builder.fmul(spread(weight, width), found, flags=_FUSE)
                place = builder.bitcast(new, found.type.as_pointer())
                builder.store(builder.fadd(kept, added, flags=_FUSE), place, align=8)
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
        largest = max(blocks.max(initial=0.0), -blocks.min(initial=0.0))
        self._unit = 2.0 ** int(np.frexp(largest)[1])  # SI units may pass single precision's range
        entries = np.zeros(blocks.size + _LANES, np.float32)
        for start, height in _tiles(size, copies):
            tile = entries[: blocks.size].reshape(count, size, size)[:, start : start + height]
            part = blocks[:, start : start + height].swapaxes(1, 2)
            np.multiply(part, 1 / self._unit, out=tile.reshape(part.shape))
        self._arguments = (
            *((0,) * (1 + digit) for digit in divmod(size, 32)),
            (0,) * copies,
            np.arange(count + 1) if starts is None else starts,
            (np.arange(count) if columns is None else columns).astype(np.int32),
            entries,
        )

    def multiply(
        self, x: Floats, out: Floats, weight: float = 1.0, base: Floats | None = None
    ) -> Floats:
        """Set ``out``, which is contiguous, to ``base`` plus ``weight`` times the product."""
        source = _reading(x)
        start = (source, 0.0) if base is None else (_reading(base), 1.0)
        _multiply(*self._arguments, source, weight * self._unit, *start, out.reshape(-1))
        return out
