"""Each sensor's round trip and processing time, as moving averages of what its answers took.

An answer moves an average by a tenth of the way. After a pause it moves it further, since the old value may
no longer hold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.learning.estimator import Estimator
from aoi_scheduler.model import Model

_GAIN = 0.1
_MEMORY = 100.0
"""After a pause of so many slots, the old value keeps a weight of 1 / e."""


@record
class Timing:
    """What has been measured of one sensor, in slots."""

    receipts: int
    last_receipt: int
    round_trip: float  # from the poll to its receipt, without any time in the air
    whole_round_trip: float  # the whole slots that this adds
    results: int
    last_result: int
    processing: float  # from the receipt to the result


class Timings(NamedTuple):
    """What has been measured of N sensors."""

    sensors: Sequence[Timing]  # (N,)


def _start(model: Model, polls: int) -> Timings:
    return Timings(new_records(Timing, len(model.sensors)))


@inlined
def _gain(count: int, pause: int) -> float:
    """Give the weight of a new value after `count` others. The first few all count alike."""
    return max(_GAIN, 1 / (count + 1), -math.expm1(-pause / _MEMORY))


@inlined
def time_receipt(timing: Timing, round_trip: float, whole_slots: int, now: int) -> None:
    """Take in the round trip of a receipt that counts from `now`."""
    gain = _gain(timing.receipts, now - timing.last_receipt)
    timing.round_trip += gain * (round_trip - timing.round_trip)
    timing.whole_round_trip += gain * (whole_slots - timing.whole_round_trip)
    timing.receipts += 1
    timing.last_receipt = now


@inlined
def time_result(timing: Timing, slots: int, now: int) -> None:
    """Take in how long after its receipt a result has come."""
    timing.processing += _gain(timing.results, now - timing.last_result) * (slots - timing.processing)
    timing.results += 1
    timing.last_result = now


ESTIMATOR = Estimator(
    takes="How long its receipt and its result took.",
    changes="Each sensor's delay, for `timely` and your own policies.",
    start=_start,
)
