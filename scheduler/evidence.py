"""The log of recent polls, filed under the slot in which each measurement was taken.

The log is an array (rows, width, 2 + K). Slot u has row u mod rows, with a place for each measurement taken
in it. A place holds a status, an action, and what the result revealed about each source.
"""

import numpy as np

from scheduler.chains import Ints

STATUS, ACTION, CONTENT = 0, 1, 2

# Statuses. Up to BLIND, nothing is known of the content.
EMPTY = 0  # no measurement, or a lost one
PENDING = 1  # its fate is not known yet
AWAITED = 2  # delivered; the result is to come
BLIND = 3  # delivered; no result will come
NAMED = 4  # the content is, for each source, UNSEEN, SEEN or the state it was seen in
COUNTED = 5  # the content's first number is how many sources were seen

UNSEEN, SEEN = -1, -2


def new_log(slots: int, sources: int, width: int = 1) -> Ints:
    """An empty log with room for at least `slots` slots. The number of rows is a power of two."""
    return np.zeros((1 << slots.bit_length(), width, CONTENT + sources), dtype=np.int64)


def enlarged(log: Ints, oldest: int, slots: int, width: int) -> Ints:
    """A log with more room, and the same content from slot `oldest` on."""
    larger = new_log(max(slots, len(log) - 1), log.shape[2] - CONTENT, width)
    kept = np.arange(oldest, oldest + len(log))
    larger[kept % len(larger), : log.shape[1]] = log[kept % len(log)]
    return larger
