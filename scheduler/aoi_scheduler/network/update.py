"""The record of an update, which is all that one poll or push sets going, and the network of those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags
from aoi_scheduler.beliefs.evidence import UNSEEN, Content
from aoi_scheduler.kernels.decorators import inlined, kernel
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.network.calendar import NOBODY, Calendar, new_calendar

NOT_YET = -1

# What a stage says of an update that it has visited.
PASS = 0  # it goes on to the next stage, at its `time`
HOLD = 1  # it stays until it is woken
DROP = 2  # it is lost
ARRIVED = 3  # it goes on, and the scheduler hears its receipt
USABLE = 4  # it is at the end, and the scheduler hears its result
SENT = 5  # it goes on, and the scheduler hears that its transmission has ended
REFUSED = 6  # it goes on without hope, and the scheduler hears that its server has dropped it

OUTCOMES = ("usable", "lost", "collided", "dropped", "empty", "open")
USED, LOST, COLLIDED, DROPPED, EMPTY, OPEN = range(len(OUTCOMES))
UNDECIDED = -1
"""An update that closes with no other outcome was used if it became usable, and else lost."""

# Which of the sensor's messages an update is held for.
NO_MESSAGE = 0
RECEIPT = 1
RESULT = 2


@record
class Update:
    """Slots are integers, and times are floats in slots."""

    number: int  # that of its poll. A number is passed over while its row is still in use.
    serial: int  # how many updates came before it
    sensor: int
    action: int
    mode: int
    polled: int
    taken: int  # the sample slot
    look: int  # the slot whose states the sensor is asked about; the same, unless those are forgotten
    arrived: int  # the first slot in which the measurement counts, or NOT_YET
    usable: int  # the first slot in which the result counts, or NOT_YET

    # Its way
    is_open: bool
    stage: int  # its position on the route
    visits: int  # by that stage, before the present one
    time: float  # at which it reached that stage
    awaits: int
    outcome: int

    # Its record
    is_kept: bool  # it is not yet in the accounts
    has_row: bool  # its slot's row was written while it was open
    next_late: int  # see `Traffic.first_late`

    # In the air and at its server
    is_held: bool  # by one of those, which alone may wake it
    departed: int  # the slot in which its transmission began, at the sensor
    air: int  # the slots of that
    unsent: float  # slots or bytes
    is_in_bytes: bool
    is_padded: bool  # a real network carries those bytes
    has_collided: bool
    is_void: bool  # the scheduler can tell at once that it carried nothing
    work: int
    joined: int  # the slot in which it came to its server, or NOT_YET
    queued: int  # the slots that it waited there

    # The link's outcome
    is_request_lost: bool
    is_lost: bool  # either message is
    request_delay: float  # of the quickest copy
    copy_delay: float  # of the request's second copy; negative if there is none
    reply_delay: float  # of the quickest copy
    copies: int  # how many of each answer arrive
    tau: float
    detection_scale: float

    # The sensor's answers
    receipt_time: float  # at which the link has passed it on; infinite until the sensor has sent it
    result_time: float
    is_repeat: bool  # the sensor has answered an earlier poll with the same measurement
    has_truth: bool  # the receipt told what the measurement holds, as only an emulated sensor can
    waited: float  # how much later than the emulation planned the receipt came
    is_late: bool  # a message has missed its slot
    is_excused: bool  # a slow real link accounts for that
    sent: float  # on the real clock, the time at which the poll was made


@record
class Traffic:
    """What the network counts."""

    made_updates: int
    open_updates: int
    kept_records: int
    first_late: int  # of a list of the updates that have closed after their rows were written
    stale_messages: int  # the second copies that links have made


class Network(NamedTuple):
    """The update of poll n has the row n mod R, for K sources."""

    updates: Sequence[Update]  # (R,) where R is a power of two
    seen: Flags  # (R, K) the sources that it truly holds, for the trace
    content: Content  # (R, K) what its result says of each, as in the log
    calendar: Calendar
    traffic: Traffic


def new_network(capacity: int, sources: int) -> Network:
    """Give a network with room for so many open updates."""
    return Network(
        updates=new_records(Update, capacity),
        seen=np.zeros((capacity, sources), dtype=np.bool),
        content=np.zeros((capacity, sources), dtype=np.int16),
        calendar=new_calendar(capacity),
        traffic=Traffic(made_updates=0, open_updates=0, kept_records=0, first_late=NOBODY, stale_messages=0),
    )


@inlined
def row_of(network: Network, number: int) -> int:
    """Give the row of a poll's update."""
    return assume_non_negative(number & (len(network.updates) - 1))


@inlined
def update_of(network: Network, number: int) -> Update:
    """Give the record in a poll's row."""
    return network.updates[row_of(network, number)]


@inlined
def believe_result(network: Network, update: Update) -> None:
    """Take a real sensor's result for the truth, since its receipt could not tell that."""
    row = row_of(network, update.number)
    for k in range(network.seen.shape[1]):
        network.seen[row, k] = network.content[row, k] != UNSEEN


@inlined
def close(network: Network, update: Update) -> None:
    """End an update's way, wherever it is."""
    update.is_open = False
    update.awaits = NO_MESSAGE
    network.traffic.open_updates -= 1
    if update.has_row:
        update.next_late = network.traffic.first_late
        network.traffic.first_late = update.number


@kernel
def abandon(network: Network, number: int, outcome: int, at_once: bool) -> None:
    """Wait no more for a sensor's answers. One that is held goes on as lost, unless it ends `at_once`."""
    update = update_of(network, number)
    if update.outcome == UNDECIDED:
        update.outcome = outcome
    if at_once or not update.is_held:
        close(network, update)
        return
    update.is_lost = True
    update.receipt_time = 0.0
    update.result_time = 0.0
