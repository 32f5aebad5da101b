"""One slot of the scheduler, which all engines run: due events → tracker → learn → decide → send.

The events of a slot are taken in the order of their polls. Of one poll's, the receipt comes first, then the
result, and then the timeout. So an answer that comes in the very slot of its deadline is in time. Under load,
the channel and the servers first end the slot before, and the sensors sample.
"""

import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from aoi_scheduler.arrays import Ints
from aoi_scheduler.beliefs.advance import FILTER, advance
from aoi_scheduler.beliefs.evidence import free_places
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.learning.delay import time_receipt, time_result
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
from aoi_scheduler.network.channel import free_lanes
from aoi_scheduler.network.demands import Demands, draw_demands
from aoi_scheduler.network.link import Links, send_request
from aoi_scheduler.network.load import Load
from aoi_scheduler.network.outcomes import OutcomeBuffer, write_outcomes
from aoi_scheduler.network.queues import spare_places
from aoi_scheduler.network.route import Chain, Visit, is_loaded, open_update, traveller
from aoi_scheduler.network.senders import pick_measurement, places_for_samples, starts_to_push
from aoi_scheduler.network.slots import begin_slot, let_all_go, overflows
from aoi_scheduler.network.update import (
    ARRIVED,
    EMPTY,
    HOLD,
    REFUSED,
    SENT,
    USABLE,
    Network,
    Update,
    row_of,
    update_of,
)
from aoi_scheduler.policies.budget import bar_senders, unbar_senders
from aoi_scheduler.policies.decision import Decide
from aoi_scheduler.policies.outlook import note_empty_queue, note_end, note_link_outcome, note_poll
from aoi_scheduler.policies.workspace import Workspace
from aoi_scheduler.polls import checkpoints, states
from aoi_scheduler.polls.states import NO_TIMER, Poll
from aoi_scheduler.polls.tracker import (
    Tracker,
    forget_before,
    has_room_for_receipt,
    hear_drop,
    hear_receipt,
    hear_result,
    hear_timeout,
    hear_transmission,
    keep_margin,
    poll_of,
    save_checkpoint,
    track,
    track_push,
)

# Kernels allocate nothing. One that lacks room says so, and is called again when it has been made.
ENOUGH_ROOM = 0
NEEDS_ROWS = -1  # of the log
NEEDS_PLACES = -2  # in each row of the log
NEEDS_RECORDS = -3  # for polls and updates
NEEDS_LINES = -4  # in the accounts
NEEDS_SENSOR_QUEUES = -5
NEEDS_SERVER_QUEUES = -6
OVERFLOW = -7  # a queue without a limit has grown past ours, and the run must stop


class Core(NamedTuple):
    """All that a slot works on, apart from the states of the route, the policy and the estimators."""

    work: Workspace
    tracker: Tracker
    network: Network
    links: Links
    demands: Demands
    load: Load
    outcomes: OutcomeBuffer
    last_seen: Ints  # (K,) the true sample slot of each source's newest delivered measurement
    last_usable: Ints  # (K,) that of its newest usable one; empty if nobody will ask
    sees_truth: bool  # the policy decides from the true ages, and the states in `work.states`
    keeps_belief: bool  # somebody may ask for the belief


Step = Callable[[Core, Chain, Any, Any, int], int]


@inlined
def _note_true_ages(core: Core, update: Update, last_seen: Ints) -> None:
    seen = core.network.seen[row_of(core.network, update.number)]
    for k in range(len(last_seen)):
        newest = max(last_seen[k], update.taken)
        last_seen[k] = newest if seen[k] else last_seen[k]  # A branch would be mispredicted.


@inlined
def _learn_from_receipt(learner: Learner, poll: Poll, update: Update, now: int) -> None:
    if len(learner.delay.sensors):
        left_air = poll.made + update.air - 1
        time_receipt(learner.delay.sensors[poll.sensor], update.time - left_air, now - 1 - left_air, now)
    if len(learner.links.then):
        was_overdue = poll.state == states.OVERDUE
        count_receipt(learner.deliveries, learner.links, poll.sensor, poll.made, now, was_overdue)


@inlined
def _learn_from_result(learner: Learner, update: Update, now: int) -> None:
    if len(learner.delay.sensors):
        time_result(learner.delay.sensors[update.sensor], now - update.arrived, now)


