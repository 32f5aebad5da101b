"""Messages to bytes and back: a packet is the msgpack array [version, [type, field, ...], ...]."""

import threading
from functools import lru_cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import msgpack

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


class _Shape(NamedTuple):
    """What remains to be checked of a message, once the types of its fields are known to be right."""

    kind: Any
    length: int  # of the known fields that it has
    defaults: tuple[Any, ...]  # for those that it leaves out
    numbers: tuple[int, ...]  # the places of durations and shares
    lists: tuple[tuple[int, frozenset[type]], ...]  # the place of each, and the types that it may hold


_NAMES = {kind: kind.__name__ for kind in get_args(Message)}
_KINDS = {name: kind for kind, name in _NAMES.items()}
_MOST_FIELDS = max(len(kind._fields) for kind in _NAMES)


@lru_cache(maxsize=256)
def _shape(name: str, *types: type) -> _Shape:
    """Nearly all packets of a run have the same few shapes, so each is checked only once."""
    kind, numbers, lists = _KINDS[name], [], []
    for place, (hint, given) in enumerate(zip(kind.__annotations__.values(), types, strict=False)):
        if isinstance(hint, UnionType):
            hint = NoneType if given is NoneType else get_args(hint)[0]
        if hint is float and given in (float, int):
            numbers.append(place)
        elif given is not (get_origin(hint) or hint):
            raise BadPacket(f"a field of {name} has the wrong type")
        elif given is list:
            lists.append((place, frozenset(get_args(hint))))
    defaults = tuple(kind._field_defaults[field] for field in kind._fields[len(types) :])
    return _Shape(kind, len(kind._fields) - len(defaults), defaults, tuple(numbers), tuple(lists))


def _as_digits(value: object) -> str:
    """A scenario may hold a whole number beyond msgpack's 64 bits, and reads it from text alike."""
    if not isinstance(value, int):
        raise TypeError(f"cannot send a {type(value).__name__}")
    return str(value)


class _Packers(threading.local):
    """Making a packer takes longer than packing a poll."""

    def __init__(self) -> None:
        self.own = msgpack.Packer(default=_as_digits, unicode_errors=ODD_BYTES)


_PACKERS = _Packers()


def pack(value: object) -> bytes:
    packed: bytes = _PACKERS.own.pack(value)
    return packed


def encode(*messages: Message) -> bytes:
    packet: list[object] = [VERSION]
    for message in messages:
        packet.append((_NAMES[type(message)], *message))
    return pack(packet)


def decode(packet: bytes, limit: int = MAX_PACKET) -> list[Message]:
    """The packet's messages, with the type of every field checked. Fields past the known ones are skipped."""
    if len(packet) > limit:
        raise BadPacket(f"a packet of {len(packet)} bytes is too large")
    try:
        version, *bodies = msgpack.unpackb(packet, unicode_errors=ODD_BYTES)
        if type(version) is not int or not bodies:
            raise BadPacket("no version or no message")
        if version != VERSION:
            raise WrongVersion(version)
        messages = []
        for name, *fields in bodies:
            kind, length, defaults, numbers, lists = _shape(name, *map(type, fields[:_MOST_FIELDS]))
            for place in numbers:
                if not 0 <= fields[place] < 1e15:
                    raise BadPacket(f"a number in {name} is out of range")
            for place, allowed in lists:
                if fields[place] and not allowed.issuperset(map(type, fields[place])):
                    raise BadPacket(f"a list in {name} holds the wrong type")
            fields[length:] = defaults
            messages.append(tuple.__new__(kind, fields))
    except BadPacket:
        raise
    except (ValueError, TypeError, KeyError, msgpack.UnpackException) as error:
        raise BadPacket("not a packet") from error
    return messages
