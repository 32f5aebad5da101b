"""What the links do to a poll: the twin of `aoi_nodes.links`. Of several copies only the quickest matters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import uniform

BOTH, REQUEST, REPLY, TAU = range(4)
"""A link's legs. Of the last, only the delay is used."""
LOSS, ENTER, LEAVE, BAD_LOSS, GOOD_LOSS, DUPLICATE, SHAPE, MEAN, SPREAD, RECORDED, RECORDED_LENGTH = range(11)
"""A leg's numbers. ENTER is negative without a burst, and a fixed delay's MEAN is on the grid already."""
SHAPES = ("fixed", "uniform", "normal", "exponential", "lognormal")
PURPOSES = ("loss", "burst", "burst-loss", "delay", "duplicate", "duplicate-delay")
"""Of a leg's streams."""
IS_FLAWLESS, IS_SLOW, LOOK, CHECK, GIVE_UP = range(5)
"""What the scheduler plans by. The last three are in slots from the poll."""
LOST = -1.0

_LOSS_KEY, _BURST_KEY, _BURST_LOSS_KEY, _DELAY_KEY, _DUPLICATE_KEY, _DUPLICATE_DELAY_KEY = range(6)
_GRAIN = 2.0**20
_MAX_DELAY = 10_000.0


class Links(NamedTuple):
    """N sensors' links, each with four legs."""

    legs: Floats  # (N, 4, 11)
    keys: Ints  # (N, 4, 6)
    bursts: Ints  # (N, 4, 2) a slot, and whether the chain was bad in it
    recorded: Floats  # the delays of all recordings; LOST for a loss
    plans: Ints  # (N, 5)
    sight: Floats  # (N,) the share of the sightings that is kept


def flawless_links(sensors: int, tau: int) -> Links:
    """To be filled in."""
    legs = np.zeros((sensors, 4, 11))
    legs[:, :, ENTER] = -1.0
    legs[:, TAU, MEAN] = tau
    plans = np.tile(np.array([1, 0, 0, 1, tau + 1], dtype=np.int64), (sensors, 1))
    keys = np.zeros((sensors, 4, 6), dtype=np.int64)
    bursts = np.zeros((sensors, 4, 2), dtype=np.int64)
    return Links(legs, keys, bursts, np.zeros(0), plans, np.ones(sensors))


def lossy_links(success: Sequence[float], keys: Sequence[int], tau: int) -> Links:
    """With independent loss, and nothing else."""
    links = flawless_links(len(success), tau)
    links.legs[:, BOTH, LOSS] = 1 - np.array(success)
    links.keys[:, BOTH, _LOSS_KEY] = keys
    links.plans[:, IS_FLAWLESS] = np.array(success) == 1
    return links


@inlined
def _normal_quantile(u: float) -> float:
    """From Hastings's rough formula, by Halley's method on the error function."""
    tail = max(min(u, 1 - u), 1e-300)
    t = math.sqrt(-2 * math.log(tail))
    z = (2.30753 + 0.27061 * t) / (1 + 0.99229 * t + 0.04481 * t * t) - t
    for _ in range(2):
        step = (math.erfc(-z / math.sqrt(2)) / 2 - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z -= step / (1 + z * step / 2)
    return z if u < 0.5 else -z


@inner
def _random_delay(leg: Floats, u: float) -> float:
    shape = leg[SHAPE]
    mean = leg[MEAN]
    spread = leg[SPREAD]
    if shape == 1:
        value = mean + (2 * u - 1) * spread
    elif shape == 2:
        value = mean + _normal_quantile(u) * spread
    elif shape == 3:
        value = -mean * math.log1p(-u)
    else:
        variance = math.log1p((spread / mean) ** 2)
        value = mean * math.exp(_normal_quantile(u) * math.sqrt(variance) - variance / 2)
    return math.ceil(min(max(value, 0.0), _MAX_DELAY) * _GRAIN - 1e-3) / _GRAIN


@inlined
def _is_bad(leg: Floats, key: int, burst: Ints, slot: int) -> bool:
    """Goes back to the first draw that gives the same answer from either state."""
    flipped = False
    bad = burst[1] != 0
    for earlier in range(slot, burst[0], -1):
        u = uniform(key, earlier)
        from_good = u < leg[ENTER]
        from_bad = u < 1 - leg[LEAVE]
        if from_good == from_bad:
            bad = from_good
            break
        flipped = flipped != from_good
    burst[0] = slot
    burst[1] = bad != flipped
    return bool(burst[1])


@inlined
def copies_on(links: Links, sensor: int, which: int, slot: int) -> int:
    """How many copies one leg makes of a message that it does not lose."""
    chance = links.legs[sensor, which, DUPLICATE]
    return 2 if chance > 0 and uniform(links.keys[sensor, which, _DUPLICATE_KEY], slot) < chance else 1


@inlined
def delay_on(links: Links, sensor: int, which: int, slot: int) -> float:
    """That of a message on one leg, or LOST."""
    leg = links.legs[sensor, which]
    keys = links.keys[sensor, which]
    if leg[LOSS] > 0 and uniform(keys[_LOSS_KEY], slot) < leg[LOSS]:
        return LOST
    if leg[ENTER] >= 0:
        is_bad = _is_bad(leg, keys[_BURST_KEY], links.bursts[sensor, which], slot)
        if uniform(keys[_BURST_LOSS_KEY], slot) < leg[BAD_LOSS if is_bad else GOOD_LOSS]:
            return LOST
    recorded = 0.0
    if leg[RECORDED_LENGTH] > 0:
        recorded = links.recorded[int(leg[RECORDED]) + slot % int(leg[RECORDED_LENGTH])]
        if recorded == LOST:
            return LOST
    if leg[SHAPE] == 0:
        return float(recorded + leg[MEAN])
    delay = _random_delay(leg, uniform(keys[_DELAY_KEY], slot))
    if copies_on(links, sensor, which, slot) > 1:
        delay = min(delay, _random_delay(leg, uniform(keys[_DUPLICATE_DELAY_KEY], slot)))
    return recorded + delay
