"""The true ages, worked out from when each measurement was taken and when it arrived."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_nodes.protocol.messages import ABSENT, NO_STATE
from aoi_scheduler.arrays import Ints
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
    usable: Ints  # (n, P) the first slot in which its result counts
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
        """(n,) of each slot's first poll."""
        return self.sensors[:, 0]

    @property
    def delivered(self) -> Flags:
        """(n,) likewise."""
        return self.deliveries[:, 0]

    @property
    def seen(self) -> Flags:
        """(n, K) likewise."""
        return self.sightings[:, 0]

    def part(self, begin: int, end: int | None) -> "Rows":
        return Rows._make([self.first + begin, *(column[begin:end] for column in self[1:])])


def absences(rows: Rows) -> Flags | None:
    """(n, K) where a source is absent; or None, which is quicker to find, if none ever is."""
    return None if rows.ages.min() else rows.ages == 0


class _Freshness:
    """age(t) = t − the newest `taken` among measurements that count by slot t."""

    def __init__(self, ages: Sequence[int]) -> None:
        self._newest = -np.array(ages, dtype=np.int64)
        self._ahead = np.zeros((3, 0), dtype=np.int64)  # sightings that count later: from, source, taken

    def ages(self, first: int, length: int, sightings: Ints) -> Ints:
        sightings = np.concatenate([self._ahead, sightings[:, sightings[0] >= 0]], axis=1)
        due = sightings[0] < first + length
        self._ahead = sightings[:, ~due]
        counts_from, source, taken = sightings[:, due]
        newest = np.full((length, len(self._newest)), _NEVER)
        newest[0] = self._newest
        np.maximum.at(newest.reshape(-1), (counts_from - first) * len(self._newest) + source, taken)
        np.maximum.accumulate(newest, axis=0, out=newest)
        self._newest = newest[-1].copy()
        np.subtract(np.arange(first, first + length)[:, None], newest, out=newest)
        return newest


class Ledger:
    """Takes polls in order, any number at a time."""

    def __init__(self, setup: Setup) -> None:
        self.slots = 0
        self._may_be_absent = bool(setup.presence)
        self._delivered = self._usable = _Freshness(setup.first_ages)  # One, until a result comes later.
        self._incorrect = Incorrectness(len(setup.first_ages)) if setup.settings.observe == "state" else None

    def enter(self, polls: Polls, states: States) -> Rows:
        first = self.slots
        length = len(polls.sensor)
        self.slots += length
        poll, source = np.divmod(np.flatnonzero(polls.seen), polls.seen.shape[2])
        taken = polls.taken.ravel()[poll]
        if self._usable is self._delivered and not np.array_equal(polls.arrived, polls.usable):
            self._usable = copy(self._delivered)
        ages = usable = self._delivered.ages(
            first, length, np.stack([polls.arrived.ravel()[poll], source, taken])
        )
        if self._usable is not self._delivered:
            usable = self._usable.ages(first, length, np.stack([polls.usable.ravel()[poll], source, taken]))
        if self._may_be_absent:
            ages[states == ABSENT] = usable[states == ABSENT] = 0
            states = np.maximum(states, NO_STATE)
        incorrect = self._incorrect.ages(states, usable) if self._incorrect else ages[:, :0]
        return Rows(first, polls.sensor, polls.arrived >= 0, polls.seen, ages, usable, states, incorrect)
