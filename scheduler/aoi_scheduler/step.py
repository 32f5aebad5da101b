"""One slot of the scheduler, which all engines run: due events → tracker → learn → decide → send.

The events of a slot are taken in the order of their polls. Of one poll's, the receipt comes first, then the
result, and then the timeout. So an answer that comes in the very slot of its deadline is in time.
"""

import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from aoi_scheduler.arrays import Ints
from aoi_scheduler.beliefs.advance import FILTER, advance
from aoi_scheduler.beliefs.evidence import free_places
from aoi_scheduler.kernels.decorators import inlined, kernel
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.learning.deliveries import count_overdue, count_receipt
from aoi_scheduler.learning.learner import Learner, learn
from aoi_scheduler.network.calendar import (
    NEVER,
    NOBODY,
    appointment_of,
    begin_attending,
    end_attending,
    first_due,
)
from aoi_scheduler.network.link import Links, send_request
from aoi_scheduler.network.outcomes import OutcomeBuffer, write_outcomes
from aoi_scheduler.network.route import Chain, Visit, open_update, traveller
from aoi_scheduler.network.update import ARRIVED, HOLD, USABLE, Network, Update, row_of
from aoi_scheduler.policies.decision import Decide
from aoi_scheduler.policies.workspace import Workspace
from aoi_scheduler.polls import checkpoints, states
from aoi_scheduler.polls.states import Poll
from aoi_scheduler.polls.tracker import (
    Tracker,
    forget_before,
    has_room_for_receipt,
    hear_receipt,
    hear_result,
    hear_timeout,
    poll_of,
    save_checkpoint,
    track,
)

# Kernels allocate nothing. One that lacks room says so, and is called again when it has been made.
ENOUGH_ROOM = 0
NEEDS_ROWS = -1  # of the log
NEEDS_PLACES = -2  # in each row of the log
NEEDS_RECORDS = -3  # for polls and updates


class Core(NamedTuple):
    """All that a slot works on, apart from the states of the route, the policy and the estimators."""

    work: Workspace
    tracker: Tracker
    network: Network
    links: Links
    outcomes: OutcomeBuffer
    last_seen: Ints  # (K,) the true sample slot of each source's newest delivered measurement
    sees_truth: bool  # the policy decides from the true ages, and the states in `work.states`
    keeps_belief: bool  # somebody may ask for the belief


Step = Callable[[Core, Chain, Any, Any, int], int]


@inlined
def _note_true_ages(core: Core, update: Update) -> None:
    seen = core.network.seen[row_of(core.network, update.number)]
    for k in range(len(seen)):
        newest = max(core.last_seen[k], update.taken)
        core.last_seen[k] = newest if seen[k] else core.last_seen[k]  # A branch would be mispredicted.


@inlined
def _learn_from_receipt(learner: Learner, poll: Poll, now: int) -> None:
    if len(learner.links.then):
        was_overdue = poll.state == states.OVERDUE
        count_receipt(learner.deliveries, learner.links, poll.sensor, poll.made, now, was_overdue)


@inlined
def _learn_from_timeout(learner: Learner, poll: Poll, now: int) -> None:
    if len(learner.links.then) and poll.state == states.PENDING:
        count_overdue(learner.deliveries, learner.links, poll.sensor, poll.made, now)


@inlined
def _room_for_polls(core: Core, now: int) -> int:
    """Say what this slot's polls could lack."""
    polls = len(core.work.chosen)
    progress = core.outcomes.progress
    last_ended = core.tracker.tally.last_ended
    for number in range(progress.made_polls, progress.made_polls + polls):
        former = number - len(core.tracker.polls)
        is_needed = former >= progress.written_polls or (former == last_ended and former >= 0)
        if is_needed or appointment_of(core.network.calendar, number).is_booked:
            return NEEDS_RECORDS
    if core.work.lags.range.longest_ever > 0:
        for lag in core.work.lags.of_sensor:
            if free_places(core.tracker.log, now + lag) < polls:
                return NEEDS_PLACES
    return ENOUGH_ROOM


@cache
def catch_up_kernel(learns: bool) -> Callable[[Core, Any, int, bool], None]:
    """Give the kernel that filters the belief up to the first open poll.

    Here and below, the `learner` is None in a run that does not learn.
    """

    def catch_up(core: Core, learner: Any, now: int, is_deciding: bool) -> None:
        work = core.work
        if learns:
            learn(learner, work.filtered, work.log, work.sources, now, is_deciding)
        else:
            advance(work.belief_tables, work.filtered, work.log, work.sources, now, FILTER)

    return kernel(catch_up, variant=str(learns), made_by=(catch_up_kernel, learns))


@cache
def checkpoint_kernel(learns: bool) -> Callable[[Core, Any, int], None]:
    """Give the kernel that catches up, and then saves a checkpoint."""
    catch_up = catch_up_kernel(learns)

    def checkpoint(core: Core, learner: Any, now: int) -> None:
        catch_up(core, learner, now, False)
        save_checkpoint(core.tracker, now)

    return kernel(checkpoint, variant=str(learns), made_by=(checkpoint_kernel, learns))


