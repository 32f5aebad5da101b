"""Tells from a run's counts whether a queue without a limit grows without end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats

_LONG = 8
"""A queue that never holds so many is not said to grow."""


class Stretch(NamedTuple):
    """What one queue has done in the last so many slots of a run."""

    slots: int
    arrivals: int
    departures: int
    busy_slots: int

    @property
    def load(self) -> float:
        """λ / μ, where λ is the arrivals a slot and μ the departures a busy slot."""
        if not self.departures:
            return math.inf
        return self.arrivals / self.slots * self.busy_slots / self.departures

    @property
    def load_error(self) -> float:
        """About the standard error of a load near 1."""
        return 1 / math.sqrt(max(self.departures, 1))

    @property
    def has_risen(self) -> bool:
        """Whether the queue has become longer by three times as much as chance would make it."""
        return self.arrivals - self.departures > 3 * math.sqrt(self.arrivals + self.departures)


def growing_stretch(whole: Stretch, latest: Sequence[Stretch], sizes: Floats) -> Stretch | None:
    """Give the stretch which shows that a queue has no steady state, or None if it may have one.

    The `latest` begin at the run's last changes, the shortest first. The first that leaves no doubt decides,
    and otherwise the `whole` does, with the queue's `sizes` over time. At a load of just 1, a queue with any
    chance in it wanders as far as √t, and one without stays as it is.
    """
    if len(sizes) < _LONG or sizes.max() < _LONG:
        return None
    for stretch in latest:
        if stretch.has_risen:
            return stretch
        if stretch.load < 1 - 4 * stretch.load_error:
            return None
    later = sizes[len(sizes) // 2 :]
    if whole.load > 1 - 2 * whole.load_error and np.ptp(later) > _LONG / 2:
        return whole
    last = sizes[-max(len(sizes) // 16, _LONG) :]
    rises_steadily = (np.diff(last) > 0).all() and last[-1] > 2 * last[0] + _LONG and last[-1] == sizes.max()
    return whole if rises_steadily else None
