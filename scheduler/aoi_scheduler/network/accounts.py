"""How each update ended, and where it spent its time. Every update is entered once, after it has closed."""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.beliefs.evidence import SEEN, UNSEEN, Content
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import record
from aoi_scheduler.network.queues import PERIODS
from aoi_scheduler.network.update import (
    EMPTY,
    LOST,
    NOT_YET,
    OPEN,
    OUTCOMES,
    UNDECIDED,
    USED,
    Network,
    Update,
    row_of,
)

PARTS = ("sensor_queue", "air", "link", "server_queue", "processing")
"""Where a usable update spends the slots from its measurement to its result."""
_SENSOR_QUEUE, _AIR, _LINK, _SERVER_QUEUE, _PROCESSING = range(len(PARTS))


class Lines(NamedTuple):
    """A line for each of m updates, in no set order. What never happened is −1."""

    serial: Ints  # (m,) how many updates came before it
    action: Ints
    polled: Ints
    taken: Ints
    arrived: Ints
    usable: Ints
    outcome: Ints  # a position in OUTCOMES


class Sightings(NamedTuple):
    """Each source that one of those updates held."""

    line: Ints
    source: Ints
    state: Ints  # negative if the sensor could not tell


class Listing(NamedTuple):
    """The updates that have closed since the last listing."""

    lines: Lines
    sightings: Sightings


@record
class Book:
    """What is to be entered, and how much has been."""

    warmup: int
    lists_all: bool  # or else only the results that the slots' rows do not have
    lines: int  # in use


class Accounts(NamedTuple):
    """The sums for N sensors, and room for C lines about K sources."""

    book: Book
    outcomes: Ints  # (PERIODS, N, outcomes) by the period of the poll
    part_sums: Ints  # (PERIODS, PARTS)
    lines: Lines  # (C,) each
    content: Content  # (C, K)


def new_accounts(sensors: int, sources: int, warmup: int, lists_all: bool, lines: int = 64) -> Accounts:
    """Give accounts in which nothing is entered."""
    return Accounts(
        book=Book(warmup=warmup, lists_all=lists_all, lines=0),
        outcomes=np.zeros((PERIODS, sensors, len(OUTCOMES)), dtype=np.int64),
        part_sums=np.zeros((PERIODS, len(PARTS)), dtype=np.int64),
        lines=Lines._make(np.zeros((len(Lines._fields), lines), dtype=np.int64)),
        content=np.zeros((lines, sources), dtype=np.int16),
    )


def take_listing(accounts: Accounts) -> Listing | None:
    """Give a copy of the lines if there are any, and make room for others."""
    count = accounts.book.lines
    if not count:
        return None
    accounts.book.lines = 0
    lines = Lines._make(column[:count].copy() for column in accounts.lines)
    content = accounts.content[:count]
    line, source = np.divmod(np.flatnonzero(content != UNSEEN), content.shape[1])
    return Listing(lines, Sightings(line, source, content[line, source].astype(np.int64)))


@inlined
def has_room_for_lines(accounts: Accounts, count: int) -> bool:
    """Say whether so many more lines fit."""
    return accounts.book.lines + count <= len(accounts.content)


@inlined
def _outcome_of(update: Update, made_slots: int) -> int:
    if update.arrived > made_slots or update.usable > made_slots:
        return OPEN
    if update.outcome != UNDECIDED:
        return update.outcome
    return LOST if update.usable == NOT_YET else USED


@inner
def _write_line(accounts: Accounts, network: Network, update: Update, outcome: int, made_slots: int) -> None:
    line = accounts.book.lines
    accounts.book.lines += 1
    is_after_the_end = outcome == OPEN and update.taken >= made_slots
    has_looked = not (outcome == EMPTY or update.is_request_lost or is_after_the_end)
    has_arrived = NOT_YET < update.arrived <= made_slots
    lines = accounts.lines
    lines.serial[line] = update.serial
    lines.action[line] = update.action
    lines.polled[line] = update.polled
    lines.taken[line] = update.taken if has_looked else NOT_YET
    lines.arrived[line] = update.arrived if has_arrived else NOT_YET
    lines.usable[line] = update.usable if outcome == USED else NOT_YET
    lines.outcome[line] = outcome
    row = row_of(network, update.number)
    for k in range(accounts.content.shape[1]):
        state = network.content[row, k]
        if not (has_arrived and network.seen[row, k]):
            state = UNSEEN
        elif state == UNSEEN:  # The receipt has told of it, and no result has come.
            state = SEEN
        accounts.content[line, k] = state


@inlined
def enter(accounts: Accounts, network: Network, update: Update, made_slots: int) -> None:
    """Enter a closed update, which frees its record. There must be room for its line, if it gets one."""
    outcome = _outcome_of(update, made_slots)
    period = 1 if update.polled >= accounts.book.warmup else 0
    accounts.outcomes[period, assume_non_negative(update.sensor), assume_non_negative(outcome)] += 1
    if outcome == USED:
        sums = accounts.part_sums[period]
        sums[_SENSOR_QUEUE] += update.departed - update.taken
        sums[_AIR] += update.air
        sums[_LINK] += update.arrived - update.departed - update.air
        sums[_SERVER_QUEUE] += update.queued
        sums[_PROCESSING] += update.usable - update.arrived - update.queued
    if accounts.book.lists_all or (update.has_row and outcome == USED):
        _write_line(accounts, network, update, outcome, made_slots)
    update.is_kept = False
    network.traffic.kept_records -= 1