@inner
def _follow_outlook(core: Core, poll: Poll, update: Update, event: int, now: int) -> None:
    """Tell the outlook of an event that the tracker is about to hear."""
    outlook = core.work.outlook
    mode = core.work.tables.mode[poll.action]
    is_lost = event == states.TIMEOUT and poll.state == states.PENDING
    if event == states.RECEIPT or is_lost:
        note_link_outcome(outlook, mode, poll.made, not is_lost)
    if event == states.VOID and update.outcome == EMPTY:
        note_empty_queue(outlook, poll.sensor)
    if event != states.RECEIPT and poll.owed_work > 0:
        note_end(outlook, mode, poll.owed_work, event == states.RESULT, now)
        poll.owed_work = 0.0


@inlined
def _tell_outlook(core: Core, poll: Poll, update: Update, event: int, now: int) -> None:
    if core.work.outlook.switch.is_on:
        _follow_outlook(core, poll, update, event, now)


@inlined
def _learn_from_timeout(learner: Learner, poll: Poll, now: int) -> None:
    if len(learner.links.then) and poll.state in (states.PENDING, states.UNHEARD):
        count_overdue(learner.deliveries, learner.links, poll.sensor, poll.made, now)


@inlined
def _room_for_polls(core: Core, now: int) -> int:
    """Say what this slot's polls could lack."""
    polls = len(core.work.chosen)
    network = core.network
    in_use = network.traffic.kept_records + network.calendar.cursor.booked + 1  # At most; see `_next_number`.
    if in_use + polls + core.load.channel.pushers > len(network.updates):
        return NEEDS_RECORDS
    if core.work.lags.range.longest_ever > 0:
        for lag in core.work.lags.of_sensor:
            if free_places(core.tracker.log, now + lag) < polls:
                return NEEDS_PLACES
    return ENOUGH_ROOM


@inlined
def _next_number(core: Core) -> int:
    """Give a new poll the next number whose row is free, so that one slow update cannot block the ring."""
    network = core.network
    progress = core.outcomes.progress
    last_ended = core.tracker.tally.last_ended
    while True:
        number = progress.made_polls
        progress.made_polls += 1
        is_remembered = last_ended >= 0 and row_of(network, last_ended) == row_of(network, number)
        is_due = appointment_of(network.calendar, number).is_booked
        if not (update_of(network, number).is_kept or is_due or is_remembered):
            return number


@inlined
def _pass_time_under_load(core: Core, now: int) -> int:
    """Bring the load to the start of a slot, once. Says what room that needs."""
    load = core.load
    lags = core.work.lags.of_sensor
    if now > core.outcomes.progress.made_slots:
        let_all_go(load, core.network, now)
    elif now > load.channel.begun_slot:
        if overflows(load):
            return OVERFLOW
        if spare_places(load.at_sensors) < places_for_samples(load, lags, now):
            return NEEDS_SENSOR_QUEUES
        begin_slot(load, core.demands, core.links, core.network, lags, now)
        load.channel.begun_slot = now
        core.work.budget.lanes = free_lanes(load)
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
    has_load = is_loaded(visits)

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
                    _learn_from_receipt(learner, poll, update, now)
                if core.tracker.tally.keeps_margin and not update.is_repeat:
                    keep_margin(core.tracker, number, update.taken, now)
                _tell_outlook(core, poll, update, states.RECEIPT, now)
                hear_receipt(core.tracker, number, update.taken, update.is_repeat, now)
                _note_true_ages(core, update, core.last_seen)
                appointment.wake = now
            elif verdict == USABLE:
                if learns:
                    _learn_from_result(learner, update, now)
                _tell_outlook(core, poll, update, states.RESULT, now)
                hear_result(core.tracker, number, network.content[row])
                _note_true_ages(core, update, core.last_usable)
                if not update.has_truth:
                    _note_true_ages(core, update, core.last_seen)
            elif has_load and verdict == SENT:
                if update.is_void:
                    _tell_outlook(core, poll, update, states.VOID, now)
                hear_transmission(core.tracker, number, update.is_void, now)
                appointment.wake = now
            elif has_load and verdict == REFUSED:
                _tell_outlook(core, poll, update, states.DROP, now)
                hear_drop(core.tracker, number)
                appointment.wake = now
        if poll.timer <= now:
            if learns:
                _learn_from_timeout(learner, poll, now)
            _tell_outlook(core, poll, update, states.TIMEOUT, now)
            hear_timeout(core.tracker, number)

    def take_events(core: Core, chain: Chain, learner: Any, now: int) -> int:
        tracker = core.tracker
        calendar = core.network.calendar
        if now + core.work.lags.range.longest_ever >= tracker.tally.oldest_logged + tracker.log.rows:
            return NEEDS_ROWS
        if has_load:
            room = _pass_time_under_load(core, now)
            if room != ENOUGH_ROOM:
                return room
        while True:
            number = first_due(calendar, now)
            if number == NOBODY:
                break
            update = update_of(core.network, number)
            if update.is_open and not update.is_lost:
                if not has_room_for_receipt(tracker, number, update.taken, now):
                    return NEEDS_PLACES
                if has_load and spare_places(core.load.at_servers) == 0:
                    return NEEDS_SERVER_QUEUES
            begin_attending(calendar, number)
            attend(core, chain, learner, number, now)
            end_attending(calendar, poll_of(tracker, number).timer)
        calendar.cursor.earliest = now + 1
        if not write_outcomes(core.network, core.outcomes):
            return NEEDS_LINES
        return _room_for_polls(core, now)

    return kernel(take_events, variant=_variant(visits, learns), made_by=(events_kernel, visits, learns))


