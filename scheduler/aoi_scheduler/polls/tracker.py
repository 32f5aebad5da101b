"""The tracker: it hears what becomes of each poll, and keeps the log that the belief is made from."""

from collections.abc import Sequence
from typing import NamedTuple

from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import (
    NOWHERE,
    Content,
    Entry,
    Log,
    file_poll,
    first_place,
    free_places,
    places_of,
)
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import record
from aoi_scheduler.polls import states
from aoi_scheduler.polls.checkpoints import Checkpoints, rewind, save
from aoi_scheduler.polls.states import IN_FLIGHT, NEXT_STATE, NO_TIMER, STATUS_OF, Poll

NO_POLL = -1
_WANING = 0.995
"""The share of the log's margin that is left after each fresher measurement."""


@record
class Timeouts:
    """How long the scheduler waits for one sensor, in slots from a poll's last slot in the air."""

    receipt: int  # then the poll is overdue
    result: int  # then the belief gives up on it


@record
class Tally:
    """What the tracker counts and remembers, apart from the polls."""

    reorder_window: int  # how many slots back feedback can lie
    most_places: int  # in a row of the log; a measurement that finds none free goes into a later row
    keeps_margin: bool  # measurements are often older than their polls; see `keep_margin`
    oldest_logged: int  # the first slot that the log holds
    given_up: int
    flights: int  # how often a poll has come into flight
    last_ended: int  # the poll that left the flight last, or NO_POLL


class Tracker(NamedTuple):
    """Poll n has the record n mod R."""

    polls: Sequence[Poll]  # (R,) where R is a power of two
    timeouts: Sequence[Timeouts]  # (N,)
    tally: Tally
    log: Log
    filtered: Belief
    checkpoints: Checkpoints
    # What `observe` lets it read of a result
    reads_results: bool
    reads_names: bool
    reads_states: bool
    forgets_dropped: bool  # the belief is about the usable ages


@inlined
def poll_of(tracker: Tracker, number: int) -> Poll:
    """Give the record of a poll."""
    return tracker.polls[assume_non_negative(number & (len(tracker.polls) - 1))]


@inlined
def _place_of(tracker: Tracker, poll: Poll) -> int:
    return assume_non_negative(first_place(tracker.log, poll.filed) + poll.position)


@inlined
def _entry_of(tracker: Tracker, poll: Poll) -> Entry:
    return tracker.log.entries[_place_of(tracker, poll)]


@inlined
def _file(tracker: Tracker, poll: Poll, slot: int) -> None:
    poll.filed = slot
    poll.position = file_poll(tracker.log, slot, poll.action)


@inlined
def _take_off(tracker: Tracker, poll: Poll) -> None:
    poll.flight_order = tracker.tally.flights
    tracker.tally.flights += 1


@inlined
def _is_logged(tracker: Tracker, poll: Poll) -> bool:
    """Say whether a poll has an entry. Where no belief waits for it, the log may have moved on."""
    return poll.position != NOWHERE and poll.filed >= tracker.tally.oldest_logged


@inlined
def track_push(tracker: Tracker, number: int, sensor: int, action: int, now: int) -> Poll:
    """Note a transmission that nobody has asked for."""
    poll = poll_of(tracker, number)
    timeouts = tracker.timeouts[assume_non_negative(sensor)]
    poll.state = states.UNHEARD
    poll.sensor = sensor
    poll.action = action
    poll.made = now
    poll.position = NOWHERE
    poll.timer = now + timeouts.receipt
    poll.deadline = now + timeouts.result
    poll.is_delivered = False
    poll.owed_work = 0.0
    return poll


@inlined
def track(tracker: Tracker, number: int, sensor: int, action: int, now: int, sample_slot: int) -> Poll:
    """Note a new poll, whose sensor is expected to look in the `sample_slot`."""
    poll = track_push(tracker, number, sensor, action, now)
    poll.state = states.PENDING
    _take_off(tracker, poll)
    _file(tracker, poll, sample_slot)
    return poll


@inlined
def _enter(tracker: Tracker, number: int, state: int) -> None:
    """Put a poll into a new state."""
    poll = poll_of(tracker, number)
    poll.state = state
    if _is_logged(tracker, poll):
        _entry_of(tracker, poll).status = STATUS_OF[assume_non_negative(state)]
    if state in IN_FLIGHT:
        poll.timer = poll.deadline
    else:
        poll.timer = NO_TIMER
        tracker.tally.last_ended = number


@inlined
def _state_after(poll: Poll, event: int) -> int:
    return int(NEXT_STATE[assume_non_negative(poll.state), assume_non_negative(event)])


@inlined
def _must_move(poll: Poll, taken: int) -> bool:
    """A push or an overdue poll has no place, and any other may be under the wrong slot."""
    if poll.state == states.PENDING:
        return taken != poll.filed
    return poll.state in (states.OVERDUE, states.UNHEARD)


@inlined
def _slot_for(tracker: Tracker, taken: int, now: int) -> int:
    """Give the slot under which a measurement is filed: its own, unless that is too long ago or too full."""
    tally = tracker.tally
    slot = max(taken, now - tally.reorder_window, tally.oldest_logged)
    if tracker.log.width >= tally.most_places:
        while free_places(tracker.log, slot) == 0:
            slot += 1
    return slot


