"""The log of recent polls, filed under the slot in which each measurement was taken.

The log is a ring of rows. Slot u has row u mod `rows`, with a *place* for each measurement taken in it. A
place has an entry, and the content that its result revealed about each source.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import byte_rows, new_records, record

# An entry's statuses. From PENDING on there may be a measurement, and from NAMED on its content is known.
EMPTY = 0  # no poll
LOST = 1  # a poll that brought nothing
PENDING = 2  # it is not known yet whether it was delivered
AWAITED = 3  # delivered; the result is to come
UNREAD = 4  # delivered; no result will come
NAMED = 5  # the content is, for each source, UNSEEN, SEEN or the state it was seen in
COUNTED = 6  # only the `count` is known

UNSEEN = -1
SEEN = -2
NOWHERE = -1

Content = NDArray[np.int16]
"""What results say of each source: UNSEEN, SEEN or a state."""


@record
class Entry:
    """One poll in the log."""

    status: int
    action: int
    count: int  # how many sources its result held


@record
class Margin:
    """How many slots the filtered belief stays behind, for measurements that are older than their polls."""

    slots: float


class Log(NamedTuple):
    """So many rows, each with `width` places, for K sources."""

    rows: int  # a power of two
    width: int
    entries: Sequence[Entry]  # (rows · width,)
    content: Content  # (rows · width, K)
    margin: Margin


def new_log(slots: int, sources: int, width: int = 1) -> Log:
    """Give an empty log with room for at least `slots` slots."""
    rows = 1 << slots.bit_length()
    content = np.zeros((rows * width, sources), dtype=np.int16)
    return Log(rows, width, new_records(Entry, rows * width), content, Margin(0.0))


def enlarged(log: Log, oldest: int, slots: int, width: int) -> Log:
    """Give a log with more room, and the same entries from slot `oldest` on."""
    larger = new_log(max(slots, log.rows - 1), log.content.shape[1], width)
    kept = np.arange(oldest, oldest + log.rows)
    for old, new in ((log.entries, larger.entries), (log.content, larger.content)):
        old_rows = byte_rows(old).reshape(log.rows, log.width, -1)
        new_rows = byte_rows(new).reshape(larger.rows, width, -1)
        new_rows[kept % larger.rows, : log.width] = old_rows[kept % log.rows]
    return larger._replace(margin=log.margin)


@inlined
def first_place(log: Log, slot: int) -> int:
    """Give the place at which the row of a slot begins."""
    return assume_non_negative((slot & (log.rows - 1)) * log.width)


@inlined
def places_of(log: Log, slot: int) -> range:
    """Give the places of the measurements taken in a slot."""
    first = first_place(log, slot)
    return range(first, first + assume_non_negative(log.width))


@inlined
def free_places(log: Log, slot: int) -> int:
    """Count the polls that can still be filed under a slot."""
    count = 0
    for place in places_of(log, slot):
        if log.entries[place].status == EMPTY:
            count += 1
    return count


@inlined
def file_poll(log: Log, slot: int, action: int) -> int:
    """Give a poll the first place in its row that holds no measurement. A lost poll there moves back.

    The row must have a free place. Gives the place's position in the row.
    """
    chosen = NOWHERE
    for place in places_of(log, slot):
        entry = log.entries[place]
        if chosen == NOWHERE and entry.status <= LOST:
            chosen = place
        if entry.status == EMPTY:
            former = log.entries[assume_non_negative(chosen)]
            entry.status = former.status
            entry.action = former.action
            former.status = PENDING
            former.action = action
            break
    return chosen - first_place(log, slot)


@inlined
def first_with(log: Log, begin: int, end: int, low: int, high: int) -> int:
    """Give the first slot from `begin` with a status from `low` to `high`, or else `end`."""
    for slot in range(begin, end):
        for place in places_of(log, slot):
            if low <= log.entries[place].status <= high:
                return slot
    return end


@inlined
def end_of_filtering(log: Log, begin: int, now: int) -> int:
    """Give the slot up to which a belief can be filtered from `begin`: that of the first open poll."""
    end = max(now - int(log.margin.slots + 0.5), begin)
    return first_with(log, begin, end, PENDING, AWAITED)


@inlined
def is_polled_for(log: Log, slot: int) -> bool:
    """Say whether a request on its way is expected to reach its sensor in this slot."""
    return first_with(log, slot, slot + 1, PENDING, PENDING) == slot
