"""What decisions know of the links' delays, so that they can allow for the polls in flight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.records import record

REMEMBERED_SLOTS = 256
"""For how long the true states are kept. A poll that looked earlier is judged by the present states."""


@record
class LagRange:
    """The extremes of the sensors' lags."""

    shortest: int
    longest: int
    longest_ever: int  # in this run; no poll is filed further ahead
    has_slow_link: bool  # some request or reply of this run could take a slot or more
    has_polls_in_air: bool  # some lane could be free while another carries an earlier poll


class Lags(NamedTuple):
    """A sensor's *lag* is the whole slots that a request usually takes to reach it."""

    of_sensor: Ints  # (N,)
    range: LagRange
    past_states: Ints  # (REMEMBERED_SLOTS, K) under `observe: full`, a ring of the true states
    past_slots: Ints  # (REMEMBERED_SLOTS,) the slot of each row of that


def new_lags(sensors: int, sources: int) -> Lags:
    """Give the lags of links without delay."""
    return Lags(
        of_sensor=np.zeros(sensors, dtype=np.int64),
        range=LagRange(shortest=0, longest=0, longest_ever=0, has_slow_link=False, has_polls_in_air=False),
        past_states=np.zeros((REMEMBERED_SLOTS, sources), dtype=np.int64),
        past_slots=np.full(REMEMBERED_SLOTS, -1, dtype=np.int64),
    )


def change_lags(lags: Lags, of_sensor: Sequence[int], has_slow_link: bool, has_polls_in_air: bool) -> None:
    """Take in the links as they are from now on."""
    lags.of_sensor[:] = of_sensor
    lags.range.shortest = min(of_sensor)
    lags.range.longest = max(of_sensor)
    lags.range.longest_ever = max(lags.range.longest_ever, lags.range.longest)
    lags.range.has_slow_link |= has_slow_link
    lags.range.has_polls_in_air |= has_polls_in_air
