"""Reads a message's fields as other languages' msgpack libraries write them.

Only what can have a single meaning is accepted. So a `bin` is no list of numbers, whose width we could only
guess, and a number is no list of one, since it might be a count.
"""

import reprlib
from contextlib import suppress
from functools import cache
from typing import Any

from msgspec import inspect
from msgspec.msgpack import Ext

from aoi_nodes.protocol.codec import ODD_BYTES
from aoi_nodes.protocol.messages import Message, tag_of

_UNDEFINED = Ext(0, b"\0")
"""Some of JavaScript's libraries send this for `undefined`."""
_MOST_EXACT = 2**53
"""A larger float may be a whole number that has been rounded."""
_NAMES = {
    inspect.IntType: "int",
    inspect.FloatType: "float",
    inspect.BoolType: "bool",
    inspect.StrType: "str",
    inspect.BytesType: "bin",
    inspect.DictType: "map",
}


class BadField(ValueError):
    """A field is missing or cannot be read. The text names the message, the field and the reason."""


@cache
def fields_of(kind: type[Message]) -> tuple[inspect.Field, ...]:
    """Give the name, type and default of each of a message's fields."""
    described = inspect.type_info(kind)
    assert isinstance(described, inspect.StructType)
    return described.fields


def type_name(expected: inspect.Type) -> str:
    """Give a field's type as the protocol's page writes it."""
    if isinstance(expected, inspect.UnionType):
        return type_name(expected.types[0])
    if isinstance(expected, inspect.ListType):
        return f"[{type_name(expected.item_type)}]"
    return _NAMES[type(expected)]


def read_message(kind: type[Message], values: list[Any]) -> Message:
    """Make a message from its fields' values. Further values are skipped, and nil stands for a default."""
    arguments = {}
    for place, field in enumerate(fields_of(kind)):
        if field.required and place >= len(values):
            raise BadField(f"a {tag_of(kind)} that lacks its field '{field.name}'")
        value = values[place] if place < len(values) else None
        if value == _UNDEFINED:
            value = None
        if value is None and not field.required:
            continue
        try:
            arguments[field.name] = _read(value, field.type)
        except ValueError as error:
            shown = "nil" if value is None else reprlib.repr(value)
            wanted = error if isinstance(error, _OutOfRange) else f"of type {type_name(field.type)}"
            field_name = f"a {tag_of(kind)} whose '{field.name}'"
            raise BadField(f"{field_name} is {shown}, and not {wanted}") from None
    return kind(**arguments)


class _OutOfRange(ValueError):
    """A number lies outside its field's range, which the text gives."""


def _read(value: Any, expected: inspect.Type) -> Any:
    """Give the value in the expected type, or raise ValueError."""
    is_empty = value in (None, [], {}, "", b"")
    match expected, value:
        case inspect.UnionType(types=(first, _)), _:
            return _read(value, first)
        case inspect.BoolType(), 0 | 1:
            return bool(value)
        case _, bool():
            pass
        case inspect.IntType(), int():
            return value
        case inspect.IntType(), float() if value.is_integer() and abs(value) <= _MOST_EXACT:
            return int(value)
        case inspect.FloatType(ge=least, lt=limit), int() | float():
            if least is not None and limit is not None and not least <= value < limit:
                raise _OutOfRange(f"at least {least:g} and below {limit:g}")
            return float(value)
        case inspect.StrType(), str() | bytes() | None:
            return value.decode(errors=ODD_BYTES) if isinstance(value, bytes) else value or ""
        case inspect.BytesType(), str():
            return value.encode(errors=ODD_BYTES)
        case inspect.BytesType(), bytes() | list() | None:
            with suppress(TypeError):
                return bytes(value or b"")
        case inspect.ListType(item_type=item_type), _ if is_empty or isinstance(value, list):
            return [_read(item, item_type) for item in value or ()]
        case inspect.DictType(key_type=key_type), _ if is_empty or isinstance(value, dict):
            return {_read(key, key_type): item for key, item in (value or {}).items()}
    raise ValueError
