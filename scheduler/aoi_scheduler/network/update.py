"""The record of an update, which is all that one poll sets going, and the network that holds the records."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags
from aoi_scheduler.beliefs.evidence import Content
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.network.calendar import Calendar, new_calendar

NOT_YET = -1

# What a stage says of an update that it has visited.
PASS = 0  # it goes on to the next stage, at its `time`
HOLD = 1  # it stays until it is woken
DROP = 2  # it is lost
ARRIVED = 3  # it goes on, and the scheduler hears its receipt
USABLE = 4  # it is at the end, and the scheduler hears its result

# Which of the sensor's messages an update is held for.
NO_MESSAGE = 0
RECEIPT = 1
RESULT = 2


@record
class Update:
    """Slots are integers, and times are floats in slots."""

    number: int  # that of its poll
    sensor: int
    action: int
    polled: int
    taken: int  # the sample slot
    arrived: int  # the first slot in which the measurement counts, or NOT_YET
    usable: int  # the first slot in which the result counts, or NOT_YET

    # Its way
    is_open: bool
    stage: int  # its position on the route
    visits: int  # by that stage, before the present one
    time: float  # at which it reached that stage
    awaits: int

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
    sent: float  # on the real clock, the time at which the poll was made


@record
class Traffic:
    """What the network counts."""

    open_updates: int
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
        traffic=Traffic(open_updates=0, stale_messages=0),
    )


@inlined
def row_of(network: Network, number: int) -> int:
    """Give the row of a poll's update."""
    return assume_non_negative(number & (len(network.updates) - 1))


@inlined
def close(network: Network, update: Update) -> None:
    """End an update's way, wherever it is."""
    update.is_open = False
    update.awaits = NO_MESSAGE
    network.traffic.open_updates -= 1
