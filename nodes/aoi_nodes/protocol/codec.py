"""Plain values to msgpack and back.

msgspec does the work. It refuses two things that a scenario may hold, so those are seen to here: text that is
not UTF-8, and whole numbers beyond 64 bits.
"""

import io
import struct
from collections.abc import Iterator
from typing import IO, Any

import msgspec

ODD_BYTES = "surrogateescape"
"""The bytes of a path that is not UTF-8 travel as they are."""

_LENGTH = struct.Struct(">I")
_STR_32 = b"\xdb"
_ARRAY_32 = b"\xdd"
_FIXSTR = range(0xA0, 0xC0)
_FIXMAP = range(0x80, 0x90)
_TEXT_HEADERS = dict.fromkeys(_FIXSTR, 1) | {0xD9: 2, 0xDA: 3, 0xDB: 5}
"""The size of a text's header, by its first byte."""
_MAP_HEADERS = dict.fromkeys(_FIXMAP, 1) | {0xDE: 3, 0xDF: 5}
"""The size of a map's header, by its first byte."""
_LEAST_INT = -(2**63)
_MOST_INT = 2**64 - 1


class _Text:
    """A stand-in for text that may not be UTF-8, also as the key of a map."""

    def __init__(self, text: str) -> None:
        self.text = text


def _spelt_out(value: Any) -> Any:
    """Give a copy of a value that msgspec can encode. A scenario reads a huge number from text alike."""
    if isinstance(value, msgspec.Struct):
        tag = value.__struct_config__.tag
        fields = msgspec.structs.astuple(value)
        return _spelt_out((tag, *fields))
    if isinstance(value, dict):
        return {_spelt_out(key): _spelt_out(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_spelt_out, value))
    if isinstance(value, str):
        return _Text(value)
    if isinstance(value, bytes):  # msgspec takes no subclass, such as the pickle of a user's policy.
        return bytes(value)
    if isinstance(value, float):
        return float(value)
    if isinstance(value, int) and not _LEAST_INT <= value <= _MOST_INT:
        return str(value)
    return value


def _encode_text(value: object) -> msgspec.Raw:
    if not isinstance(value, _Text):
        raise TypeError(f"cannot send a {type(value).__name__}")
    content = value.text.encode(errors=ODD_BYTES)
    return msgspec.Raw(_STR_32 + _LENGTH.pack(len(content)) + content)


_encode = msgspec.msgpack.Encoder(enc_hook=_encode_text).encode
_decode = msgspec.msgpack.Decoder().decode
_check_structure = msgspec.msgpack.Decoder(msgspec.Raw).decode
_split_array = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


def to_msgpack(value: object) -> bytes:
    """Encode plain values and messages."""
    try:
        return _encode(value)
    except (TypeError, OverflowError, UnicodeError):
        return _encode(_spelt_out(value))


def from_msgpack(packed: bytes) -> Any:
    """Decode plain values. Whatever holds text that is not UTF-8 is taken apart, down to that text."""
    try:
        return _decode(packed)
    except (UnicodeDecodeError, msgspec.DecodeError):  # Releases of msgspec differ in which they raise.
        _check_structure(packed)
    first = packed[0]
    if first in _TEXT_HEADERS:
        return packed[_TEXT_HEADERS[first] :].decode(errors=ODD_BYTES)
    if first not in _MAP_HEADERS:
        return [from_msgpack(bytes(item)) for item in _split_array(packed)]
    # The body of a map is that of an array of its keys and values in turn.
    header_size = _MAP_HEADERS[first]
    pairs = int.from_bytes(packed[1:header_size])
    if first in _FIXMAP:  # Its first byte holds the count.
        pairs = first - _FIXMAP.start
    array_header = _ARRAY_32 + _LENGTH.pack(2 * pairs)
    items = from_msgpack(array_header + packed[header_size:])
    return dict(zip(items[::2], items[1::2], strict=True))


def write_item(pipe: IO[bytes], value: object) -> None:
    """Send a value to the `read_items` at a pipe's other end."""
    packed = to_msgpack(value)
    pipe.write(_LENGTH.pack(len(packed)) + packed)
    pipe.flush()


def read_items(pipe: IO[bytes]) -> Iterator[Any]:
    """Yield the values that come whole through an unbuffered pipe, until it ends."""
    reader = io.BufferedReader(pipe)  # type: ignore[type-var]
    while len(header := reader.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        packed = reader.read(length)
        if len(packed) < length:
            return
        yield from_msgpack(packed)
