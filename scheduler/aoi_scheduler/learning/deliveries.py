"""Counts each poll once in the estimate of its link, however late its answer comes.

An overdue poll counts as lost at once, so that an outage is found quickly. If it is answered after all, the
loss is taken back: the sensor's filters return to a snapshot, and take the journal of outcomes again. From
then on that sensor's overdue polls wait for as long as its recent answers took.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.numerics import copy_to
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.learning.links import Links, take_outcome

_PAGE = 128
"""The outcomes from one snapshot to the next. The journal keeps two pages, and an older loss stands."""
_LONGEST_WAIT = 4096
_WANING = 0.995
"""The share of a sensor's patience that is left after each quicker answer."""
_LOST, _DELIVERED, _TAKEN_BACK = range(3)


@record
class Account:
    """One sensor's place in the journal."""

    outcomes: int  # how many there have been
    patience: float  # the slots from a poll until it may count as lost; 0 until an answer has been late
    waited_until: int  # no poll that was made before this slot still waits


class Deliveries(NamedTuple):
    """The journal of N sensors, each with M hypotheses."""

    accounts: Sequence[Account]  # (N,)
    made: Ints  # (N, 2 _PAGE) the slot of each outcome's poll
    outcome: Ints  # (N, 2 _PAGE)
    weight: Floats  # (N, 2, M) the snapshot of `Links.weight` at the start of each page
    bad_then: Floats  # (N, 2, M) the snapshot of `Links.bad_then`
    then: Ints  # (N, 2) the snapshot of `Links.then`
    is_waiting: Flags  # (N, _LONGEST_WAIT) a ring by the slot of the poll


def new_deliveries(links: Links) -> Deliveries:
    """Give an empty journal for these filters."""
    sensors, hypotheses = links.weight.shape
    return Deliveries(
        accounts=new_records(Account, sensors),
        made=np.zeros((sensors, 2 * _PAGE), dtype=np.int64),
        outcome=np.zeros((sensors, 2 * _PAGE), dtype=np.int64),
        weight=np.zeros((sensors, 2, hypotheses)),
        bad_then=np.zeros((sensors, 2, hypotheses)),
        then=np.zeros((sensors, 2), dtype=np.int64),
        is_waiting=np.zeros((sensors, _LONGEST_WAIT), dtype=np.bool),
    )


@inner
def _apply(journal: Deliveries, links: Links, sensor: int, number: int) -> None:
    """Give the filters one outcome of the journal. The first of a page takes a snapshot before."""
    place = number % (2 * _PAGE)
    if place % _PAGE == 0:
        page = place // _PAGE
        hypotheses = len(links.prior)
        copy_to(journal.weight[sensor, page], links.weight[sensor], hypotheses)
        copy_to(journal.bad_then[sensor, page], links.bad_then[sensor], hypotheses)
        journal.then[sensor, page] = links.then[sensor]
    outcome = journal.outcome[sensor, place]
    if outcome != _TAKEN_BACK:
        take_outcome(links, sensor, journal.made[sensor, place], outcome == _DELIVERED)


@inlined
def _count(journal: Deliveries, links: Links, sensor: int, made: int, outcome: int) -> None:
    account = journal.accounts[sensor]
    place = account.outcomes % (2 * _PAGE)
    journal.made[sensor, place] = made
    journal.outcome[sensor, place] = outcome
    _apply(journal, links, sensor, account.outcomes)
    account.outcomes += 1


@inner
def _take_back_loss(journal: Deliveries, links: Links, sensor: int, made: int) -> bool:
    """Take back a poll's loss unless that has left the journal, and say whether the poll is now uncounted."""
    end = journal.accounts[sensor].outcomes
    oldest = max((end - 1) // _PAGE - 1, 0) * _PAGE
    for number in range(end - 1, oldest - 1, -1):
        place = number % (2 * _PAGE)
        if journal.made[sensor, place] != made:
            continue
        journal.outcome[sensor, place] = _TAKEN_BACK
        page = place // _PAGE
        hypotheses = len(links.prior)
        copy_to(links.weight[sensor], journal.weight[sensor, page], hypotheses)
        copy_to(links.bad_then[sensor], journal.bad_then[sensor, page], hypotheses)
        links.then[sensor] = journal.then[sensor, page]
        for again in range(number - number % _PAGE, end):
            _apply(journal, links, sensor, again)
        return True
    return oldest == 0


@kernel
def count_overdue(journal: Deliveries, links: Links, sensor: int, made: int, now: int) -> None:
    """Count as lost, or let wait, the poll that was `made` in that slot and has no receipt by `now`."""
    account = journal.accounts[sensor]
    if now - made < account.patience and made >= account.waited_until:
        journal.is_waiting[sensor, made % _LONGEST_WAIT] = True
    else:
        _count(journal, links, sensor, made, _LOST)


@kernel
def count_receipt(
    journal: Deliveries, links: Links, sensor: int, made: int, now: int, was_overdue: bool
) -> None:
    """Count as delivered the poll that was `made` in that slot, whose receipt counts from `now`."""
    account = journal.accounts[sensor]
    if was_overdue or account.patience > 0:
        waited = min(now - made, _LONGEST_WAIT - 1.0)
        account.patience = max(waited, _WANING * account.patience)
    if was_overdue:
        place = made % _LONGEST_WAIT
        if made >= account.waited_until and journal.is_waiting[sensor, place]:
            journal.is_waiting[sensor, place] = False
        elif not _take_back_loss(journal, links, sensor, made):
            return
    _count(journal, links, sensor, made, _DELIVERED)


@inner
def stop_waiting(journal: Deliveries, links: Links, now: int) -> None:
    """Count as lost the overdue polls that have used up their sensor's patience."""
    for sensor in range(len(journal.accounts)):
        account = journal.accounts[sensor]
        if account.patience == 0:
            continue
        until = now + 1 - math.ceil(account.patience)
        for made in range(max(account.waited_until, now - _LONGEST_WAIT), until):
            place = made % _LONGEST_WAIT
            if journal.is_waiting[sensor, place]:
                journal.is_waiting[sensor, place] = False
                _count(journal, links, sensor, made, _LOST)
        account.waited_until = max(account.waited_until, until)
