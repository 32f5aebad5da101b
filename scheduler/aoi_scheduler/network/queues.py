"""Queues of measurements. The one kind serves both at the sensors and at the servers.

A queue has a line of measurements that wait, oldest first, and at most one in service. All queues of a set
take their places from one pool.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.network.calendar import NEVER, NOBODY

ORDERS = ("fcfs", "lcfs", "newest")
_LCFS = ORDERS.index("lcfs")
_NEWEST = ORDERS.index("newest")

_BINS = 256
_CHANGES = 8
PERIODS = 2
"""What is counted is counted apart for the warm-up, and for the slots after it."""


@record
class Queue:
    """One queue's settings and its line. A place that is not there is NOBODY."""

    order: int
    length: int  # the most that it holds, with the one in service
    preempts: bool
    size: int  # what it holds now
    first: int
    last: int
    serving: int


@record
class Place:
    """One measurement in a queue."""

    item: int  # what the queue's owner knows it by; never negative
    sensor: int
    taken: int
    before: int
    after: int


@record
class Pool:
    """What the queues of a set share."""

    held: int  # the places in use
    ever_used: int
    first_free: int  # of those that were used before
    period: int  # of the present slot
    bin_slots: int  # in `Queues.history`
    unbounded: int  # the measurements in queues without a limit


@record
class QueueTally:
    """What one queue has done in one period."""

    joined: int  # those that it dropped at once count too
    served: int
    dropped: int
    busy_slots: int
    size_sum: int


class Queues(NamedTuple):
    """Q queues for the measurements of N sensors, each of which uses one of them."""

    queues: Sequence[Queue]  # (Q,)
    places: Sequence[Place]
    pool: Pool
    waiting: Ints  # (N,) under `newest`, the place of each sensor's measurement in the line
    tallies: Sequence[QueueTally]  # (Q · PERIODS,)
    history: Ints  # (_BINS, Q) each queue's sizes, summed over the slots of a bin
    at_changes: Ints  # (_CHANGES, 4, Q) `totals` at the run's latest changes, the newest first


def new_queues(count: int, sensors: int) -> Queues:
    """Give empty queues with no limit, of which each serves in order of arrival."""
    queues = new_records(Queue, count)
    for queue in queues:
        queue.length = NEVER
        queue.first = NOBODY
        queue.last = NOBODY
        queue.serving = NOBODY
    return Queues(
        queues=queues,
        places=new_records(Place, 4 * count + 32),
        pool=Pool(held=0, ever_used=0, first_free=NOBODY, period=0, bin_slots=1, unbounded=0),
        waiting=np.full(sensors, NOBODY, dtype=np.int64),
        tallies=new_records(QueueTally, count * PERIODS),
        history=np.zeros((_BINS, count), dtype=np.int64),
        at_changes=np.zeros((_CHANGES, 4, count), dtype=np.int64),
    )


def totals(queues: Queues, slots: int) -> Ints:
    """Give (4, Q) the `slots` so far, and each queue's arrivals, departures and busy slots in them."""
    counts = [(t.joined, t.served + t.dropped, t.busy_slots) for t in queues.tallies]
    sums = np.array(counts, dtype=np.int64).reshape(-1, PERIODS, 3).sum(axis=1)
    return np.vstack([np.full(len(sums), slots), sums.T])


def note_change(queues: Queues, slot: int) -> None:
    """Remember the counts so far, since the queues' loads may be different from this slot on."""
    if queues.at_changes.size and queues.at_changes[0, 0, 0] != slot:
        queues.at_changes[1:] = queues.at_changes[:-1].copy()
        queues.at_changes[0] = totals(queues, slot)


@inlined
def spare_places(queues: Queues) -> int:
    """Count the measurements that can still join, whatever the queues' limits."""
    return len(queues.places) - queues.pool.held


@inlined
def in_service(queues: Queues, q: int) -> Place:
    """Give the place of the measurement that a queue is serving. There must be one."""
    return queues.places[assume_non_negative(queues.queues[q].serving)]


@inlined
def _tally_of(queues: Queues, q: int) -> QueueTally:
    return queues.tallies[assume_non_negative(q * PERIODS + queues.pool.period)]


@inlined
def _take_place(queues: Queues) -> int:
    pool = queues.pool
    pool.held += 1
    at = pool.first_free
    if at == NOBODY:
        pool.ever_used += 1
        return pool.ever_used - 1
    pool.first_free = queues.places[at].after
    return at


