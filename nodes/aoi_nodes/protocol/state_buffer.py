"""The sources' true states, as far as they have been published."""

import sys
from array import array
from collections.abc import Iterable, Sequence

from aoi_nodes.protocol.messages import StateBlock


def pack_states(states: Iterable[int]) -> bytes:
    return _little_endian(array("h", states)).tobytes()


def unpack_states(packed: bytes) -> "array[int]":
    return _little_endian(array("h", packed))


def _little_endian(values: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        values.byteswap()
    return values


class StateBuffer:
    """Holds the scenes that may still be asked about: of the `sources` given, or of all.

    All scenes of a run have one length.
    """

    def __init__(self, sources: Sequence[int] | None = None) -> None:
        self.end = 0
        self._length = 1
        self._sources = sources
        self._scenes: dict[int, list[array[int]]] = {}

    def add(self, scene: StateBlock) -> None:
        blocks = scene.states if self._sources is None else [scene.states[k] for k in self._sources]
        self._length = len(scene.states[0]) // 2
        self.end = max(self.end, scene.first + self._length)
        self._scenes[scene.first] = list(map(unpack_states, blocks))
        for first in [first for first in self._scenes if first + self._length <= scene.keep]:
            del self._scenes[first]

    def states(self, slot: int) -> list[int] | None:
        """Each of those sources' state in the slot, or None if no scene covers it."""
        offset = slot % self._length
        blocks = self._scenes.get(slot - offset)
        return None if blocks is None else [block[offset] for block in blocks]
