"""Fills an answer up to the size that its request names, in packets that stay within the wire's limit."""

import os
from collections.abc import Iterator
from functools import cache

from aoi_nodes.protocol.messages import Message, Padding
from aoi_nodes.protocol.wire import MAX_PACKET, encode

MOST_FILLER = MAX_PACKET // 4


@cache
def _noise() -> bytes:
    """Give bytes that no tunnel can compress."""
    return os.urandom(MOST_FILLER)


def padding_for(slot: int, size: int, *answers: Message) -> Iterator[Padding]:
    """Yield the messages that bring the answers to the poll of a slot up to `size` bytes."""
    missing = size - len(encode(Padding(slot, b""), *answers))
    while missing > 0:
        yield Padding(slot, _noise()[:missing])
        missing -= MOST_FILLER


def packets_of(messages: list[Message]) -> Iterator[bytes]:
    """Pack messages in their order, with one `Padding` at most in each packet."""
    begin = 0
    for place, message in enumerate(messages):
        if place and isinstance(message, Padding):
            yield encode(*messages[begin:place])
            begin = place
    yield encode(*messages[begin:])
