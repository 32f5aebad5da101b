"""The route of an update: a chain of stages.

    sensor → channel → BEFORE_LINK → link → AFTER_LINK → arrival → BEFORE_PROCESSING → server → τ → usable

A run without load has no channel and no server.

A stage is a kernel, `visit(state, network, update, now)`. It is called when an update reaches it, and again
whenever that is woken. It may move the update's `time` on, and says PASS, HOLD or DROP.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, Protocol

from aoi_scheduler.beliefs.evidence import UNSEEN
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.network.answers import await_receipt, await_result, process
from aoi_scheduler.network.calendar import NEVER, appointment_of
from aoi_scheduler.network.channel import transmit
from aoi_scheduler.network.link import carry_reply
from aoi_scheduler.network.load import Load
from aoi_scheduler.network.servers import serve
from aoi_scheduler.network.update import (
    DROP,
    HOLD,
    NO_MESSAGE,
    NOT_YET,
    PASS,
    UNDECIDED,
    USABLE,
    Network,
    Update,
    close,
    row_of,
)

Visit = Callable[[Any, Network, Update, int], int]


class Place(IntEnum):
    """Where on the route a further stage goes."""

    BEFORE_LINK = 0
    AFTER_LINK = 1
    BEFORE_PROCESSING = 2


class Stage(Protocol):
    """A further stage, with its settings for one run."""

    @property
    def place(self) -> Place:
        """Where it goes."""

    @property
    def visit(self) -> Visit:
        """Its kernel."""

    @property
    def longest(self) -> float:
        """The slots that it may keep an update, and that the scheduler therefore waits longer."""

    def new_state(self, sensors: int) -> Any:
        """Give what its kernel works on: a number, an array, a record or a named tuple of those."""


class Chain(NamedTuple):
    """The states of some stages, in a form that a kernel can read."""

    first: Any
    rest: Any


def route_through(
    stages: Sequence[Stage], stage_states: Sequence[Any], load: Load
) -> tuple[tuple[Visit, ...], Chain]:
    """Give the kernels of a route with these further stages, and the states of all."""

    def further(place: Place) -> list[tuple[Visit, Any]]:
        pairs = zip(stages, stage_states, strict=True)
        return [(stage.visit, state) for stage, state in pairs if stage.place == place]

    def under_load(visit: Visit) -> list[tuple[Visit, Any]]:
        return [(visit, load)] if len(load.senders) else []

    route: list[tuple[Visit, Any]] = [
        *under_load(transmit),
        *further(Place.BEFORE_LINK),
        (carry_reply, 0),
        *further(Place.AFTER_LINK),
        (await_receipt, 0),
        *further(Place.BEFORE_PROCESSING),
        *under_load(serve),
        (process, 0),
        (await_result, 0),
    ]
    states = [state for _, state in route]
    chain = Chain(states.pop(), 0)
    while states:
        chain = Chain(states.pop(), chain)
    return tuple(visit for visit, _ in route), chain


def is_loaded(visits: tuple[Visit, ...]) -> bool:
    """Say whether a route is that of a run with load."""
    return transmit in visits


@inlined
def open_update(network: Network, number: int, sensor: int, action: int, mode: int, now: int) -> Update:
    """Make the record for a new poll or push."""
    row = row_of(network, number)
    update = network.updates[row]
    update.number = number
    update.serial = network.traffic.made_updates
    update.sensor = sensor
    update.action = action
    update.mode = mode
    update.polled = now
    update.arrived = NOT_YET
    update.usable = NOT_YET
    update.is_open = True
    update.stage = 0
    update.visits = 0
    update.awaits = NO_MESSAGE
    update.outcome = UNDECIDED
    update.is_kept = True
    update.has_row = False
    update.is_held = False
    update.air = 1
    update.is_padded = False
    update.has_collided = False
    update.is_void = False
    update.work = 0
    update.joined = NOT_YET
    update.queued = 0
    update.receipt_time = math.inf
    update.result_time = math.inf
    update.is_repeat = False
    update.has_truth = True
    update.is_late = False
    update.is_excused = False
    for k in range(network.seen.shape[1]):
        network.seen[row, k] = False
        network.content[row, k] = UNSEEN
    appointment_of(network.calendar, number).wake = NEVER
    network.traffic.made_updates += 1
    network.traffic.open_updates += 1
    network.traffic.kept_records += 1
    return update


@inlined
def _at_the_end(chain: int, network: Network, update: Update, now: int) -> int:
    return HOLD


@cache
def traveller(visits: tuple[Visit, ...], position: int = 0) -> Visit:
    """Give the kernel that takes an update along the stages from `position`, while they say PASS."""
    if position == len(visits):
        return _at_the_end
    visit = visits[position]
    go_on = traveller(visits, position + 1)

    def travel(chain: Chain, network: Network, update: Update, now: int) -> int:
        if update.stage == position:
            verdict = visit(chain.first, network, update, now)
            if verdict == HOLD:
                update.visits += 1
                return verdict
            update.stage += 1
            update.visits = 0
            if verdict in (DROP, USABLE):
                close(network, update)
            if verdict != PASS:
                return verdict
        return go_on(chain.rest, network, update, now)

    return inlined(travel)
