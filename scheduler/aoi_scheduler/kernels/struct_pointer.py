"""Hands a named tuple of arrays to a kernel as one pointer.

Numba would pass each array as seven numbers, so that a workspace took hundreds, at every call. Here the tuple
is written once into a row of 64-bit words. A field is read from there where it is used.
"""

import ctypes
import operator
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox

_WORD = ir.IntType(64)


class StructPointer(numba.types.Type):  # type: ignore[misc]
    """Numba's type for such a pointer. `fields` has the name, the type and the first word of each field."""

    def __init__(self, name: str, fields: tuple[tuple[str, Any, int], ...]) -> None:
        self.fields = fields
        listed = ", ".join(f"{field}: {kind}" for field, kind, _ in fields)
        super().__init__(f"{name}({listed})")

    def field(self, name: str) -> tuple[Any, int]:
        """Give a field's type and first word. The type is None if there is no such field."""
        for field, kind, word in self.fields:
            if field == name:
                return kind, word
        return None, 0


_struct_pointer = cache(StructPointer)
_ARRAY_TYPES: dict[object, Any] = {}


def _type_of(value: Any) -> Any:
    """Give Numba's type for a value. Those of arrays are kept: each takes 30 µs, and a run has hundreds."""
    if not isinstance(value, np.ndarray):
        return numba.typeof(value)
    key = value.dtype, value.ndim, value.flags.num
    if key not in _ARRAY_TYPES:
        _ARRAY_TYPES[key] = numba.typeof(value)
    return _ARRAY_TYPES[key]


@cache
def _record_type(struct: Any) -> Any:
    return numba.from_dtype(np.dtype(struct))


def _lay_out(value: Any, words: list[int]) -> Any:
    """Append the value's words, and give its type."""
    if isinstance(value, ctypes.Structure):
        words.append(ctypes.addressof(value))
        return _record_type(type(value))
    if isinstance(value, ctypes.Array):
        words += (ctypes.addressof(value), len(value), ctypes.sizeof(value._type_))
        struct: Any = value._type_
        return _record_type(struct)[::1]
    if isinstance(value, np.ndarray):
        words += (value.ctypes.data, *value.shape, *value.strides)
    elif hasattr(value, "_fields"):
        fields = []
        first = len(words)
        for name, item in zip(value._fields, value, strict=True):
            offset = len(words) - first
            fields.append((name, _lay_out(item, words), offset))
        return _struct_pointer(type(value).__name__, tuple(fields))
    elif isinstance(value, bool | np.bool):
        words.append(int(value))
        return numba.boolean
    elif isinstance(value, float):
        words.append(int(np.float64(value).view(np.int64)))
        return numba.float64
    else:
        words.append(operator.index(value))
        return numba.int64
    return _type_of(value)


def as_argument(value: Any) -> tuple[Any, Any, Any]:
    """Give an argument's type, what to pass for it, and what must be kept for as long as that is used."""
    if not hasattr(value, "_fields"):
        return _type_of(value), value, value
    words: list[int] = []
    kind = _lay_out(value, words)
    row = np.array(words, dtype=np.int64)
    return kind, row.ctypes.data, (row, value)


@register_model(StructPointer)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: StructPointer) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(StructPointer)  # type: ignore[untyped-decorator]
def _unbox(kind: StructPointer, address: Any, c: Any) -> Any:
    return NativeValue(c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = StructPointer

    def generic_resolve(self, kind: StructPointer, name: str) -> Any:
        return kind.field(name)[0]


@lower_getattr_generic(StructPointer)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, owner: StructPointer, row: Any, name: str) -> Any:
    kind, first = owner.field(name)

    def word(number: int) -> Any:
        """Read a word of the field. The row never changes, so the optimiser may hoist that out of loops."""
        address = builder.gep(row, [_WORD(first + number)], inbounds=True)
        loaded = builder.load(address)
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(kind, StructPointer):
        return builder.gep(row, [_WORD(first)], inbounds=True)
    if isinstance(kind, numba.types.Record):
        return builder.inttoptr(word(0), context.get_value_type(kind))
    if kind == numba.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    if not isinstance(kind, numba.types.Array):
        return context.cast(builder, word(0), numba.int64, kind)
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(word(0), array.data.type),
        shape=[word(1 + axis) for axis in range(kind.ndim)],
        strides=[word(1 + kind.ndim + axis) for axis in range(kind.ndim)],
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return array._getvalue()  # noqa: SLF001
