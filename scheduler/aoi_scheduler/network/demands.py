"""What a poll needs of the channel and of its server, and what the channel carries. Events change these."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.network.calendar import ROUNDING
from aoi_scheduler.network.delay_laws import Laws, draw_delay
from aoi_scheduler.network.update import Update

_KILOBYTE = 1000
_PACKET_BYTES = 1500


@record
class Demand:
    """One mode's size and work. Each has a law, or else a fixed value; see `draw_delay`."""

    size: float
    size_law: int
    size_key: int
    is_in_kilobytes: bool  # and not in slots
    work: float
    work_law: int
    work_key: int


@record
class Capacity:
    """What a lane carries, unless it follows a trace."""

    bytes_a_slot: float
    slot_ms: float


class Demands(NamedTuple):
    """The settings for M modes."""

    modes: Sequence[Demand]  # (M,)
    capacity: Capacity
    chances: Ints  # the time in ms of each chance to deliver a packet; empty without a trace


def new_demands(modes: int) -> Demands:
    """Give settings that are still to be written."""
    return Demands(new_records(Demand, modes), Capacity(0.0, 0.0), np.zeros(0, dtype=np.int64))


@inlined
def draw_demands(demands: Demands, laws: Laws, update: Update) -> None:
    """Draw a new update's size and work. As for a link, the draws are those of the poll's slot."""
    demand = demands.modes[update.mode]
    size = draw_delay(laws, demand.size_law, demand.size, demand.size_key, update.polled)
    update.is_in_bytes = demand.is_in_kilobytes
    update.unsent = float(math.floor(size * _KILOBYTE + 0.5)) if update.is_in_bytes else size
    work = draw_delay(laws, demand.work_law, demand.work, demand.work_key, update.polled)
    update.work = math.ceil(work)


@inner
def _chances_before(demands: Demands, slot: int) -> int:
    """Count the chances of the repeated trace that come before a slot begins."""
    chances = demands.chances
    time = math.ceil(slot * demands.capacity.slot_ms - ROUNDING)
    if time <= 0:
        return 0
    period = chances[len(chances) - 1]
    rounds = (time - 1) // period
    rest = time - rounds * period
    low = 0
    high = len(chances)
    while low < high:
        middle = (low + high) // 2
        if chances[middle] < rest:
            low = middle + 1
        else:
            high = middle
    return int(rounds * len(chances) + low)


@inlined
def bytes_in_slot(demands: Demands, slot: int) -> float:
    """Give the bytes that a lane can carry in a slot."""
    if len(demands.chances) == 0:
        return demands.capacity.bytes_a_slot
    packets = _chances_before(demands, slot + 1) - _chances_before(demands, slot)
    return float(packets * _PACKET_BYTES)
