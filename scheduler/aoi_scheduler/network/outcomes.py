"""How the polls of each slot ended, for the trace. A row is written once all its updates are closed."""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Ints
from aoi_scheduler.kernels.decorators import inlined, kernel
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import record
from aoi_scheduler.network.update import NOT_YET, Network, row_of

NO_SENSOR = -1


class Outcomes(NamedTuple):
    """The P polls of each of n consecutive slots, for K sources. What never happened is −1."""

    sensor: Ints  # (n, P)
    taken: Ints  # (n, P)
    arrived: Ints  # (n, P)
    usable: Ints  # (n, P)
    seen: Flags  # (n, P, K)


@record
class Progress:
    """How far the polls have been made, and how far written."""

    made_slots: int
    made_polls: int
    written_slots: int
    written_polls: int
    taken_slots: int  # the slots before the first row of the buffer
    late_slots: int  # of those written


class OutcomeBuffer(NamedTuple):
    """Holds the rows until an engine takes them. While it is full, closed updates keep their records."""

    rows: Outcomes
    progress: Progress


def new_outcome_buffer(slots: int, polls: int, sources: int) -> OutcomeBuffer:
    """Give an empty buffer for so many slots."""
    sensor, taken, arrived, usable = np.zeros((4, slots, polls), dtype=np.int64)
    seen = np.zeros((slots, polls, sources), dtype=np.bool)
    progress = Progress(0, 0, 0, 0, 0, 0)
    return OutcomeBuffer(Outcomes(sensor, taken, arrived, usable, seen), progress)


def take_rows(buffer: OutcomeBuffer, until: int) -> Outcomes:
    """Empty the buffer, and give a copy of its rows for the slots before `until`."""
    progress = buffer.progress
    count = max(min(progress.written_slots, until) - progress.taken_slots, 0)
    progress.taken_slots = progress.written_slots
    return Outcomes._make(column[:count].copy() for column in buffer.rows)


@inlined
def _count_closed_polls(network: Network, progress: Progress) -> int:
    """Count the polls of the first slot that is not written. Gives NOT_YET if one of them is open."""
    count = 0
    for number in range(progress.written_polls, progress.made_polls):
        update = network.updates[row_of(network, number)]
        if update.polled != progress.written_slots:
            break
        if update.is_open:
            return NOT_YET
        count += 1
    return count


@inlined
def _write_poll(network: Network, number: int, rows: Outcomes, row: int, turn: int) -> bool:
    """Says whether the poll was late."""
    own = row_of(network, number)
    update = network.updates[own]
    has_arrived = update.arrived != NOT_YET
    rows.sensor[row, turn] = update.sensor
    rows.taken[row, turn] = update.taken if has_arrived else NOT_YET
    rows.arrived[row, turn] = update.arrived
    rows.usable[row, turn] = update.usable
    for k in range(network.seen.shape[1]):
        rows.seen[row, turn, k] = has_arrived & network.seen[own, k]
    return update.is_late


@inlined
def _write_no_poll(rows: Outcomes, row: int, turn: int) -> None:
    rows.sensor[row, turn] = NO_SENSOR
    rows.taken[row, turn] = NOT_YET
    rows.arrived[row, turn] = NOT_YET
    rows.usable[row, turn] = NOT_YET
    for k in range(rows.seen.shape[2]):
        rows.seen[row, turn, k] = False


@kernel
def write_outcomes(network: Network, buffer: OutcomeBuffer) -> None:
    """Write the slots up to the first with an open update, as far as there is room."""
    progress = buffer.progress
    end = min(progress.made_slots, progress.taken_slots + len(buffer.rows.sensor))
    while progress.written_slots < end:
        count = _count_closed_polls(network, progress)
        if count == NOT_YET:
            return
        row = assume_non_negative(progress.written_slots - progress.taken_slots)
        is_late = False
        for turn in range(buffer.rows.sensor.shape[1]):
            if turn < count:
                is_late |= _write_poll(network, progress.written_polls + turn, buffer.rows, row, turn)
            else:
                _write_no_poll(buffer.rows, row, turn)
        if is_late:
            progress.late_slots += 1
        progress.written_polls += count
        progress.written_slots += 1
