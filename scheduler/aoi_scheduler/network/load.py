"""The state of all that can be busy: the sensors' queues, the channel and the servers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Ints
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.network.calendar import NOBODY, wake
from aoi_scheduler.network.queues import PERIODS, Queues, new_queues, note_change
from aoi_scheduler.network.update import UNDECIDED, Network, Update

MOST_AT_SENSORS = 2_000_000
MOST_AT_SERVERS = 200_000
"""A run stops if the queues without a limit hold more measurements than these, all together."""


class QueueOverflow(Exception):
    """The queues without a limit hold more than they may."""


@record
class Sender:
    """How one sensor sends, and how far it has come."""

    server: int
    queue: int  # among the sensors' queues, or NOBODY if nothing ever waits there
    retries: bool

    samples: bool
    sample_chance: float
    sample_every: int
    sample_key: int
    sampled_slots: int

    pushes: bool
    push_chance: float
    push_age: int
    push_key: int
    action: int  # that a push counts as
    newest_delivered: int  # the slot in which that measurement was taken

    sending: int  # the number of its update in the air, or NOBODY


@record
class Channel:
    """The lanes, and what goes on in them."""

    lanes: int
    in_air: int
    pushers: int
    warmup: int
    state_memory: int  # how many slots back a sensor can be asked to look
    begun_slot: int  # the last slot for which the load has been made ready
    is_over: bool  # the run's last slot has been made, so nothing joins a queue any more


class Load(NamedTuple):
    """The load of N sensors. In a run without any, N is 0."""

    channel: Channel
    senders: Sequence[Sender]  # (N,)
    on_air: Ints  # (N,) the numbers of the updates in the air come first
    cannot_be_polled: Flags  # (N,) it is sending, or it pushes
    busy_lanes: Ints  # (PERIODS,) summed over the slots
    queue_owners: Ints  # the sensor of each of `at_sensors`
    at_sensors: Queues
    at_servers: Queues


def new_load(sensors: int = 0, lanes: int = 1, queue_owners: Sequence[int] = (), servers: int = 0) -> Load:
    """Give a load in which all is idle, and whose senders' settings are still to be written."""
    senders = new_records(Sender, sensors)
    for sender in senders:
        sender.queue = NOBODY
        sender.sending = NOBODY
    for q, sensor in enumerate(queue_owners):
        senders[sensor].queue = q
    return Load(
        channel=Channel(
            lanes=lanes, in_air=0, pushers=0, warmup=0, state_memory=0, begun_slot=-1, is_over=False
        ),
        senders=senders,
        on_air=np.zeros(sensors, dtype=np.int64),
        cannot_be_polled=np.zeros(sensors, dtype=np.bool),
        busy_lanes=np.zeros(PERIODS, dtype=np.int64),
        queue_owners=np.array(queue_owners, dtype=np.int64),
        at_sensors=new_queues(len(queue_owners), sensors),
        at_servers=new_queues(servers, sensors),
    )


def note_change_of_load(load: Load, slot: int) -> None:
    """Note that the links, the demands or the policy change in this slot."""
    note_change(load.at_sensors, slot)
    note_change(load.at_servers, slot)


@inlined
def release(network: Network, update: Update, outcome: int, now: int) -> None:
    """Let an update go on from the air or from a server. The outcome holds unless it has one already."""
    update.is_held = False
    if update.outcome == UNDECIDED:
        update.outcome = outcome
    wake(network.calendar, update.number, now)
