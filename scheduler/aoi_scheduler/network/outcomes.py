"""How the polls of each slot ended, for the trace. A row is written once all its updates have landed.

An update has *landed* if it is closed, or if it is at a server and its content is known. So no backlog holds
up the rows. The result of such an update comes later, in the accounts' listing.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Ints
from aoi_scheduler.kernels.decorators import inlined, kernel
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import record
from aoi_scheduler.network.accounts import Accounts, Listing, enter, has_room_for_lines, take_listing
from aoi_scheduler.network.calendar import NOBODY
from aoi_scheduler.network.update import NOT_YET, Network, Update, believe_result, row_of, update_of

NO_SENSOR = -1


class Outcomes(NamedTuple):
    """The P polls of each of n consecutive slots, for K sources. What has not happened is −1.

    If more than P sensors begin to push in a slot, all of them collide, and it has the first P.
    """

    sensor: Ints  # (n, P)
    taken: Ints  # (n, P)
    arrived: Ints  # (n, P)
    usable: Ints  # (n, P)
    seen: Flags  # (n, P, K)


@record
class Progress:
    """How far the polls have been made, and how far written."""

    made_slots: int
    made_polls: int  # the number that the next poll would get
    written_slots: int
    written_polls: int
    taken_slots: int  # the slots before the first row of the buffer
    late_slots: int  # of those written


class OutcomeBuffer(NamedTuple):
    """Holds the rows until an engine takes them. While it is full, closed updates keep their records."""

    rows: Outcomes
    progress: Progress
    accounts: Accounts


def new_outcome_buffer(slots: int, polls: int, sources: int, accounts: Accounts) -> OutcomeBuffer:
    """Give an empty buffer for so many slots."""
    sensor, taken, arrived, usable = np.zeros((4, slots, polls), dtype=np.int64)
    seen = np.zeros((slots, polls, sources), dtype=np.bool)
    progress = Progress(0, 0, 0, 0, 0, 0)
    return OutcomeBuffer(Outcomes(sensor, taken, arrived, usable, seen), progress, accounts)


def take_rows(buffer: OutcomeBuffer, until: int) -> tuple[Outcomes, Listing | None]:
    """Empty the buffer, and give a copy of its rows for the slots before `until`, and of any lines."""
    progress = buffer.progress
    count = max(min(progress.written_slots, until) - progress.taken_slots, 0)
    progress.taken_slots = progress.written_slots
    rows = Outcomes._make(column[:count].copy() for column in buffer.rows)
    return rows, take_listing(buffer.accounts)


@inlined
def _has_landed(update: Update) -> bool:
    return not update.is_open or (update.joined != NOT_YET and update.result_time < math.inf)


@inlined
def _end_of_landed_slot(network: Network, progress: Progress) -> int:
    """Give the number after the polls of the first slot that is not written, or NOT_YET if one is out."""
    for number in range(progress.written_polls, progress.made_polls):
        update = update_of(network, number)
        if update.number != number:
            continue
        if update.polled != progress.written_slots:
            return number
        if not _has_landed(update):
            return NOT_YET
    return progress.made_polls


@inlined
def _write_poll(network: Network, update: Update, rows: Outcomes, row: int, turn: int) -> None:
    own = row_of(network, update.number)
    if not update.has_truth:
        believe_result(network, update)
    has_arrived = update.arrived != NOT_YET
    rows.sensor[row, turn] = update.sensor
    rows.taken[row, turn] = update.taken if has_arrived else NOT_YET
    rows.arrived[row, turn] = update.arrived
    rows.usable[row, turn] = update.usable
    for k in range(network.seen.shape[1]):
        rows.seen[row, turn, k] = has_arrived & network.seen[own, k]


@inlined
def _write_no_poll(rows: Outcomes, row: int, turn: int) -> None:
    rows.sensor[row, turn] = NO_SENSOR
    rows.taken[row, turn] = NOT_YET
    rows.arrived[row, turn] = NOT_YET
    rows.usable[row, turn] = NOT_YET
    for k in range(rows.seen.shape[2]):
        rows.seen[row, turn, k] = False


@inlined
def _write_slot(network: Network, buffer: OutcomeBuffer, end: int) -> None:
    """Write the next row, whose polls have the numbers below `end`."""
    progress = buffer.progress
    row = assume_non_negative(progress.written_slots - progress.taken_slots)
    turns = buffer.rows.sensor.shape[1]
    turn = 0
    is_late = False
    for number in range(progress.written_polls, end):
        update = update_of(network, number)
        if update.number != number:
            continue
        if turn < turns:
            _write_poll(network, update, buffer.rows, row, turn)
            turn += 1
        is_late |= update.is_late
        if update.is_open:
            update.has_row = True
        else:
            enter(buffer.accounts, network, update, progress.made_slots)
    for unused in range(turn, turns):
        _write_no_poll(buffer.rows, row, unused)
    if is_late:
        progress.late_slots += 1
    progress.written_polls = end
    progress.written_slots += 1


@kernel
def write_outcomes(network: Network, buffer: OutcomeBuffer) -> bool:
    """Write the slots whose updates have landed, as far as the buffer goes. Says whether the lines sufficed.

    The late results come first, so that no row is ever ahead of a result that counts in it.
    """
    progress = buffer.progress
    accounts = buffer.accounts
    while network.traffic.first_late != NOBODY:
        if not has_room_for_lines(accounts, 1):
            return False
        update = update_of(network, network.traffic.first_late)
        network.traffic.first_late = update.next_late
        enter(accounts, network, update, progress.made_slots)

    last = min(progress.made_slots, progress.taken_slots + len(buffer.rows.sensor))
    while progress.written_slots < last:
        end = _end_of_landed_slot(network, progress)
        if end == NOT_YET:
            break
        if accounts.book.lists_all and not has_room_for_lines(accounts, end - progress.written_polls):
            return False
        _write_slot(network, buffer, end)
    return True