@cache
def send_kernel(visits: tuple[Visit, ...], learns: bool) -> Callable[[Core, Chain, Any, int, int], None]:
    """Give the kernel that polls the first `count` actions in `work.chosen`, and ends the slot.

    The sensors that push begin to send after those.
    """
    travel = traveller(visits)
    has_load = is_loaded(visits)
    checkpoint = checkpoint_kernel(learns)

    @inlined
    def launch(core: Core, chain: Chain, action: int, is_push: bool, now: int) -> None:
        network = core.network
        number = _next_number(core)
        sensor = assume_non_negative(core.work.tables.sensor[action])
        if is_push:
            poll = track_push(core.tracker, number, sensor, action, now)
        else:
            poll = track(core.tracker, number, sensor, action, now, now + core.work.lags.of_sensor[sensor])
        begin_attending(network.calendar, number)
        update = open_update(network, number, sensor, action, core.work.tables.mode[action], now)
        if core.work.outlook.switch.is_on:
            poll.owed_work = note_poll(core.work.outlook, action, update.mode, now)
        send_request(core.links, update, not has_load)
        if has_load:
            draw_demands(core.demands, core.links.laws, update)
            pick_measurement(core.load, update)
            poll.timer = NO_TIMER
        travel(chain, network, update, now)
        end_attending(network.calendar, poll.timer)

    def send(core: Core, chain: Chain, learner: Any, now: int, count: int) -> None:
        tracker = core.tracker
        progress = core.outcomes.progress
        for turn in range(count):
            launch(core, chain, assume_non_negative(core.work.chosen[turn]), False, now)
        if has_load and core.load.channel.pushers > 0:
            for sensor in range(len(core.load.senders)):
                if starts_to_push(core.load, sensor, now):
                    launch(core, chain, core.load.senders[sensor].action, True, now)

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
    has_load = is_loaded(visits)

    def step(core: Core, chain: Chain, learner: Any, parameters: Any, now: int) -> int:
        room = take_events(core, chain, learner, now)
        if room != ENOUGH_ROOM:
            return room
        if core.sees_truth:
            for k in range(len(core.last_seen)):
                core.work.ages[k] = max(now - core.last_seen[k], 1)
        if learns:
            catch_up(core, learner, now, True)
        channel = core.load.channel
        has_senders = has_load and core.work.budget.lanes > 0 and channel.in_air + channel.pushers > 0
        if has_senders:
            bar_senders(core.work, core.load.cannot_be_polled)
        count = decide(core.work, parameters, now)
        if has_senders:
            unbar_senders(core.work)
        send(core, chain, learner, now, count)
        return count

    variant = f"{decide.__name__}_{_variant(visits, learns)}"
    return kernel(step, variant=variant, made_by=(step_kernel, decide, visits, learns))
