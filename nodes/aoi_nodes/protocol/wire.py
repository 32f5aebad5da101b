"""Messages to bytes and back: a packet is the msgpack array [version, [tag, field, ...], ...].

A packet that is written as we write it is decoded and checked in one quick step. Any other is read message by
message, so that one bad message costs no good one, and so that we can say what is wrong with it.
"""

import reprlib
from collections.abc import Callable
from typing import Any, Literal, get_args

import msgspec

from aoi_nodes.protocol.codec import from_msgpack, to_msgpack
from aoi_nodes.protocol.fields import BadField, read_message
from aoi_nodes.protocol.messages import Message, tag_of

VERSION = 1
MAX_PACKET = 1 << 20
"""The most bytes that a source, a sensor or a stranger may send at once."""
MAX_TRUSTED_PACKET = 1 << 27
"""The most bytes that the coordinator or the scheduler may send at once. They exchange the whole scenario."""

_KINDS = {tag_of(kind): kind for kind in get_args(Message)}
_UNREADABLE = (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError)
_decode_quickly = msgspec.msgpack.Decoder(list[Literal[1] | Message]).decode


class BadPacket(ValueError):
    """A packet, or the message in it with this `tag`, is refused. The text says what it was, and why."""

    def __init__(self, what: str, tag: str = "") -> None:
        super().__init__(what)
        self.tag = tag


class WrongVersion(BadPacket):
    """The other end speaks another version of the wire protocol."""

    def __init__(self, version: float) -> None:
        super().__init__(
            f"the two ends speak wire protocol versions {version:g} and {VERSION}; "
            "install the same release of aoi-testbed on every host"
        )


Refuse = Callable[[BadPacket], None]


def encode(*messages: Message) -> bytes:
    """Make one packet of the messages."""
    return to_msgpack((VERSION, *messages))


def decode(packet: bytes, limit: int = MAX_PACKET, refuse: Refuse | None = None) -> list[Message]:
    """Give the packet's messages, with the type of every field checked.

    A bad message is handed to `refuse` and left out. Without that it is raised, as a bad packet always is.
    """
    if len(packet) > limit:
        raise BadPacket(f"a packet of {len(packet):,} bytes, where {limit:,} are allowed")
    try:
        messages: list[Any] = _decode_quickly(packet)
    except _UNREADABLE:
        return _decode_one_by_one(packet, refuse)
    if len(messages) > 1 and messages.pop(0) == VERSION and VERSION not in messages:
        return messages
    return _decode_one_by_one(packet, refuse)


def _decode_one_by_one(packet: bytes, refuse: Refuse | None) -> list[Message]:
    messages = []
    for body in _bodies(packet):
        try:
            messages.append(_read_body(body))
        except BadPacket as error:
            if refuse is None:
                raise
            refuse(error)
    return messages


def _bodies(packet: bytes) -> list[Any]:
    try:
        items = from_msgpack(packet)
    except _UNREADABLE as error:
        raise BadPacket(f"a frame that is not one msgpack value ({error})") from error
    has_messages = isinstance(items, list) and len(items) >= 2
    if not has_messages or type(items[0]) not in (int, float):
        raise BadPacket(f"the packet {reprlib.repr(items)}, which is not [{VERSION}, message, ...]")
    if items[0] != VERSION:
        raise WrongVersion(items[0])
    return list(items[1:])


def _read_body(body: Any) -> Message:
    first = body[0] if isinstance(body, list) and body else None
    if not isinstance(first, str | bytes):
        raise BadPacket(f"the message {reprlib.repr(body)}, which is not [name, field, ...]")
    name, *values = body
    tag = name.decode(errors="replace") if isinstance(name, bytes) else name
    if tag not in _KINDS:
        raise BadPacket(f"a message with the unknown name {reprlib.repr(tag)}")
    try:
        return read_message(_KINDS[tag], values)
    except BadField as error:
        raise BadPacket(str(error), tag) from None
