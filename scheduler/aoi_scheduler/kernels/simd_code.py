"""Teaches Numba the functions of `quads`, as LLVM's vector instructions."""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import lower_builtin, models, register_model, type_callable

from aoi_scheduler.kernels import simd

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANE = ir.IntType(32)


class _Simd4Type(numba.types.Type):  # type: ignore[misc]
    pass


@register_model(_Simd4Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Simd4Type) -> None:
        super().__init__(manager, kind, _VECTOR)


_SIMD4 = _Simd4Type("simd4")
_FLOATS = numba.float64[::1]


def _define(function: Any, result: Any, *given: Any) -> Callable[[Callable[..., Any]], None]:
    """Compile `function` by the decorated one, which gets a builder and the arguments, arrays as pointers."""

    def typer(context: Any) -> Any:
        def of_all(*found: Any) -> Any:
            if _SIMD4 in given and _SIMD4 not in found:  # Users' policies add and multiply too.
                return None
            if len(found) != len(given):
                return None
            fits = all(map(context.can_convert, found, given))
            return result(*given) if fits else None

        by_count = {  # Numba reads the signature, so it must name each argument.
            1: lambda a: of_all(a),
            2: lambda a, b: of_all(a, b),
            3: lambda a, b, c: of_all(a, b, c),
        }
        return by_count[len(given)]

    def decorate(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = [
                context.make_array(kind)(context, builder, value).data if kind == _FLOATS else value
                for kind, value in zip(given, values, strict=True)
            ]
            emitted = emit(builder, *arguments)
            return context.get_dummy_value() if result == numba.none else emitted

        type_callable(function)(typer)
        lower_builtin(function, *given)(lower)

    return decorate


def _address(builder: Any, values: Any, first: Any) -> Any:
    return builder.bitcast(builder.gep(values, [first], inbounds=True), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    vector = _VECTOR(None)
    for lane in range(4):
        vector = builder.insert_element(vector, value, _LANE(lane))
    return vector


@_define(simd.load, _SIMD4, _FLOATS, numba.int64)
def _load(builder: Any, values: Any, first: Any) -> Any:
    return builder.load(_address(builder, values, first), align=8)


@_define(simd.store, numba.none, _FLOATS, numba.int64, _SIMD4)
def _store(builder: Any, values: Any, first: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, values, first), align=8)


@_define(simd.higher, _SIMD4, _SIMD4, _SIMD4)
def _higher(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


@_define(simd.lanes, numba.types.UniTuple(numba.float64, 4), _SIMD4)
def _lanes(builder: Any, vector: Any) -> Any:
    numbers = ir.ArrayType(ir.DoubleType(), 4)(None)
    for lane in range(4):
        numbers = builder.insert_value(numbers, builder.extract_element(vector, _LANE(lane)), lane)
    return numbers


@_define(simd.which_reach, numba.int64, _SIMD4, numba.float64)
def _which_reach(builder: Any, vector: Any, least: Any) -> Any:
    reaches = builder.fcmp_ordered(">=", vector, _spread(builder, least))
    bits = builder.bitcast(reaches, ir.IntType(4))
    return builder.zext(bits, ir.IntType(64))


_define(simd.count_bits, numba.int64, numba.int64)(lambda builder, bits: builder.ctpop(bits))
_define(simd.four_of, _SIMD4, numba.float64)(_spread)
_define(operator.add, _SIMD4, _SIMD4, _SIMD4)(ir.IRBuilder.fadd)
_define(operator.sub, _SIMD4, _SIMD4, _SIMD4)(ir.IRBuilder.fsub)
_define(operator.mul, _SIMD4, _SIMD4, _SIMD4)(ir.IRBuilder.fmul)
