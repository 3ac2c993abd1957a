"""Small matrices times the modes of all tensor rows at once, for compiled code.

The rows of a tensor, or the components of a velocity, are the lanes of one vector register: two in
2D, and four in 3D, of which one is idle. The dimension and the degree are the lengths of the tuples
``d`` and ``p``. As part of a type they are known at compile time, so the sums stay in registers and
the zeros of a hierarchical basis are skipped. Indices count numbers from the start of a
C-contiguous array, and are not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from app.dg.basis.modes import mode_count

intrinsic: Any = extending.intrinsic
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_FUSE = ("contract", "nsz")

Pattern = Callable[[int, int], tuple[int, list[tuple[int, int, int]]]]
"""Takes d and p. Gives the length of a matrix's rows, and for each run of rows its first, its
last + 1, and how many entries of a row may be other than zero."""


def _traces(low: int, high: int) -> Pattern:
    """The modes of degree ``low`` to p + ``high``; one of degree g has a trace of degree g."""

    def pattern(d: int, p: int) -> tuple[int, list[tuple[int, int, int]]]:
        degrees = range(p + low if low else 0, p + high + 1)
        before = mode_count(degrees[0] - 1, d)
        return mode_count(p, d - 1), [
            (mode_count(g - 1, d) - before, mode_count(g, d) - before, mode_count(min(g, p), d - 1))
            for g in degrees
        ]

    return pattern


def _gradient(d: int, p: int) -> tuple[int, list[tuple[int, int, int]]]:
    return mode_count(p - 1, d), [
        (d * mode_count(g - 1, d), d * mode_count(g, d), mode_count(g - 1, d))
        for g in range(1, p + 1)
    ]


def _recovery(d: int, p: int) -> tuple[int, list[tuple[int, int, int]]]:
    """As many of the velocity's modes as there are of degree p and p + 1."""
    count = mode_count(p + 1, d)
    return count, [(0, d * mode_count(p, d), count - mode_count(p - 1, d))]


class _Emitter:
    """Arithmetic on registers, and access to the arrays among an intrinsic's arguments."""

    def __init__(self, context: Any, builder: Any, signature: Any, given: Any) -> None:
        self.builder, self._given = builder, given
        self.lanes = 2 * len(signature.args[0]) - 2
        self.register = ir.VectorType(_DOUBLE, self.lanes)
        self._data = {
            k: context.make_array(kind)(context, builder, given[k]).data
            for k, kind in enumerate(signature.args)
            if isinstance(kind, types.Array)
        }

    def address(self, argument: int, row: Any, stride: int, offset: int, kind: Any) -> Any:
        """In an array, which is followed by its start, the place ``row * stride + offset``."""
        builder, start = self.builder, self._given[argument + 1]
        index = builder.add(builder.mul(row, start.type(stride)), start.type(offset))
        pointer = builder.gep(self._data[argument], [builder.add(start, index)])
        return builder.bitcast(pointer, kind.as_pointer())

    def spread(self, number: Any) -> Any:
        first = self.builder.insert_element(self.register(None), number, _INT(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INT, self.lanes)(None))

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _product(pattern: Pattern, columns: bool, transpose: bool) -> Any:
    """Emit ``values[k] += Σ matrix[m, k] t[m]``, or with ``transpose`` its adjoint.

    With ``columns``, t[m] is the tensor ``modes[m]`` applied to the vector ``factors``. Without,
    it is ``modes[m]`` times ``factors[0]`` where m < ``split``, and else times ``factors[1]``.
    """

    def product(
        typing: Any, d: Any, p: Any, matrix: Any, at: Any, modes: Any, first: Any, values: Any,
        slot: Any, factors: Any, split: Any,
    ) -> Any:  # fmt: skip
        stride, groups = pattern(len(d), len(p))
        width, most = len(d) if columns else 1, max(count for _, _, count in groups)

        def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            code, index = _Emitter(context, builder, signature, given), given[3].type
            register, lanes = code.register, code.lanes
            scales = [code.spread(builder.extract_value(given[8], k)) for k in range(3)]
            slots = [code.address(6, index(k), lanes, 0, register) for k in range(most)]
            sums = [cgutils.alloca_once_value(builder, builder.load(s, align=8)) for s in slots]
            for low, high, count in groups:
                with cgutils.for_range(builder, index(high), index(low)) as loop:
                    m, weights = loop.index, scales[:width]
                    if not columns:
                        is_low = builder.icmp_signed("<", m, given[9])
                        weights = [builder.select(is_low, scales[0], scales[1])]
                    places = [
                        code.address(4, m, width * lanes, c * lanes, register) for c in range(width)
                    ]
                    entries = [
                        code.spread(builder.load(code.address(2, m, stride, k, _DOUBLE)))
                        for k in range(count)
                    ]
                    cell = list(zip(weights, places, strict=True))
                    face = list(zip(entries, sums, strict=False))
                    total = register(None)
                    for weight, place in face if transpose else cell:
                        total = code.fused(weight, builder.load(place, align=8), total)
                    for weight, place in cell if transpose else face:
                        updated = code.fused(weight, total, builder.load(place, align=8))
                        builder.store(updated, place, align=8)
            if not transpose:
                for total, place in zip(sums, slots, strict=True):
                    builder.store(builder.load(total), place, align=8)
            return context.get_dummy_value()

        index, numbers = types.intp, types.UniTuple(types.float64, 3)
        return types.none(d, p, matrix, index, modes, index, values, index, numbers, index), emit

    return intrinsic(product)


normal_trace, test_normal_trace = (_product(_traces(0, 0), True, back) for back in (False, True))
lower_trace, test_lower_trace = (_product(_traces(0, -1), False, back) for back in (False, True))
whole_trace = _product(_traces(0, 0), False, False)
top_trace = _product(_traces(1, 1), False, False)
divergence, test_divergence = (_product(_gradient, False, back) for back in (False, True))
recover_high = _product(_recovery, False, False)


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    """The number at a flat index."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, given[0]).data
        return builder.load(builder.gep(data, [given[1]]))

    return array.dtype(array, types.intp), emit


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the number at a flat index."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, given[0]).data
        builder.store(given[2], builder.gep(data, [given[1]]))
        return context.get_dummy_value()

    return types.none(array, types.intp, types.float64), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for a cache line that will be needed soon. An index past the end is harmless."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, given[0]).data
        pointer = builder.bitcast(builder.gep(data, [given[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


@intrinsic
def sizes(typing: Any, d: Any, p: Any) -> Any:
    """Constants: the lanes, the modes up to the degrees p - 1, p and p + 1, and a face's modes."""
    counts = [mode_count(len(p) + k, len(d)) for k in (-1, 0, 1)]
    numbers, kind = [2 * len(d) - 2, *counts, mode_count(len(p), len(d) - 1)], types.intp

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        constants = [context.get_constant(kind, number) for number in numbers]
        return context.make_tuple(builder, signature.return_type, constants)

    return types.UniTuple(kind, 5)(d, p), emit
