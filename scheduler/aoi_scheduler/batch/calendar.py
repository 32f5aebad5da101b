"""What the scheduler is told of its polls, and when: the twin of the service's `News` and of the controller.

The loop knows a poll's whole future when it is made, so it plans all the steps then. They come due in the
order of the polls, as in the service.
"""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.evidence import CONTENT, STATUS, file_poll, row_of
from aoi_scheduler.kernels.decorators import inlined

LOSE, DELIVER, DELIVER_UNREAD, REVEAL, GIVE_UP, COUNT_AS_FRESH = range(6)
"""The steps. The last is for a measurement that comes too late for the belief, but not for the true ages."""
MADE, ACTION, FILED, PLACE, TAKEN, IS_TO_MOVE, FOUND = range(7)
"""Of a poll's record. What it found follows, as in an entry of the log."""
NEXT_NUMBER, FLOOR, REWIND_TO, IS_CROWDED, GIVEN_UP, STALE = range(6)
"""Of `counters`. No poll is filed before the FLOOR, which is where a policy took over."""
NOWHERE = -1
NEVER = 1 << 62
_STEPS = 3


class Calendar(NamedTuple):
    """A ring of D days, each a list of steps, and a ring of R polls. Both lengths are powers of two."""

    ends: Ints  # (D, 2) each day's first and last step, or NOWHERE
    steps: Ints  # (3 R, 2) what to do, and the day's next step
    records: Ints  # (R, 6 + K)
    last_seen: Ints  # (K,) the slot of each source's newest delivered measurement
    counters: Ints
    revealed: int  # the status of a result in the log
    spare: int  # how many places each row of the log must have free


def new_calendar(days: int, polls: int, ages: list[int], revealed: int, spare: int) -> Calendar:
    """For steps at most `days` ahead, and so many `polls` a slot."""
    records = 1 << (days * polls).bit_length()
    return Calendar(
        ends=np.full((1 << days.bit_length(), 2), NOWHERE, dtype=np.int64),
        steps=np.zeros((_STEPS * records, 2), dtype=np.int64),
        records=np.zeros((records, FOUND + len(ages)), dtype=np.int64),
        last_seen=-np.array(ages, dtype=np.int64),
        counters=np.array([0, 0, NEVER, 0, 0, 0], dtype=np.int64),
        revealed=revealed,
        spare=spare,
    )


@inlined
def plan(calendar: Calendar, slot: int, poll: int, turn: int, step: int) -> None:
    """Make `step` the first, second or third of a poll, as `slot` begins."""
    ends = calendar.ends[slot & (len(calendar.ends) - 1)]
    number = _STEPS * poll + turn
    calendar.steps[number, 0] = step
    calendar.steps[number, 1] = NOWHERE
    if ends[0] == NOWHERE:
        ends[0] = number
    else:
        calendar.steps[ends[1], 1] = number
    ends[1] = number


@inlined
def next_step(calendar: Calendar, slot: int) -> tuple[int, int]:
    """Take out a poll and its step that is due; or give NOWHERE."""
    ends = calendar.ends[slot & (len(calendar.ends) - 1)]
    number = ends[0]
    if number == NOWHERE:
        return NOWHERE, NOWHERE
    ends[0] = calendar.steps[number, 1]
    return number // _STEPS, calendar.steps[number, 0]


@inlined
def file(calendar: Calendar, log: Ints, record: Ints, slot: int, status: int) -> None:
    """Enter a poll in the log, and note if that must grow wider before the next."""
    record[FILED], record[PLACE] = slot, file_poll(log, slot, status, record[ACTION])
    if calendar.spare:
        row = log[row_of(log, slot)]
        free = 0
        for place in range(len(row)):
            free += row[place, STATUS] == evidence.EMPTY
        calendar.counters[IS_CROWDED] |= free < calendar.spare


@inlined
def take_step(calendar: Calendar, log: Ints, record: Ints, step: int) -> None:
    """Change the log as the controller would."""
    entry = log[row_of(log, record[FILED]), record[PLACE]]
    if step == LOSE:
        entry[STATUS] = evidence.LOST
        record[PLACE] = NOWHERE
    elif step == GIVE_UP:
        entry[STATUS] = evidence.UNREAD
    elif step == REVEAL:
        entry[STATUS] = calendar.revealed
        count = 0
        for k in range(len(calendar.last_seen)):
            entry[CONTENT + k] = record[FOUND + k]
            count += record[FOUND + k] != evidence.UNSEEN
        if calendar.revealed == evidence.COUNTED:
            entry[CONTENT] = count
    else:
        for k in range(len(calendar.last_seen)):
            if record[FOUND + k] != evidence.UNSEEN:
                calendar.last_seen[k] = max(calendar.last_seen[k], record[TAKEN])
        status = evidence.AWAITED if step == DELIVER else evidence.UNREAD
        if step != COUNT_AS_FRESH and not record[IS_TO_MOVE]:
            entry[STATUS] = status
        elif step != COUNT_AS_FRESH:
            if record[PLACE] != NOWHERE:
                entry[STATUS] = evidence.EMPTY
            file(calendar, log, record, max(record[TAKEN], calendar.counters[FLOOR]), status)
            record[IS_TO_MOVE] = 0
            calendar.counters[REWIND_TO] = min(calendar.counters[REWIND_TO], record[FILED])


@inlined
def earliest_move(calendar: Calendar, polls: int, now: int) -> int:
    """The earliest slot, up to `now`, under which one of the last `polls` is still to be filed."""
    newest = calendar.counters[NEXT_NUMBER]
    earliest = now
    for number in range(max(newest - min(polls, len(calendar.records)), 0), newest):
        record = calendar.records[number & (len(calendar.records) - 1)]
        if record[IS_TO_MOVE]:
            earliest = min(earliest, record[TAKEN])
    return earliest
