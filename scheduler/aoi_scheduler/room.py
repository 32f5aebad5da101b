"""Makes a core's arrays larger, which no kernel can do."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.evidence import Log
from aoi_scheduler.kernels.records import byte_rows, new_records
from aoi_scheduler.network.update import Network
from aoi_scheduler.polls.states import Poll
from aoi_scheduler.step import NEEDS_PLACES, Core

T = TypeVar("T")


def with_larger_log(core: Core, need: int) -> Log:
    """Give the core's log with twice the rows, or for NEEDS_PLACES with more places in each."""
    log = core.tracker.log
    oldest = core.tracker.tally.oldest_logged
    if need == NEEDS_PLACES:
        return evidence.enlarged(log, oldest, 0, log.width + len(core.work.chosen))
    return evidence.enlarged(log, oldest, log.rows, log.width)


def with_more_records(core: Core) -> tuple[Sequence[Poll], Network]:
    """Give the core's polls and its network, with room for twice as many."""
    network = core.network
    end = core.outcomes.progress.made_polls
    numbers = np.arange(max(end - len(network.updates), 0), end)

    def copied(ring: Any, larger: T) -> T:
        rows = byte_rows(larger)
        rows[numbers % len(rows)] = byte_rows(ring)[numbers % len(ring)]
        return larger

    def records(ring: Sequence[T]) -> Sequence[T]:
        return copied(ring, new_records(type(ring[0]), 2 * len(ring)))

    def rows(ring: Any) -> Any:
        return copied(ring, np.zeros((2 * len(ring), ring.shape[1]), dtype=ring.dtype))

    larger_network = network._replace(
        updates=records(network.updates),
        seen=rows(network.seen),
        content=rows(network.content),
        calendar=network.calendar._replace(appointments=records(network.calendar.appointments)),
    )
    return records(core.tracker.polls), larger_network
