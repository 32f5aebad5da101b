"""Random draws as a pure function of (seed, stream, slot).

Nothing is carried from one draw to the next. So engines agree, a restarted node carries on, and two
policies meet the same paths and the same losses.
"""

import struct
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

_MASK = (1 << 64) - 1
_LANE_BYTES = 16
"""A lane has room for the product of two 64-bit numbers."""


def stream(seed: int, *name: str) -> int:
    """Give the 63-bit key of a named stream."""
    text = "\0".join((str(seed), *name))
    digest = blake2b(text.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def uniform(key: int, slot: int) -> float:
    """The stream's draw for a slot, in [0, 1): output `slot + 1` of SplitMix64 started at `key`."""
    z = (key + (slot + 1) * 0x9E3779B97F4A7C15) & _MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
    return ((z ^ (z >> 31)) >> 11) * 2.0**-53


class _Lanes(NamedTuple):
    """Long whole numbers, each of which holds a row of lanes."""

    ones: int  # 1 in each lane
    mask: int  # 2⁶⁴ − 1 in each lane
    rising: int  # 1, 2, 3, ...


def _pack_lanes(values: Iterable[int]) -> int:
    packed = b"".join(value.to_bytes(_LANE_BYTES, "little") for value in values)
    return int.from_bytes(packed, "little")


@lru_cache(maxsize=4)
def _lanes(count: int) -> _Lanes:
    ones = _pack_lanes([1] * count)
    rising = _pack_lanes(range(1, count + 1))
    return _Lanes(ones, ones * _MASK, rising)


def uniforms(key: int, first: int, count: int) -> list[float]:
    """Give the draws of `uniform` for `count` slots from `first`.

    They are made side by side in the lanes of one long number, which is quicker.
    """
    ones, mask, rising = _lanes(count)
    start = (key + first * 0x9E3779B97F4A7C15) & _MASK
    z = (ones * start + rising * 0x9E3779B97F4A7C15) & mask
    z = ((z ^ (z >> 30)) & mask) * 0xBF58476D1CE4E5B9 & mask
    z = ((z ^ (z >> 27)) & mask) * 0x94D049BB133111EB & mask
    z = ((z ^ (z >> 31)) & mask) >> 11
    packed = z.to_bytes(_LANE_BYTES * count, "little")
    halves = struct.unpack(f"<{2 * count}Q", packed)
    return [bits * 2.0**-53 for bits in halves[::2]]
