"""The true ages, worked out from when each measurement was taken and when it arrived."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_nodes.protocol.messages import ABSENT, NO_STATE
from aoi_scheduler.arrays import Ints
from aoi_scheduler.network.accounts import Listing
from aoi_scheduler.service.setup import Setup
from testbed.results.incorrectness import Incorrectness

Flags = NDArray[np.bool]
States = NDArray[np.int16]

_NEVER = np.iinfo(np.int64).min


class Polls(NamedTuple):
    """How the P polls of each of n consecutive slots ended. -1 stands for no sensor, or for never."""

    sensor: Ints  # (n, P)
    taken: Ints  # (n, P) the slot in which the measurement was taken
    arrived: Ints  # (n, P) the first slot in which it counts
    usable: Ints  # (n, P) the first slot in which its result counts; -1 also if a listing is to tell
    seen: Flags  # (n, P, K)


class Rows(NamedTuple):
    """n consecutive slots of a run. An absent source has the age 0."""

    first: int
    sensors: Ints  # (n, P)
    deliveries: Flags  # (n, P)
    sightings: Flags  # (n, P, K)
    ages: Ints  # (n, K)
    usable_ages: Ints  # (n, K)
    states: States  # (n, K), -1 where unknown
    incorrect_ages: Ints  # (n, K) the AoII, -1 where unknown; no columns unless states are observed

    @property
    def sensor(self) -> Ints:
        """(n,) the sensor of each slot's first poll."""
        return self.sensors[:, 0]

    @property
    def delivered(self) -> Flags:
        """(n,) whether each slot's first poll was delivered."""
        return self.deliveries[:, 0]

    @property
    def seen(self) -> Flags:
        """(n, K) the sources that each slot's first poll saw."""
        return self.sightings[:, 0]

    def part(self, begin: int, end: int | None) -> "Rows":
        """Cut out the rows from `begin` to `end`, which count from the first row here."""
        columns = [column[begin:end] for column in self[1:]]
        return Rows._make([self.first + begin, *columns])


def absences(rows: Rows) -> Flags | None:
    """(n, K) where a source is absent; or None, which is quicker to find, if none ever is."""
    return None if rows.ages.min() else rows.ages == 0


class _Sightings(NamedTuple):
    """Measurements that held a source, as three arrays of equal length."""

    counts_from: Ints  # the first slot in which it counts, or -1 for never
    source: Ints
    taken: Ints

    def where(self, chosen: Flags) -> "_Sightings":
        return _Sightings._make(column[chosen] for column in self)

    def followed_by(self, later: "_Sightings") -> "_Sightings":
        pairs = zip(self, later, strict=True)
        return _Sightings._make(map(np.concatenate, pairs))


class _Freshness:
    """age(t) = t − the newest `taken` among measurements that count by slot t."""

    def __init__(self, ages: Sequence[int]) -> None:
        self._newest = -np.array(ages, dtype=np.int64)
        none = np.zeros(0, dtype=np.int64)
        self._ahead = _Sightings(none, none, none)  # those that count only in later slots

    def expect(self, sightings: _Sightings) -> None:
        """Take sightings of earlier polls, none of which counts before the next slot to be asked for."""
        self._ahead = self._ahead.followed_by(sightings)

    def ages(self, first: int, length: int, sightings: _Sightings) -> Ints:
        """(length, K) the ages from slot `first`, given the sightings of the polls in those slots."""
        end = first + length
        sources = len(self._newest)
        sightings = self._ahead.followed_by(sightings)
        is_ahead = sightings.counts_from >= end
        is_due = (sightings.counts_from >= 0) & ~is_ahead
        self._ahead = sightings.where(is_ahead)
        due = sightings.where(is_due)

        newest = np.full((length, sources), _NEVER)
        newest[0] = self._newest
        cells = (due.counts_from - first) * sources + due.source
        np.maximum.at(newest.reshape(-1), cells, due.taken)
        np.maximum.accumulate(newest, axis=0, out=newest)
        self._newest = newest[-1].copy()
        slots = np.arange(first, end)[:, None]
        ages: Ints = np.subtract(slots, newest, out=newest)
        return ages


class Ledger:
    """Turns polls into rows of true ages. It takes polls in order, any number at a time."""

    def __init__(self, setup: Setup) -> None:
        self.slots = 0
        self._may_be_absent = bool(setup.presence)
        self._delivered = _Freshness(setup.first_ages)
        self._usable = self._delivered  # They are one, until a result comes later than its delivery.
        self._incorrect: Incorrectness | None = None
        if setup.settings.observe == "state":
            self._incorrect = Incorrectness(len(setup.first_ages))

    def enter_results(self, listing: Listing) -> None:
        """Take the updates that have ended. Each must come before the rows in which its result counts."""
        if self._usable is self._delivered:
            self._usable = copy(self._delivered)
        lines, seen = listing
        self._usable.expect(_Sightings(lines.usable[seen.line], seen.source, lines.taken[seen.line]))

    def enter(self, polls: Polls, states: States) -> Rows:
        """Work out the next slots' rows from their polls, and from the sources' true states in them."""
        first = self.slots
        length = len(polls.sensor)
        self.slots += length
        ages, usable_ages = self._ages(first, length, polls)
        if self._may_be_absent:
            is_absent = states == ABSENT
            ages[is_absent] = 0
            usable_ages[is_absent] = 0
            states = np.maximum(states, NO_STATE)
        incorrect_ages = ages[:, :0]
        if self._incorrect:
            incorrect_ages = self._incorrect.ages(states, usable_ages)
        return Rows(
            first=first,
            sensors=polls.sensor,
            deliveries=polls.arrived >= 0,
            sightings=polls.seen,
            ages=ages,
            usable_ages=usable_ages,
            states=states,
            incorrect_ages=incorrect_ages,
        )

    def _ages(self, first: int, length: int, polls: Polls) -> tuple[Ints, Ints]:
        """Give the ages and the usable ages, which are one array for as long as they cannot differ."""
        sources = polls.seen.shape[2]
        poll, source = np.divmod(np.flatnonzero(polls.seen), sources)
        taken = polls.taken.ravel()[poll]
        if self._usable is self._delivered and not np.array_equal(polls.arrived, polls.usable):
            self._usable = copy(self._delivered)
        arrived = _Sightings(polls.arrived.ravel()[poll], source, taken)
        ages = self._delivered.ages(first, length, arrived)
        if self._usable is self._delivered:
            return ages, ages
        usable = _Sightings(polls.usable.ravel()[poll], source, taken)
        return ages, self._usable.ages(first, length, usable)
