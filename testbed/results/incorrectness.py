"""The Age of Incorrect Information (AoII): for how many slots a source's estimate has been wrong.

The estimate is the state in the newest result that has been received. Before any, it is the first known
state.
"""

import numpy as np
from numpy.typing import NDArray

from aoi_nodes.links.delays import MAX_DELAY
from aoi_scheduler.arrays import Ints

_LONGEST_WAY = 3 * MAX_DELAY
"""No result is older than this when it is received."""


class Incorrectness:
    """Works out the AoII. It takes slots in order, any number at a time."""

    def __init__(self, sources: int) -> None:
        self._past = np.zeros((0, sources), dtype=np.int16)  # the states that a result may yet be about
        self._estimates = np.full(sources, -1, dtype=np.int16)
        self._usable_ages = np.zeros(sources, dtype=np.int64)
        self._ages = np.zeros(sources, dtype=np.int64)

    def ages(self, states: NDArray[np.int16], usable_ages: Ints) -> Ints:
        """(n, K) the AoII in the next n slots, and -1 where the true state is unknown."""
        past = np.concatenate([self._past, states])
        rows = np.arange(len(states))[:, None]
        received = self._received(past, states, usable_ages)
        estimates = self._held_on(received)

        is_right = (estimates == states) | (states < 0)
        last_right = np.where(is_right, rows, -1 - self._ages)
        np.maximum.accumulate(last_right, axis=0, out=last_right)
        ages = rows - last_right

        self._estimates = estimates[-1]
        self._usable_ages = usable_ages[-1]
        self._ages = ages[-1]
        oldest = int(self._usable_ages.max())
        kept = min(oldest + 1, _LONGEST_WAY)
        self._past = past[-kept:]
        return np.where(states >= 0, ages, -1)

    def _received(self, past: NDArray[np.int16], states: NDArray[np.int16], usable_ages: Ints) -> Ints:
        """(n, K) the state that becomes the estimate in each slot, or -1 where none does."""
        now = np.arange(len(self._past), len(past))[:, None]
        taken = (now - usable_ages).clip(0)
        earlier = np.vstack([self._usable_ages, usable_ages[:-1]])
        is_refreshed = usable_ages <= earlier
        received = np.where(is_refreshed, np.take_along_axis(past, taken, axis=0), -1)
        is_known = states >= 0
        is_first_known = (self._estimates < 0) & is_known.any(axis=0)
        for k in np.flatnonzero(is_first_known):
            first = int(np.argmax(is_known[:, k]))
            received[first, k] = states[first, k]
        return received

    def _held_on(self, received: Ints) -> NDArray[np.int16]:
        """(n, K) the estimates: each state that was received holds until the next."""
        rows = np.arange(len(received))[:, None]
        newest = np.where(received >= 0, rows, -1)
        np.maximum.accumulate(newest, axis=0, out=newest)
        held = np.take_along_axis(received, newest.clip(0), axis=0)
        return np.where(newest >= 0, held, self._estimates)
