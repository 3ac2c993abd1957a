"""A 2 x 2 tensor in one vector register, for compiled code.

The four lanes are the components (11, 12, 21, 22), so one instruction serves both tensor rows at
any degree. Indices count numbers from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_LANES = ir.VectorType(_DOUBLE, 4)
_FUSE = ("contract", "nsz")


class _TensorType(types.Type):
    pass


tensor = _TensorType(name="polystokes_tensor")


@register_model(_TensorType)
class _TensorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LANES)


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(
        builder.gep(data, [values[1]]), ir.VectorType(_DOUBLE, width).as_pointer()
    )


def _pick(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT, 4), lanes))


def _loader(width: int) -> Any:
    def load(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            loaded = builder.load(_address(context, builder, signature, values, width), align=8)
            return _pick(builder, loaded, [lane % width for lane in range(4)])

        return tensor(array, types.intp), emit

    return intrinsic(load)


def _shuffler(lanes: list[int]) -> Any:
    def shuffle(typing: Any, value: Any) -> Any:
        return tensor(tensor), lambda _, builder, __, values: _pick(builder, values[0], lanes)

    return intrinsic(shuffle)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=_FUSE)

        return tensor(tensor, tensor), emit

    @overload(symbol)
    def on_tensors(a, b):  # type: ignore[no-untyped-def]  # must match the lambda's signature
        return (lambda a, b: operation(a, b)) if a == tensor and b == tensor else None


load_scalar = _loader(1)
"""(a, a, a, a) from one number."""
load_row = _loader(2)
"""(a, b, a, b) from two."""
load = _loader(4)
swap_columns = _shuffler([1, 0, 3, 2])
reverse = _shuffler([3, 2, 1, 0])
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, 4), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, tensor), emit


@intrinsic
def pack(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(_LANES, None)
        for lane, value in enumerate(values):
            result = builder.insert_element(result, value, _INT(lane))
        return result

    return tensor(*4 * [types.float64]), emit


@intrinsic
def gather(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """The four numbers that lie ``stride`` apart."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(_LANES, None)
        for lane, address in enumerate(_strided(context, builder, signature, values)):
            result = builder.insert_element(result, builder.load(address), _INT(lane))
        return result

    return tensor(array, types.intp, types.intp), emit


@intrinsic
def scatter(typing: Any, array: Any, index: Any, stride: Any, value: Any) -> Any:
    """The inverse of ``gather``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for lane, address in enumerate(_strided(context, builder, signature, values)):
            builder.store(builder.extract_element(values[3], _INT(lane)), address)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, tensor), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for a cache line that will be needed soon. An index past the end is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(
            _address(context, builder, signature, values, 1), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


def _strided(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    addresses = [builder.gep(data, [values[1]])]
    for _ in range(3):
        addresses.append(builder.gep(addresses[-1], [values[2]]))
    return addresses


def _trace_product(transpose: bool) -> Any:
    """Emit a product with a trace matrix, fully unrolled so that its sums stay in registers.

    The arguments are (p, matrix, start, stride, modes, start, values, start). The degree is the
    length of the tuple p. Row k of the matrix is zero for the cell modes of degree below k.
    """

    def product(
        typing: Any,
        p: Any,
        matrix: Any,
        at: Any,
        stride: Any,
        modes: Any,
        first: Any,
        values: Any,
        slot: Any,
    ) -> Any:
        def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            def address(argument: int, offset: Any, width: int) -> Any:
                array = context.make_array(signature.args[argument])(
                    context, builder, given[argument]
                )
                pointer = builder.gep(array.data, [builder.add(given[argument + 1], offset)])
                return builder.bitcast(pointer, ir.VectorType(_DOUBLE, width).as_pointer())

            index, order = given[2].type, len(p) + 1
            slots = [address(6, index(4 * k), 4) for k in range(order)]
            face = [
                builder.load(slot, align=8) if transpose else ir.Constant(_LANES, None)
                for slot in slots
            ]
            degrees = [degree for degree in range(order) for _ in range(degree + 1)]
            for m, degree in enumerate(degrees):
                place = address(4, index(4 * m), 4)
                mode = builder.load(place, align=8)
                for k in range(degree + 1):
                    offset = builder.add(builder.mul(given[3], index(k)), index(m))
                    entry = _pick(builder, builder.load(address(1, offset, 1), align=8), [0] * 4)
                    if transpose:
                        mode = builder.fadd(
                            mode, builder.fmul(entry, face[k], flags=_FUSE), flags=_FUSE
                        )
                    else:
                        face[k] = builder.fadd(
                            face[k], builder.fmul(entry, mode, flags=_FUSE), flags=_FUSE
                        )
                if transpose:
                    builder.store(mode, place, align=8)
            if not transpose:
                for value, slot in zip(face, slots, strict=True):
                    builder.store(value, slot, align=8)
            return context.get_dummy_value()

        return types.none(
            p, matrix, types.intp, types.intp, modes, types.intp, values, types.intp
        ), emit

    return intrinsic(product)


to_face = _trace_product(transpose=False)
"""Set the face ``values`` to the trace of the cell's ``modes``."""
from_face = _trace_product(transpose=True)
"""Add the face ``values``, tested with the trace of each mode, to the cell's ``modes``."""
