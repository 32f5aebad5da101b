"""The laws of air times and of work, once each draw is rounded up to whole slots."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from aoi_nodes.links.delays import MAX_DELAY, Delay, on_grid
from aoi_nodes.links.load import ChannelSpec, Size
from aoi_scheduler.arrays import Floats

_DRAWS = 2**53
"""How many values a uniform draw can have."""


def _law(slots_at: Callable[[float], int]) -> Floats:
    """Give the chance of 0, 1, 2, ... slots, by finding where a rising function of a uniform draw steps."""
    highest = slots_at(1 - 1 / _DRAWS)
    chances = np.zeros(highest + 1)
    begin = 0
    while begin < _DRAWS:
        slots = slots_at(begin / _DRAWS)
        last = _DRAWS - 1 if slots == highest else begin
        end = _DRAWS
        while end - last > 1:
            middle = (last + end) // 2
            if slots_at(middle / _DRAWS) <= slots:
                last = middle
            else:
                end = middle
        chances[slots] += (end - begin) / _DRAWS
        begin = end
    return chances


def _air_time(channel: ChannelSpec, size: Size, u: float, slot: float) -> int:
    slots = math.ceil(on_grid(channel.air_time(size, u, slot)))
    return min(max(slots, 1), MAX_DELAY)


def follows_trace(channel: ChannelSpec, size: Size) -> bool:
    """Whether the air time of this size depends on when it is sent, by a trace or on a real channel."""
    return size.is_in_bytes and (channel.is_real or not channel.rate)


def least_air_time(channel: ChannelSpec, size: Size, slot: float) -> int:
    """Give a number of slots that no transmission of this size falls short of."""
    return 1 if follows_trace(channel, size) else _air_time(channel, size, 0.0, slot)


@lru_cache(maxsize=64)
def air_time_law(channel: ChannelSpec, size: Size, slot: float) -> Floats:
    """Give the chance that a transmission takes 0, 1, 2, ... slots, on a channel with a rate or none."""
    return _law(lambda u: _air_time(channel, size, u, slot))


@lru_cache(maxsize=64)
def work_law(work: Delay) -> Floats:
    """Give the chance that a server needs 0, 1, 2, ... slots."""
    return _law(lambda u: math.ceil(work.quantile(u)))


def mean_of(law: Floats) -> float:
    return float(law @ np.arange(len(law)))


def is_fixed(law: Floats) -> bool:
    return bool(law[-1] == 1)
