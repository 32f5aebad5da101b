"""A poll's record, its states, and the transitions between them.

These always hold:

- A poll is in the log under one slot at most, and its entry's status follows from its state.
- Its timer runs while it is in flight and not in the air, so no entry keeps the belief waiting for ever.
- It hears of one receipt at most, and of its result only after that.
"""

import numpy as np

from aoi_scheduler.beliefs import evidence
from aoi_scheduler.kernels.records import record

NO_TIMER = 1 << 62


@record
class Poll:
    """All that the scheduler knows of one poll."""

    state: int
    sensor: int
    action: int
    made: int  # the slot
    filed: int  # the slot under which it is in the log: the expected sample slot, and later the true one
    position: int  # in that slot's row, or NOWHERE
    deadline: int  # the slot in which the belief stops waiting for its result
    timer: int  # the slot of its next TIMEOUT
    is_delivered: bool
    flight_order: int  # its rank among the polls in flight
    owed_work: float  # what the outlook expects its server to do for it


# The states
UNUSED = 0  # the record belongs to no poll
PENDING = 1  # no receipt has come yet
DELIVERED = 2  # the receipt has come, and the result is to follow
OVERDUE = 3  # it is taken for lost, though its receipt may yet come
READ = 4  # its result has come
UNREAD = 5  # it was delivered, but the belief will not learn what it held
DISCARDED = 6  # it has brought nothing that is of use to the belief
UNHEARD = 7  # it is a push, of which the belief knows nothing until its receipt comes
IN_FLIGHT = (PENDING, DELIVERED)

# The events
RECEIPT = 0
BLIND_RECEIPT = 1  # its result will not be read: under `observe: none`, or if the log cannot date it
REPEATED_RECEIPT = 2  # the measurement is one that an earlier poll has brought
EXPIRED_RECEIPT = 3  # it comes after the deadline
RESULT = 4
VOID = 5  # the sensor had nothing to send, or the transmission collided or was broken off
DROP = 6  # the server will not work on it
WASTE = 7  # likewise, for a belief about the usable ages
TIMEOUT = 8

TRANSITIONS = {
    PENDING: {
        RECEIPT: DELIVERED,
        BLIND_RECEIPT: UNREAD,
        REPEATED_RECEIPT: DISCARDED,
        VOID: DISCARDED,
        TIMEOUT: OVERDUE,
    },
    UNHEARD: {
        RECEIPT: DELIVERED,
        BLIND_RECEIPT: UNREAD,
        REPEATED_RECEIPT: DISCARDED,
        VOID: DISCARDED,
        TIMEOUT: OVERDUE,
    },
    OVERDUE: {
        RECEIPT: DELIVERED,
        BLIND_RECEIPT: UNREAD,
        REPEATED_RECEIPT: DISCARDED,
        EXPIRED_RECEIPT: DISCARDED,
    },
    DELIVERED: {
        RESULT: READ,
        DROP: UNREAD,
        WASTE: DISCARDED,
        TIMEOUT: UNREAD,
    },
}
"""Any other event leaves a poll as it is."""

STATUSES = {
    UNUSED: evidence.EMPTY,
    PENDING: evidence.PENDING,
    DELIVERED: evidence.AWAITED,
    OVERDUE: evidence.LOST,
    READ: evidence.NAMED,
    UNREAD: evidence.UNREAD,
    DISCARDED: evidence.LOST,
    UNHEARD: evidence.EMPTY,
}
"""The status of a poll's entry in the log. Under `observe: count`, COUNTED takes the place of NAMED."""


def _next_state(state: int, event: int) -> int:
    return TRANSITIONS.get(state, {}).get(event, state)


# Kernels read the two tables as arrays.
NEXT_STATE = np.array([[_next_state(state, event) for event in range(TIMEOUT + 1)] for state in STATUSES])
STATUS_OF = np.array(list(STATUSES.values()))
