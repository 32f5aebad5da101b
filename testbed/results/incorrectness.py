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
    """Takes slots in order, any number at a time."""

    def __init__(self, sources: int) -> None:
        self._past = np.zeros((0, sources), dtype=np.int16)  # the states that a result may yet be about
        self._estimates = np.full(sources, -1, dtype=np.int16)
        self._usable_ages, self._ages = np.zeros((2, sources), dtype=np.int64)

    def ages(self, states: NDArray[np.int16], usable_ages: Ints) -> Ints:
        """(n, K), and -1 where the true state is unknown."""
        past = np.concatenate([self._past, states])
        rows = np.arange(len(states))[:, None]
        earlier = np.vstack([self._usable_ages, usable_ages[:-1]])
        taken = (len(self._past) + rows - usable_ages).clip(0)
        news = np.where(usable_ages <= earlier, np.take_along_axis(past, taken, axis=0), -1)
        for k in np.flatnonzero((self._estimates < 0) & (states >= 0).any(axis=0)):
            first = int(np.argmax(states[:, k] >= 0))
            news[first, k] = states[first, k]
        newest = np.maximum.accumulate(np.where(news >= 0, rows, -1), axis=0)
        estimates = np.where(newest >= 0, np.take_along_axis(news, newest.clip(0), axis=0), self._estimates)

        is_right = (estimates == states) | (states < 0)
        ages = rows - np.maximum.accumulate(np.where(is_right, rows, -1 - self._ages), axis=0)
        self._estimates = estimates[-1]
        self._usable_ages = usable_ages[-1]
        self._ages = ages[-1]
        self._past = past[-min(int(usable_ages[-1].max()) + 1, _LONGEST_WAY) :]
        return np.where(states >= 0, ages, -1)
