"""The sources' true states, as far as they have been published."""

import sys
from array import array
from collections.abc import Iterable, Sequence

from aoi_nodes.protocol.messages import StateBlock


def pack_states(states: Iterable[int]) -> bytes:
    """Give states as the wire has them: little-endian 16-bit integers."""
    return _little_endian(array("h", states)).tobytes()


def unpack_states(packed: bytes) -> "array[int]":
    """Read states from little-endian 16-bit integers."""
    return _little_endian(array("h", packed))


def _little_endian(values: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        values.byteswap()
    return values


class StateBuffer:
    """Holds the state blocks that may still be asked about: of the `sources` given, or of all.

    All blocks of a run have one length.
    """

    def __init__(self, sources: Sequence[int] | None = None) -> None:
        self.end = 0
        self._length = 1
        self._sources = sources
        self._blocks: dict[int, list[array[int]]] = {}  # by first slot, and then by source

    def add(self, block: StateBlock) -> None:
        """Take in a block, and forget those that lie wholly before its `keep`."""
        packed = block.states
        if self._sources is not None:
            packed = [packed[k] for k in self._sources]
        self._length = len(block.states[0]) // 2
        self.end = max(self.end, block.first + self._length)
        self._blocks[block.first] = list(map(unpack_states, packed))
        for first in list(self._blocks):
            if first + self._length <= block.keep:
                del self._blocks[first]

    def states(self, slot: int) -> list[int] | None:
        """Give the state of each of the buffer's sources in a slot, or None if no block covers it."""
        offset = slot % self._length
        block = self._blocks.get(slot - offset)
        if block is None:
            return None
        return [states[offset] for states in block]
