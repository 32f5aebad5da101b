"""What random polling would give on a scenario's links."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_nodes.links.faults import Leg, LinkSpec
from aoi_nodes.links.load import Demand
from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.model import Model
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.theory.bounds import lower_bound
from aoi_scheduler.theory.closed_forms import AgeLaw, age_laws, mode_rates, polling_distribution
from testbed.results.bursts import MOST_JOINT_STATES, SensorBurst, bursts_of, with_bursts
from testbed.results.left_out import ALL_OF_THE_LOAD, WITHOUT_LOAD, left_out_of
from testbed.results.whole_slots import least_air_time
from testbed.scenario.unread import reading, unread


class RandomLaws(NamedTuple):
    """The ages under random polling."""

    laws: list[AgeLaw]  # one for each source
    delay: int  # the slots that link delay adds to every age
    left_out: list[str]  # what both ignore


def _with_bursts(setup: Setup, distribution: Floats, k: int) -> AgeLaw:
    """Apply Theorem 1 to the joint state of a source and the burst chains of the sensors that can see it."""
    model = setup.model
    joint = with_bursts(model, k, bursts_of(setup.links))
    rates = joint.factors * mode_rates(model, distribution, k)
    refresh = np.minimum(rates @ model.sources[k].detection, 1)
    return AgeLaw(joint.motion, joint.stationary, refresh.ravel())


def _most_joint_states(model: Model, bursts: Sequence[SensorBurst]) -> int:
    """Count the states of the largest chain that `with_bursts` would make for any source."""
    most = 0
    for source in model.sources:
        chains = [burst for burst in bursts if source.sight[burst.sensor].any()]
        joint_states = len(source.states) * 2 ** len(chains)
        most = max(most, joint_states)
    return most


def polls_a_slot(setup: Setup) -> float:
    """The most polls that the scheduler may make in a slot, in the long run."""
    return setup.settings.budget or setup.settings.polls


def _refresh_by_several_polls(model: Model, k: int, polls: float) -> Floats:
    """(S,) the probability that a slot refreshes source k, in each of its states.

    m of N sensors, drawn alike, all miss with the probability e_m(1 − q p) / C(N, m), which is `missed[m]`.
    e_m is the elementary symmetric polynomial, q is `model.success`, and p is `source.sight`. Under a budget,
    m is one of the two whole numbers around `polls`.
    """
    source = model.sources[k]
    most = int(polls) + 1
    sizes = np.arange(1, most + 1)[:, None]
    misses = 1 - model.success[:, None] * source.sight
    missed = np.ones((most + 1, len(source.states)))  # among the sensors so far
    for count, miss in enumerate(misses, 1):
        drawn = np.minimum(sizes / count, 1)
        if_left_out = (1 - drawn) * missed[1:]
        if_drawn = drawn * miss * missed[:-1]
        missed[1:] = if_left_out + if_drawn
    fraction = polls % 1
    missed_by_fewer = (1 - fraction) * missed[most - 1]
    missed_by_more = fraction * missed[most]
    refresh: Floats = 1 - missed_by_fewer - missed_by_more
    return refresh


def _with_several_polls(setup: Setup) -> list[AgeLaw]:
    """Give each source's age law when a slot's polls go to distinct sensors, all drawn alike."""
    model = setup.model
    known: dict[tuple[int, int | None], AgeLaw] = {}
    laws = []
    for k, source in enumerate(model.sources):
        key = (int(model.kinds[k]), source.start)
        if key not in known:
            refresh = _refresh_by_several_polls(model, k, polls_a_slot(setup))
            known[key] = AgeLaw(source.motion, model.stationary[k], refresh)
        laws.append(known[key])
    return laws


def _best_success(link: LinkSpec) -> float:
    """The delivery rate of a scheduler that polls only while a burst or a recording lets it through."""
    past_bursts = 1.0
    past_losses = 1.0
    for leg in link.legs:
        past_losses *= 1 - leg.loss
        if leg.burst:
            past_bursts *= 1 - min(leg.burst.good_loss, leg.burst.bad_loss)
    return past_bursts * past_losses


def _shortest_transit(link: LinkSpec) -> int:
    """The fewest whole slots from the sample slot to the one in which the reply arrives."""
    is_fixed = link.request.delay.is_fixed and not link.request.recording
    into_sample_slot = link.request.shortest % 1 if is_fixed else 0.0
    return int(into_sample_slot + link.reply.shortest)


def _longest_transit(link: LinkSpec) -> int:
    """The most whole slots from the sample slot to the one in which the reply arrives."""
    longest = link.request.longest
    is_fixed = link.request.shortest == longest
    into_sample_slot = longest % 1 if is_fixed else min(longest, 1 - 1e-9)
    return int(into_sample_slot + link.reply.longest)


def has_one_transit(links: Sequence[LinkSpec]) -> bool:
    """Whether every reply takes the same whole slots, so that `bound_of` allows for all the delay."""
    shortest = {_shortest_transit(link) for link in links}
    longest = {_longest_transit(link) for link in links}
    return len(shortest | longest) == 1


def _least_air_times(setup: Setup) -> Ints:
    """(M,) the fewest slots for which a poll in each mode ever holds its lane."""
    by_load = []
    for load in setup.every_load:
        by_load.append([least_air_time(load.channel, demand.size, setup.slot) for demand in load.demands])
    if not by_load:
        return np.ones(len(setup.model.mode_sensors), dtype=np.int64)
    least: Ints = np.min(by_load, axis=0)
    return least


def _can_be_bounded(setup: Setup) -> bool:
    """Whether links and sources stay, and all that is sent goes through the lanes in a way that we know."""
    if setup.presence or any(event.sensors for event in setup.events):
        return False
    if setup.load is None:
        return True
    has_pushers = any(sender.push for sender in setup.load.senders)
    is_unknown = any(unread(tuple(setup.every_load), ALL_OF_THE_LOAD))
    return has_pushers == setup.is_pushed and not is_unknown


def bound_of(setup: Setup) -> float | None:
    """Bound any policy's long-run weighted AoI from below. None if links change, or sources come and go.

    A source is never fresher than the quickest reply that can hold it, so that adds to its age. Of the load
    only the least air times count: queues, collisions and work never make a measurement fresher.
    """
    if not _can_be_bounded(setup):
        return None
    model = setup.model
    sensors = model.mode_sensors
    air_times = _least_air_times(setup)
    best_success = np.array([_best_success(link) for link in setup.links])[sensors]
    by_link = [int(link.reply.shortest) if setup.load else _shortest_transit(link) for link in setup.links]
    transits = np.array(by_link)[sensors] + air_times - 1
    in_sight = np.array([source.detection.any(axis=1) for source in model.sources]).T
    can_refresh = in_sight & (best_success > 0)[:, None]
    by_mode = np.where(can_refresh, transits[:, None], transits.max())
    by_source = by_mode.min(axis=0)
    without_transit = lower_bound(model, best_success, polls_a_slot(setup))
    if air_times.max() > 1:
        by_lanes = lower_bound(model, best_success / air_times, setup.settings.polls)
        without_transit = max(without_transit, by_lanes)
    return without_transit + float(model.weights @ by_source)


def _common_delay(links: Sequence[LinkSpec]) -> int | None:
    """The whole slots that the links add to every age, if that is all that their delays do."""
    timings = {(link.request.delay, link.reply.delay) for link in links}
    request, reply = timings.pop()
    if timings or not request.is_fixed or not reply.is_fixed:
        return None
    return int(request.longest + reply.longest) - int(request.longest)


def common_usable_delay(links: Sequence[LinkSpec]) -> int | None:
    """The whole slots that the links and τ add to every usable age, if that is all that they do."""
    link = links[0]
    has_one_tau = link.tau.is_fixed and all(other.tau == link.tau for other in links)
    if not has_one_tau or _common_delay(links) is None:
        return None
    return int(link.longest) - int(link.request.delay.longest)


def _left_out(setup: Setup, has_all_bursts: bool, has_all_delays: bool) -> list[str]:
    """Name what the laws of the ages leave out. No age depends on τ, or on what it costs."""
    reads = reading(WITHOUT_LOAD, LinkSpec, "tau")
    if has_all_bursts:
        reads = reading(reads, Leg, "burst")
    if has_all_delays:
        reads = reading(reads, Leg, "delay")
    return left_out_of(setup, reads)


def random_laws(setup: Setup, distribution: Floats) -> RandomLaws:
    """Work out each source's age law when the polls are drawn from `distribution`."""
    model = setup.model
    links = setup.links
    bursts = bursts_of(links)
    delay = _common_delay(links)
    rates = distribution * polls_a_slot(setup)
    if setup.settings.polls > 1:
        left_out = _left_out(setup, not bursts, delay is not None)
        has_plain_actions = len(model.actions) == len(model.sensors)
        if has_plain_actions and np.ptp(distribution) == 0:
            laws = _with_several_polls(setup)
        else:
            laws = age_laws(model, np.minimum(rates, 1))
            left_out.append("that the polls of a slot go to distinct sensors")
        return RandomLaws(laws, delay or 0, left_out)
    laws = age_laws(model, rates)
    ignores_bursts = bool(bursts) and _most_joint_states(model, bursts) > MOST_JOINT_STATES
    if bursts and not ignores_bursts:
        joint = {}
        for law in set(laws):
            joint[law] = _with_bursts(setup, rates, laws.index(law))
        laws = [joint[law] for law in laws]
    left_out = _left_out(setup, not ignores_bursts, delay is not None)
    return RandomLaws(laws, delay or 0, left_out)


def random_aoi(setup: Setup) -> float:
    """The mean AoI that `random` would have here. NaN under a load that changes it, as work does not."""
    reads = reading(WITHOUT_LOAD, Demand, "work")
    if any(unread(setup.load, reads)):
        return math.nan
    distribution = polling_distribution(setup.model, setup.settings.distribution)
    ages = random_laws(setup, distribution)
    means = [law.mean for law in ages.laws]
    return float(np.mean(means)) + ages.delay