def _variant(visits: tuple[Visit, ...], learns: bool) -> str:
    """Give a short name that differs for each route."""
    names = [f"{visit.__module__}.{visit.__name__}" for visit in visits]
    return f"{zlib.crc32(repr(names).encode()):08x}_{learns}"


@cache
def events_kernel(visits: tuple[Visit, ...], learns: bool) -> Callable[[Core, Chain, Any, int], int]:
    """Give the kernel that takes the events of a slot, and says whether there is room to go on.

    It must be called for every slot in turn. A second call for the same slot finds nothing left to do.
    """
    travel = traveller(visits)

    @inlined
    def attend(core: Core, chain: Chain, learner: Any, number: int, now: int) -> None:
        network = core.network
        row = row_of(network, number)
        update = network.updates[row]
        poll = poll_of(core.tracker, number)
        appointment = appointment_of(network.calendar, number)
        while appointment.wake <= now:
            appointment.wake = NEVER
            verdict = travel(chain, network, update, now) if update.is_open else HOLD
            if verdict == ARRIVED:
                if learns:
                    _learn_from_receipt(learner, poll, now)
                hear_receipt(core.tracker, number, update.taken, update.is_repeat, now)
                _note_true_ages(core, update)
                appointment.wake = now
            elif verdict == USABLE:
                hear_result(core.tracker, number, network.content[row])
                if not update.has_truth:
                    _note_true_ages(core, update)
        if poll.timer <= now:
            if learns:
                _learn_from_timeout(learner, poll, now)
            hear_timeout(core.tracker, number)

    def take_events(core: Core, chain: Chain, learner: Any, now: int) -> int:
        tracker = core.tracker
        calendar = core.network.calendar
        if now + core.work.lags.range.longest_ever >= tracker.tally.oldest_logged + tracker.log.rows:
            return NEEDS_ROWS
        while True:
            number = first_due(calendar, now)
            if number == NOBODY:
                break
            update = core.network.updates[row_of(core.network, number)]
            if update.is_open and not has_room_for_receipt(tracker, number, update.taken):
                return NEEDS_PLACES
            begin_attending(calendar, number)
            attend(core, chain, learner, number, now)
            end_attending(calendar, poll_of(tracker, number).timer)
        calendar.cursor.earliest = now + 1
        write_outcomes(core.network, core.outcomes)
        return _room_for_polls(core, now)

    return kernel(take_events, variant=_variant(visits, learns), made_by=(events_kernel, visits, learns))


@cache
def send_kernel(visits: tuple[Visit, ...], learns: bool) -> Callable[[Core, Chain, Any, int, int], None]:
    """Give the kernel that polls the first `count` actions in `work.chosen`, and ends the slot."""
    travel = traveller(visits)
    checkpoint = checkpoint_kernel(learns)

    def send(core: Core, chain: Chain, learner: Any, now: int, count: int) -> None:
        tracker = core.tracker
        network = core.network
        progress = core.outcomes.progress
        for turn in range(count):
            number = progress.made_polls
            progress.made_polls += 1
            action = assume_non_negative(core.work.chosen[turn])
            sensor = assume_non_negative(core.work.tables.sensor[action])
            poll = track(tracker, number, sensor, action, now, now + core.work.lags.of_sensor[sensor])
            begin_attending(network.calendar, number)
            update = open_update(network, number, sensor, action, now)
            send_request(core.links, update)
            travel(chain, network, update, now)
            end_attending(network.calendar, poll.timer)

        progress.made_slots = now + 1
        if not core.keeps_belief:
            forget_before(tracker, now + 1 - tracker.tally.reorder_window)
        elif checkpoints.is_due(tracker.checkpoints, now + 1, tracker.tally.reorder_window):
            checkpoint(core, learner, now + 1)

    return kernel(send, variant=_variant(visits, learns), made_by=(send_kernel, visits, learns))


@cache
def step_kernel(decide: Decide, visits: tuple[Visit, ...], learns: bool) -> Step:
    """Give the kernel of a whole slot. It says how many polls it has made, or what room it needs."""
    take_events = events_kernel(visits, learns)
    catch_up = catch_up_kernel(learns)
    send = send_kernel(visits, learns)

    def step(core: Core, chain: Chain, learner: Any, parameters: Any, now: int) -> int:
        room = take_events(core, chain, learner, now)
        if room != ENOUGH_ROOM:
            return room
        if core.sees_truth:
            for k in range(len(core.last_seen)):
                core.work.ages[k] = max(now - core.last_seen[k], 1)
        if learns:
            catch_up(core, learner, now, True)
        count = decide(core.work, parameters, now)
        send(core, chain, learner, now, count)
        return count

    variant = f"{decide.__name__}_{_variant(visits, learns)}"
    return kernel(step, variant=variant, made_by=(step_kernel, decide, visits, learns))