@inlined
def has_room_for_receipt(tracker: Tracker, number: int, taken: int, now: int) -> bool:
    """Say whether the log could take the poll's receipt."""
    if not _must_move(poll_of(tracker, number), taken):
        return True
    return free_places(tracker.log, _slot_for(tracker, taken, now)) > 0


@inner
def _move(tracker: Tracker, number: int, slot: int) -> None:
    """File a poll under another slot."""
    poll = poll_of(tracker, number)
    if poll.state != states.PENDING:
        _take_off(tracker, poll)
    elif _is_logged(tracker, poll):
        _entry_of(tracker, poll).status = evidence.EMPTY
    _file(tracker, poll, slot)
    if slot < tracker.filtered.counters.slot:
        rewind(tracker.checkpoints, tracker.filtered, slot)


@inlined
def keep_margin(tracker: Tracker, number: int, taken: int, now: int) -> None:
    """Have the filtered belief wait for measurements as old as this one, which is about to be heard.

    Without that wait, each would undo the newest checkpoint, so that the rewinds grew ever longer. And the
    estimators would miss it, since they learn from a slot only when the belief first passes it.
    """
    margin = tracker.log.margin
    age = now - taken if _must_move(poll_of(tracker, number), taken) else 0
    margin.slots = max(float(min(age, tracker.tally.reorder_window)), _WANING * margin.slots)


@inlined
def hear_transmission(tracker: Tracker, number: int, is_void: bool, now: int) -> None:
    """The poll's time in the air has ended just before `now`, and the wait for its answers begins."""
    poll = poll_of(tracker, number)
    if is_void:
        _enter(tracker, number, _state_after(poll, states.VOID))
        return
    timeouts = tracker.timeouts[poll.sensor]
    poll.timer = now - 1 + timeouts.receipt
    poll.deadline = max(poll.deadline, now - 1 + timeouts.result)


@inlined
def hear_drop(tracker: Tracker, number: int) -> None:
    """The poll's server has dropped its measurement."""
    poll = poll_of(tracker, number)
    state = _state_after(poll, states.WASTE if tracker.forgets_dropped else states.DROP)
    if state != poll.state:
        _enter(tracker, number, state)


@inlined
def hear_receipt(tracker: Tracker, number: int, taken: int, is_repeat: bool, now: int) -> None:
    """The poll's measurement, which was `taken` in that slot, has arrived."""
    poll = poll_of(tracker, number)
    must_move = _must_move(poll, taken)
    slot = _slot_for(tracker, taken, now) if must_move else taken
    if is_repeat:
        event = states.REPEATED_RECEIPT
    elif now > poll.deadline:
        event = states.EXPIRED_RECEIPT
        tracker.tally.given_up += 1
    elif not tracker.reads_results:
        event = states.BLIND_RECEIPT
    elif slot != taken:
        event = states.BLIND_RECEIPT
        tracker.tally.given_up += 1
    else:
        event = states.RECEIPT

    state = _state_after(poll, event)
    if poll.state == states.OVERDUE and state == states.DISCARDED:
        poll.state = state  # The log has it as lost already.
        return
    if state != states.DISCARDED and must_move:
        _move(tracker, number, slot)
    poll.is_delivered = True
    _enter(tracker, number, state)


@inlined
def hear_result(tracker: Tracker, number: int, content: Content) -> None:
    """The poll's result has come. Only what `observe` allows of it goes into the log."""
    poll = poll_of(tracker, number)
    state = _state_after(poll, states.RESULT)
    if state == poll.state:
        return
    _enter(tracker, number, state)
    if not _is_logged(tracker, poll):
        return
    if tracker.reads_names:
        logged = tracker.log.content[_place_of(tracker, poll)]
        for k in range(len(content)):
            hides_state = content[k] >= 0 and not tracker.reads_states
            logged[k] = evidence.SEEN if hides_state else content[k]
        return
    entry = _entry_of(tracker, poll)
    entry.status = evidence.COUNTED
    entry.count = 0
    for k in range(len(content)):
        if content[k] != evidence.UNSEEN:
            entry.count += 1


@inlined
def hear_timeout(tracker: Tracker, number: int) -> None:
    """The poll's timer has run out."""
    state = _state_after(poll_of(tracker, number), states.TIMEOUT)
    _enter(tracker, number, state)
    if state == states.UNREAD:
        tracker.tally.given_up += 1


@inlined
def forget_before(tracker: Tracker, slot: int) -> None:
    """Free the log's rows of the slots that no feedback can concern any more."""
    for past in range(tracker.tally.oldest_logged, slot):
        for place in places_of(tracker.log, past):
            tracker.log.entries[place].status = evidence.EMPTY
    tracker.tally.oldest_logged = max(tracker.tally.oldest_logged, slot)


@inner
def save_checkpoint(tracker: Tracker, now: int) -> None:
    """Keep a copy of the filtered belief, and as much of the log as the oldest copy needs."""
    oldest = save(tracker.checkpoints, tracker.filtered, now, tracker.tally.reorder_window)
    forget_before(tracker, oldest)
