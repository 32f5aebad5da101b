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


class _QuadType(numba.types.Type):  # type: ignore[misc]
    pass


@register_model(_QuadType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _QuadType) -> None:
        super().__init__(manager, kind, _VECTOR)


_QUAD = _QuadType("quad")
_FLOATS = numba.float64[::1]


def _define(function: Any, result: Any, *given: Any) -> Callable[[Callable[..., Any]], None]:
    """The decorated function emits the code. It gets the builder and the arguments, an array as a pointer."""

    def typer(context: Any) -> Any:
        def of_all(*found: Any) -> Any:
            if _QUAD in given and _QUAD not in found:  # Users' policies add and multiply too.
                return None
            fits = len(found) == len(given) and all(map(context.can_convert, found, given))
            return result(*given) if fits else None

        return (lambda a: of_all(a), lambda a, b: of_all(a, b), lambda a, b, c: of_all(a, b, c))[
            len(given) - 1
        ]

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
    quad = _VECTOR(None)
    for lane in range(4):
        quad = builder.insert_element(quad, value, _LANE(lane))
    return quad


@_define(simd.load, _QUAD, _FLOATS, numba.int64)
def _load(builder: Any, values: Any, first: Any) -> Any:
    return builder.load(_address(builder, values, first), align=8)


@_define(simd.store, numba.none, _FLOATS, numba.int64, _QUAD)
def _store(builder: Any, values: Any, first: Any, quad: Any) -> None:
    builder.store(quad, _address(builder, values, first), align=8)


@_define(simd.higher, _QUAD, _QUAD, _QUAD)
def _higher(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


@_define(simd.lanes, numba.types.UniTuple(numba.float64, 4), _QUAD)
def _lanes(builder: Any, quad: Any) -> Any:
    numbers = ir.ArrayType(ir.DoubleType(), 4)(None)
    for lane in range(4):
        numbers = builder.insert_value(numbers, builder.extract_element(quad, _LANE(lane)), lane)
    return numbers


@_define(simd.which_reach, numba.int64, _QUAD, numba.float64)
def _which_reach(builder: Any, quad: Any, least: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">=", quad, _spread(builder, least)), ir.IntType(4))
    return builder.zext(bits, ir.IntType(64))


_define(simd.count_bits, numba.int64, numba.int64)(lambda builder, bits: builder.ctpop(bits))
_define(simd.four_of, _QUAD, numba.float64)(_spread)
_define(operator.add, _QUAD, _QUAD, _QUAD)(ir.IRBuilder.fadd)
_define(operator.sub, _QUAD, _QUAD, _QUAD)(ir.IRBuilder.fsub)
_define(operator.mul, _QUAD, _QUAD, _QUAD)(ir.IRBuilder.fmul)
