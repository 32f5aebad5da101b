"""Messages to bytes and back: a packet is the msgpack array [version, [type, field, ...], ...].

msgspec does that quickly, and checks every field. It refuses text that is not UTF-8 and very large numbers,
so whatever it refuses gets a second try with msgpack.
"""

from typing import Any, Literal

import msgpack
import msgspec

from aoi_nodes.protocol.messages import Message

VERSION = 1
MAX_PACKET = 1 << 20
"""The most bytes that a source, a sensor or a stranger may send at once."""
MAX_TRUSTED_PACKET = 1 << 27
"""The same for the coordinator and the scheduler, which exchange the whole scenario."""
ODD_BYTES = "surrogateescape"
"""The bytes of a path that is not UTF-8 travel as they are."""


class BadPacket(ValueError):
    """The bytes are not a packet of this protocol."""


class WrongVersion(BadPacket):
    def __init__(self, version: int) -> None:
        super().__init__(
            f"the two ends speak wire protocol versions {version} and {VERSION}; "
            "install the same release of aoi-testbed on every host"
        )


_pack_quickly = msgspec.msgpack.Encoder().encode
_unpack_quickly = msgspec.msgpack.Decoder(list[Literal[1] | Message]).decode


def _plain(value: object) -> object:
    """A scenario may hold a whole number beyond msgpack's 64 bits, and reads it from text alike."""
    if isinstance(value, Message):
        return (type(value).__name__, *msgspec.structs.astuple(value))
    if isinstance(value, int):
        return str(value)
    raise TypeError(f"cannot send a {type(value).__name__}")


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_plain, unicode_errors=ODD_BYTES)
    return packed


def encode(*messages: Message) -> bytes:
    try:
        return _pack_quickly((VERSION, *messages))
    except (TypeError, OverflowError, UnicodeError):
        return pack((VERSION, *messages))


def decode(packet: bytes, limit: int = MAX_PACKET) -> list[Message]:
    """The packet's messages, with the type of every field checked. Fields past the known ones are skipped."""
    if len(packet) > limit:
        raise BadPacket(f"a packet of {len(packet)} bytes is too large")
    try:
        messages: list[Any] = _unpack_quickly(packet)
    except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
        return _decode_slowly(packet)
    if len(messages) > 1 and messages.pop(0) == VERSION and VERSION not in messages:
        return messages
    return _decode_slowly(packet)


def _decode_slowly(packet: bytes) -> list[Message]:
    try:
        version, *bodies = msgpack.unpackb(packet, unicode_errors=ODD_BYTES)
        if type(version) is not int or not bodies:
            raise BadPacket("no version or no message")
        if version != VERSION:
            raise WrongVersion(version)
        return msgspec.convert(bodies, list[Message], builtin_types=(bytes,))
    except BadPacket:
        raise
    except (ValueError, TypeError, msgspec.DecodeError, msgpack.UnpackException) as error:
        raise BadPacket("not a packet") from error
