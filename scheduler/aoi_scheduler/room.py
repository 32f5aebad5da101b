"""Makes a core's arrays larger, which no kernel can do."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.evidence import Log
from aoi_scheduler.kernels.records import byte_rows, new_records
from aoi_scheduler.network.accounts import Lines
from aoi_scheduler.network.queues import Place, Queues
from aoi_scheduler.step import NEEDS_LINES, NEEDS_PLACES, NEEDS_RECORDS, NEEDS_SENSOR_QUEUES, Core

T = TypeVar("T")


def with_larger_log(core: Core, need: int) -> Log:
    """Give the core's log with twice the rows, or for NEEDS_PLACES with more places in each."""
    log = core.tracker.log
    oldest = core.tracker.tally.oldest_logged
    if need == NEEDS_PLACES:
        return evidence.enlarged(log, oldest, 0, log.width + len(core.work.chosen))
    return evidence.enlarged(log, oldest, log.rows, log.width)


def with_more_room(core: Core, need: int) -> Core:
    """Give the core with twice as much of what is needed, if that is not the log."""
    if need == NEEDS_RECORDS:
        return _with_more_records(core)
    if need == NEEDS_LINES:
        accounts = core.outcomes.accounts
        lines = Lines._make(map(_doubled, accounts.lines))
        accounts = accounts._replace(lines=lines, content=_doubled(accounts.content))
        return core._replace(outcomes=core.outcomes._replace(accounts=accounts))
    if need == NEEDS_SENSOR_QUEUES:
        return core._replace(load=core.load._replace(at_sensors=_with_more_places(core.load.at_sensors)))
    return core._replace(load=core.load._replace(at_servers=_with_more_places(core.load.at_servers)))


def _doubled(array: Any) -> Any:
    return np.concatenate([array, np.zeros_like(array)])


def _with_more_places(queues: Queues) -> Queues:
    places = new_records(Place, 2 * len(queues.places))
    byte_rows(places)[: len(queues.places)] = byte_rows(queues.places)
    return queues._replace(places=places)


def _with_more_records(core: Core) -> Core:
    network = core.network
    updates: Any = network.updates
    numbers = np.frombuffer(updates, dtype=np.dtype(type(updates[0])))["number"]
    new_rows = np.arange(len(updates)) + (numbers & len(updates))

    def copied(ring: Any, larger: T) -> T:
        byte_rows(larger)[new_rows] = byte_rows(ring)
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
    tracker = core.tracker._replace(polls=records(core.tracker.polls))
    return core._replace(tracker=tracker, network=larger_network)