@inlined
def _give_up_place(queues: Queues, queue: Queue, at: int) -> int:
    """Gives the item that was there."""
    queue.size -= 1
    queues.pool.held -= 1
    queues.places[at].after = queues.pool.first_free
    queues.pool.first_free = at
    return int(queues.places[at].item)


@inlined
def _leave_line(queues: Queues, queue: Queue, at: int) -> None:
    place = queues.places[at]
    if place.before == NOBODY:
        queue.first = place.after
    else:
        queues.places[place.before].after = place.after
    if place.after == NOBODY:
        queue.last = place.before
    else:
        queues.places[place.after].before = place.before
    queues.waiting[place.sensor] = NOBODY


@inlined
def _join_line(queues: Queues, queue: Queue, sensor: int, item: int, taken: int) -> None:
    at = _take_place(queues)
    place = queues.places[at]
    place.item = item
    place.sensor = sensor
    place.taken = taken
    place.before = queue.last
    place.after = NOBODY
    if queue.last == NOBODY:
        queue.first = at
    else:
        queues.places[queue.last].after = at
    queue.last = at
    queue.size += 1
    if queue.order == _NEWEST:
        queues.waiting[sensor] = at


@inner
def join(queues: Queues, q: int, sensor: int, item: int, taken: int) -> int:
    """Offer a queue a measurement. Gives the item that it drops, which may be this one, or else NOBODY."""
    queue = queues.queues[q]
    tally = _tally_of(queues, q)
    tally.joined += 1
    if queues.waiting[sensor] != NOBODY:
        tally.dropped += 1
        place = queues.places[queues.waiting[sensor]]
        if place.taken > taken:  # A link has let the older one fall behind.
            return item
        replaced = int(place.item)
        place.item = item
        place.taken = taken
        return int(replaced)

    dropped = NOBODY
    if queue.size >= queue.length:
        tally.dropped += 1
        oldest = queue.first
        if queue.order != _LCFS or oldest == NOBODY:
            return item
        _leave_line(queues, queue, oldest)
        dropped = _give_up_place(queues, queue, oldest)
    _join_line(queues, queue, sensor, item, taken)
    return dropped


@inlined
def start_next(queues: Queues, q: int) -> bool:
    """Take the next measurement of the line into service if none is there, and say whether one came."""
    queue = queues.queues[q]
    if queue.serving != NOBODY or queue.first == NOBODY:
        return False
    queue.serving = queue.last if queue.order == _LCFS else queue.first
    _leave_line(queues, queue, queue.serving)
    return True


@inlined
def discard(queues: Queues, q: int) -> int:
    """Take out the measurement in service without counting it, and give its item."""
    queue = queues.queues[q]
    at = queue.serving
    queue.serving = NOBODY
    return _give_up_place(queues, queue, at)


@inlined
def finish(queues: Queues, q: int) -> int:
    """End the service of a measurement, and give its item."""
    _tally_of(queues, q).served += 1
    return discard(queues, q)


@inlined
def preempt(queues: Queues, q: int, sensor: int, taken: int) -> int:
    """Let a new measurement discard its sensor's older one in service. Gives that item, or else NOBODY."""
    queue = queues.queues[q]
    if not queue.preempts or queue.serving == NOBODY:
        return NOBODY
    served = in_service(queues, q)
    if served.sensor != sensor or served.taken > taken:
        return NOBODY
    _tally_of(queues, q).dropped += 1
    return discard(queues, q)


@inner
def _merge_bins(queues: Queues) -> None:
    history = queues.history
    for row in range(_BINS):
        for q in range(len(queues.queues)):
            is_kept = 2 * row < _BINS
            history[row, q] = history[2 * row, q] + history[2 * row + 1, q] if is_kept else 0
    queues.pool.bin_slots *= 2


@inlined
def count_slot(queues: Queues, slot: int) -> None:
    """Count a slot at the queues' present sizes."""
    pool = queues.pool
    pool.unbounded = 0
    if slot >= _BINS * pool.bin_slots:
        _merge_bins(queues)
    if pool.held == 0:
        return
    sums = queues.history[assume_non_negative(slot // pool.bin_slots)]
    for q in range(len(queues.queues)):
        queue = queues.queues[q]
        if queue.size > 0:
            tally = _tally_of(queues, q)
            tally.busy_slots += 1
            tally.size_sum += queue.size
            sums[q] += queue.size
            if not is_bounded(queue):
                pool.unbounded += queue.size


@inlined
def is_bounded(queue: Queue) -> bool:
    """Say whether anything limits what a queue holds."""
    return queue.length != NEVER or queue.order == _NEWEST
