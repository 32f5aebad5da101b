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


class Links(NamedTuple):
    """N sensors and M hypotheses."""

    enter: Floats  # (M,)
    leave: Floats  # (M,)
    if_good: Floats  # (N, M)
    if_bad: Floats  # (M,)
    prior: Floats  # (M,)
    weight: Floats  # (N, M)
    bad_then: Floats  # (N, M) in the slot of the newest poll whose fate is known
    then: Ints  # (N,) that slot
    bad_now: Floats  # (N, M)
    now: Ints  # (1,) the slot of that
    delivery: Floats  # (N,) q
    last_found: Floats  # (N,) q as of the newest poll, which is what reports show
    scratch: Floats  # (2, M)


def _bank() -> Floats:
    """(5, M) enter, leave, g, b and the prior weight."""
    as_stated = [(_OUTAGE, leave, _STATED, 0.0, (1 - _DOUBT) / 3) for leave in (1e-2, 1e-3, 2e-4)]
    rates = (0.02, *np.arange(1, 20) / 20, 0.98, 1.0)
    other_rate = [(_OUTAGE, 1e-3, rate, 0.0, _DOUBT / 2 / len(rates)) for rate in rates]
    leaves = (0.45, 0.2, 0.07, 0.02, 0.006)
    bad_shares = (0.03, 0.12, 0.33, 0.55)
    deliveries = ((_STATED, 0.0), (1.0, 0.0), (1.0, 0.35), (0.85, 0.0), (0.6, 0.0))
    kinds = list(product(leaves, bad_shares, deliveries))
    bursty = [
        (leave * share / (1 - share), leave, *pair, _DOUBT / 2 / len(kinds)) for leave, share, pair in kinds
    ]
    return np.array(as_stated + other_rate + bursty).T.copy()


def _start(model: Model, polls: int) -> Links:
    enter, leave, if_good, if_bad, prior = _bank()
    stated = np.array([sensor.success for sensor in model.sensors], dtype=float)
    bad = np.tile(np.where(enter > _OUTAGE, enter / (enter + leave), 0.0), (len(stated), 1))
    return Links(
        enter=enter,
        leave=leave,
        if_good=np.where(if_good == _STATED, stated[:, None], if_good).clip(1 - _SURE, _SURE),
        if_bad=np.maximum(if_bad, 1 - _SURE),
        prior=prior,
        weight=np.tile(prior, (len(stated), 1)),
        bad_then=bad,
        then=np.full(len(stated), -1, dtype=np.int64),
        bad_now=bad.copy(),
        now=np.full(1, -1, dtype=np.int64),
        delivery=stated,
        last_found=stated.copy(),
        scratch=np.zeros((2, len(prior))),
    )


@inner
def _carry(links: Links, earlier: Floats, later: Floats, slots: int) -> None:
    """P(bad) nears its long-run share by the factor 1 − enter − leave a slot. Powers go by squaring."""
    power = links.scratch[0]
    square = links.scratch[1]
    for m in range(len(power)):
        power[m] = 1.0
        square[m] = 1 - links.enter[m] - links.leave[m]
    while slots > 0:
        for m in range(len(power)):
            power[m] *= square[m] if slots & 1 else 1.0
            square[m] = square[m] * square[m] if abs(square[m]) > 1e-9 else 0.0
        slots >>= 1
    for m in range(len(power)):
        share = links.enter[m] / (links.enter[m] + links.leave[m])
        later[m] = earlier[m] * power[m] + share * (1 - power[m])


@kernel
def take_outcome(links: Links, sensor: int, slot: int, is_delivered: bool) -> None:
    """A poll made in `slot` has turned out delivered or lost. One that is still in flight tells nothing."""
    bad = links.bad_then[sensor]
    weight = links.weight[sensor]
    then = max(slot, links.then[sensor])  # News that was overtaken counts as of the newest.
    slots = then - links.then[sensor] if links.then[sensor] >= 0 else 0
    _carry(links, bad, bad, slots)
    rethought = min(_RETHINKING * slots, 0.5)
    for m in range(len(weight)):
        weight[m] += rethought * (links.prior[m] - weight[m])
        good_gives = links.if_good[sensor, m] if is_delivered else 1 - links.if_good[sensor, m]
        bad_gives = links.if_bad[m] if is_delivered else 1 - links.if_bad[m]
        chance = (1 - bad[m]) * good_gives + bad[m] * bad_gives
        bad[m] *= bad_gives / chance
        weight[m] *= chance
    whole = total(weight, len(weight))
    delivery = 0.0
    for m in range(len(weight)):
        weight[m] /= whole
        delivery += weight[m] * ((1 - bad[m]) * links.if_good[sensor, m] + bad[m] * links.if_bad[m])
    links.then[sensor] = then
    links.last_found[sensor] = delivery
    _carry(links, bad, links.bad_now[sensor], links.now[0] - then)


@inner
def foresee_delivery(links: Links, now: int) -> None:
    """Work out `delivery` for this slot."""
    terms = links.scratch[0]
    is_later = now > links.now[0]
    for sensor in range(len(links.delivery)):
        bad = links.bad_now[sensor]
        weight = links.weight[sensor]
        if_good = links.if_good[sensor]
        if is_later:
            for m in range(len(bad)):
                bad[m] += (1 - bad[m]) * links.enter[m] - bad[m] * links.leave[m]
        for m in range(len(bad)):
            terms[m] = weight[m] * (if_good[m] - (if_good[m] - links.if_bad[m]) * bad[m])
        links.delivery[sensor] = total(terms, len(terms))
    links.now[0] = now


def likeliest_burst(links: Links, sensor: int) -> list[float] | None:
    """Its enter, leave, g and b, if the sensor's losses come in bursts that recur."""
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
