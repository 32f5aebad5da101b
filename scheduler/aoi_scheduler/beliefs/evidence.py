"""The log of recent polls, filed under the slot in which each measurement was taken.

The log is an array (rows, width, 2 + K). Slot u has row u mod rows, with an entry for each measurement taken
in it. An entry holds a status, an action, and what the result revealed about each source.
"""

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.decorators import inlined, kernel

STATUS = 0
ACTION = 1
CONTENT = 2

# Statuses. From PENDING on there may be a measurement, and from NAMED on its content is known.
EMPTY = 0  # no poll
LOST = 1  # a poll that brought nothing
PENDING = 2  # its fate is not known yet
AWAITED = 3  # delivered; the result is to come
UNREAD = 4  # delivered; no result will come
NAMED = 5  # the content is, for each source, UNSEEN, SEEN or the state it was seen in
COUNTED = 6  # the content's first number is how many sources were seen

UNSEEN = -1
SEEN = -2


def new_log(slots: int, sources: int, width: int = 1) -> Ints:
    """An empty log with room for at least `slots` slots. The number of rows is a power of two."""
    return np.zeros((1 << slots.bit_length(), width, CONTENT + sources), dtype=np.int64)


def enlarged(log: Ints, oldest: int, slots: int, width: int) -> Ints:
    """A log with more room, and the same content from slot `oldest` on."""
    larger = new_log(max(slots, len(log) - 1), log.shape[2] - CONTENT, width)
    kept = np.arange(oldest, oldest + len(log))
    larger[kept % len(larger), : log.shape[1]] = log[kept % len(log)]
    return larger


@inlined
def row_of(log: Ints, slot: int) -> int:
    """The number of the row with the measurements taken in a slot."""
    return slot & (len(log) - 1)


@kernel
def file_poll(log: Ints, slot: int, status: int, action: int) -> int:
    """Give a poll the first place in its row that holds no measurement; a lost poll there moves back.

    Gives that place, or -1 if the row is full.
    """
    row = log[row_of(log, slot)]
    place = -1
    for empty in range(len(row)):
        if place < 0 and row[empty, STATUS] <= LOST:
            place = empty
        if row[empty, STATUS] == EMPTY:
            row[empty, STATUS], row[empty, ACTION] = row[place, STATUS], row[place, ACTION]
            row[place, STATUS] = status
            row[place, ACTION] = action
            return place
    return -1


@inlined
def is_polled_for(log: Ints, slot: int) -> bool:
    """Whether a request on its way is expected to reach its sensor in this slot."""
    return first_with(log, slot, slot + 1, PENDING, PENDING) == slot


@inlined
def first_with(log: Ints, begin: int, end: int, low: int, high: int) -> int:
    """The first slot from `begin` with a status from `low` to `high`, or else `end`."""
    for slot in range(begin, end):
        row = log[row_of(log, slot)]
        for place in range(len(row)):
            if low <= row[place, STATUS] <= high:
                return slot
    return end
