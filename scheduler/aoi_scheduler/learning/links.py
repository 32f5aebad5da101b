"""Each sensor's chance of delivering now, from a bank of Gilbert-Elliott filters.

Hypothesis m says that the link turns bad with `enter` and good with `leave`, and delivers with g if good and
b if bad. Its filter follows P(bad | m), and Bayes' rule weighs the hypotheses by how well they foresaw the
polls:

    q = Σ_m w_m (g_m − (g_m − b_m) P(bad | m))

An outage is a burst that is slow to leave. While a sensor is not polled its q creeps back up, so it is
retried.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.kernels.decorators import inner, kernel
from aoi_scheduler.kernels.numerics import total
from aoi_scheduler.kernels.records import record
from aoi_scheduler.learning.estimator import Estimator
from aoi_scheduler.model import Model

_STATED = -1.0
"""In the bank, stands for the delivery rate that the model states."""
_OUTAGE = 1e-5
"""The chance in each slot that a link which is as stated goes down."""
_DOUBT = 0.01
"""The weight of all the hypotheses that the link is not as stated, at the start."""
_RETHINKING = 2e-5
"""The share of the weight that each slot hands back to the start, so that no hypothesis is ever ruled out."""
_SURE = 1 - 1e-4
"""No hypothesis delivers with more, or one stray loss would rule it out."""


@record
class Clock:
    """The slot that the filters have been carried to."""

    now: int


class Links(NamedTuple):
    """The filters of N sensors, each with M hypotheses."""

    enter: Floats  # (M,)
    leave: Floats  # (M,)
    if_good: Floats  # (N, M)
    if_bad: Floats  # (M,)
    prior: Floats  # (M,)
    weight: Floats  # (N, M)
    bad_then: Floats  # (N, M) P(bad) in the slot of the newest poll whose link outcome is known
    then: Ints  # (N,) that slot
    bad_now: Floats  # (N, M) P(bad) in the slot of the clock
    clock: Clock
    delivery: Floats  # (N,) q
    last_found: Floats  # (N,) q as of the newest poll, which is what reports show
    scratch: Floats  # (2, M)


class _Hypothesis(NamedTuple):
    enter: float
    leave: float
    if_good: float
    if_bad: float
    prior: float


def _bank() -> list[_Hypothesis]:
    """Give the hypotheses that a link is as stated, that it has another rate, and that it has bursts."""
    bank = []
    prior = (1 - _DOUBT) / 3
    for leave in (1e-2, 1e-3, 2e-4):
        bank.append(_Hypothesis(_OUTAGE, leave, _STATED, 0.0, prior))

    rates = (0.02, *np.arange(1, 20) / 20, 0.98, 1.0)
    prior = _DOUBT / 2 / len(rates)
    for rate in rates:
        bank.append(_Hypothesis(_OUTAGE, 1e-3, rate, 0.0, prior))

    leaves = (0.45, 0.2, 0.07, 0.02, 0.006)
    bad_shares = (0.03, 0.12, 0.33, 0.55)
    deliveries = ((_STATED, 0.0), (1.0, 0.0), (1.0, 0.35), (0.85, 0.0), (0.6, 0.0))
    kinds = list(product(leaves, bad_shares, deliveries))
    prior = _DOUBT / 2 / len(kinds)
    for leave, share, (if_good, if_bad) in kinds:
        enter = leave * share / (1 - share)
        bank.append(_Hypothesis(enter, leave, if_good, if_bad, prior))
    return bank


def _start(model: Model, polls: int) -> Links:
    enter, leave, if_good, if_bad, prior = np.array(_bank()).T.copy()
    sensors = len(model.sensors)
    stated = np.array([sensor.success for sensor in model.sensors], dtype=float)
    if_good = np.where(if_good == _STATED, stated[:, None], if_good)
    bad_share = np.where(enter > _OUTAGE, enter / (enter + leave), 0.0)
    bad = np.tile(bad_share, (sensors, 1))
    return Links(
        enter=enter,
        leave=leave,
        if_good=if_good.clip(1 - _SURE, _SURE),
        if_bad=np.maximum(if_bad, 1 - _SURE),
        prior=prior,
        weight=np.tile(prior, (sensors, 1)),
        bad_then=bad,
        then=np.full(sensors, -1, dtype=np.int64),
        bad_now=bad.copy(),
        clock=Clock(now=-1),
        delivery=stated,
        last_found=stated.copy(),
        scratch=np.zeros((2, len(prior))),
    )


@inner
def _carry(links: Links, earlier: Floats, later: Floats, slots: int) -> None:
    """Carry each P(bad) over some slots. It nears its long-run share by the factor 1 − enter − leave a slot.

    The power of that factor is found by squaring.
    """
    power = links.scratch[0]
    square = links.scratch[1]
    for m in range(len(power)):
        power[m] = 1.0
        square[m] = 1 - links.enter[m] - links.leave[m]
    while slots > 0:
        for m in range(len(power)):
            power[m] *= square[m] if slots & 1 else 1.0
            factor = square[m]
            square[m] = factor * factor if abs(factor) > 1e-9 else 0.0
        slots >>= 1
    for m in range(len(power)):
        enter = links.enter[m]
        share = enter / (enter + links.leave[m])
        later[m] = earlier[m] * power[m] + share * (1 - power[m])


@kernel
def take_outcome(links: Links, sensor: int, slot: int, is_delivered: bool) -> None:
    """Take in that a poll made in `slot` was delivered or lost. One that is still in flight tells nothing."""
    bad = links.bad_then[sensor]
    weight = links.weight[sensor]
    if_good = links.if_good[sensor]
    if_bad = links.if_bad
    newest = links.then[sensor]
    then = max(slot, newest)  # Feedback that was overtaken counts as of the newest.
    slots = then - newest if newest >= 0 else 0
    _carry(links, bad, bad, slots)
    rethought = min(_RETHINKING * slots, 0.5)
    for m in range(len(weight)):
        weight[m] += rethought * (links.prior[m] - weight[m])
        good_gives = if_good[m] if is_delivered else 1 - if_good[m]
        bad_gives = if_bad[m] if is_delivered else 1 - if_bad[m]
        chance = (1 - bad[m]) * good_gives + bad[m] * bad_gives
        bad[m] *= bad_gives / chance
        weight[m] *= chance
    whole = total(weight, len(weight))
    delivery = 0.0
    for m in range(len(weight)):
        weight[m] /= whole
        chance = (1 - bad[m]) * if_good[m] + bad[m] * if_bad[m]
        delivery += weight[m] * chance
    links.then[sensor] = then
    links.last_found[sensor] = delivery
    _carry(links, bad, links.bad_now[sensor], links.clock.now - then)


@inner
def foresee_delivery(links: Links, now: int) -> None:
    """Work out `delivery` for this slot."""
    terms = links.scratch[0]
    is_later = now > links.clock.now
    for sensor in range(len(links.delivery)):
        bad = links.bad_now[sensor]
        weight = links.weight[sensor]
        if_good = links.if_good[sensor]
        if is_later:
            for m in range(len(bad)):
                entering = (1 - bad[m]) * links.enter[m]
                leaving = bad[m] * links.leave[m]
                bad[m] += entering - leaving
        for m in range(len(bad)):
            drop = if_good[m] - links.if_bad[m]
            terms[m] = weight[m] * (if_good[m] - drop * bad[m])
        links.delivery[sensor] = total(terms, len(terms))
    links.clock.now = now


def likeliest_burst(links: Links, sensor: int) -> list[float] | None:
    """Give a sensor's mean enter, leave, g and b, if its losses come in bursts that recur."""
    weight = np.where(links.enter > _OUTAGE, links.weight[sensor], 0.0)
    if weight.sum() < 0.9:
        return None
    columns = (links.enter, links.leave, links.if_good[sensor], links.if_bad)
    return [float(weight @ column / weight.sum()) for column in columns]


ESTIMATOR = Estimator(
    takes="Whether it was delivered.",
    changes="Each sensor's chance of delivering now.",
    start=_start,
)
