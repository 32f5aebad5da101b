"""Works out what a scenario states of its network, as far as a policy can use it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from aoi_nodes.links.delays import Delay, on_grid
from aoi_nodes.links.faults import Leg, LinkSpec
from aoi_nodes.links.load import ChannelSpec, LoadSpec, Size
from aoi_scheduler.arrays import Floats
from aoi_scheduler.network.calendar import ROUNDING
from aoi_scheduler.policies.outlook import SensorTerms, Terms, instant_terms
from aoi_scheduler.service.setup import Setup

_POINTS = 2000
_LEVELS = (np.arange(_POINTS) + 0.5) / _POINTS
"""A mean is taken over the quantiles at these levels."""


@lru_cache(maxsize=256)
def _quantiles(delay: Delay) -> Floats:
    levels = _LEVELS[:1] if delay.is_fixed else _LEVELS
    return np.array([delay.quantile(u) for u in levels.tolist()])


def _mixed(values: Floats, seed: int) -> Floats:
    """Give the values in an order of their own, so that several laws add up as independent ones."""
    return np.random.default_rng(seed).permutation(values)


def _leg_times(leg: Leg, seed: int) -> Floats:
    times = _mixed(_quantiles(leg.delay), seed)
    if leg.recording and leg.recording.answered:
        recorded = np.quantile(leg.recording.answered, _LEVELS, method="lower")
        times = times + _mixed(np.array(list(map(on_grid, recorded))), seed + 1)
    return times


@lru_cache(maxsize=256)
def whole_slots(link: LinkSpec) -> tuple[float, float]:
    """Give the mean whole slots that a link's two messages add to a poll's time, and that τ then adds."""
    arrival = _leg_times(link.request, 0) + _leg_times(link.reply, 2)
    result = arrival + _quantiles(link.tau)
    until_arrival = float(np.floor(arrival + ROUNDING).mean())
    return until_arrival, float(np.floor(result + ROUNDING).mean()) - until_arrival


@lru_cache(maxsize=256)
def _mean_size(size: Size, channel: ChannelSpec, slot: float) -> float:
    levels = _LEVELS[:1] if size.law.is_fixed else _LEVELS
    times = np.array([channel.air_time(size, u, slot) for u in levels.tolist()])
    return float(np.maximum(np.ceil(times - ROUNDING), 1).mean())


def _write_burst(terms: SensorTerms, link: LinkSpec) -> None:
    """Of a link's burst chains, follow the one that loses most. All other losses count as independent."""
    bursts = [leg.burst for leg in link.legs if leg.burst and leg.burst.enter and leg.burst.loss < 1]
    if not bursts or not link.success:
        return
    burst = max(bursts, key=lambda burst: burst.loss)
    others = link.success / (1 - burst.loss)
    terms.enter = burst.enter
    terms.leave = burst.leave
    terms.if_good = others * (1 - burst.good_loss)
    terms.if_bad = others * (1 - burst.bad_loss)


def _write_load(terms: Terms, load: LoadSpec, slot: float) -> None:
    for mode, demand in zip(terms.modes, load.demands, strict=True):
        works = np.ceil(_quantiles(demand.work))
        mode.server = load.senders[mode.sensor].server
        mode.size = _mean_size(demand.size, load.channel, slot)
        mode.work = float(works.mean())
        if mode.work > 1:
            mode.work_scatter = min(float(works.var()) / (mode.work * (mode.work - 1)), 1.0)
    for sensor, sender in zip(terms.sensors, load.senders, strict=True):
        sensor.retries = sender.retry
        if sender.samples:
            sensor.sample_chance = sender.samples.chance
            sensor.sample_every = sender.samples.every
            sensor.keeps_line = sender.queue.order != "newest" and sender.queue.length != 1


def terms_of(setup: Setup, links: Sequence[LinkSpec], load: LoadSpec | None) -> Terms:
    """Give the terms under these links and this load. The bursts stay those that the scheduler was told."""
    terms = instant_terms(setup.model.mode_sensors)
    for mode in terms.modes:
        mode.link, mode.tau = whole_slots(links[mode.sensor])
    lags = {id(link): link.lag for link in {id(link): link for link in links}.values()}
    for sensor, link, told in zip(terms.sensors, links, setup.told_links or setup.links, strict=True):
        sensor.lag = lags[id(link)]
        _write_burst(sensor, told)
    if load is None:
        return terms
    _write_load(terms, load, setup.slot)
    return terms._replace(servers=len(load.servers))
