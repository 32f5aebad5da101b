"""What random polling would give on a scenario's links."""

import math
from collections.abc import Sequence

import numpy as np

from aoi_nodes.links.faults import LinkSpec
from aoi_scheduler.arrays import Floats
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.theory.bounds import lower_bound
from aoi_scheduler.theory.closed_forms import AgeLaw, age_laws, polling_distribution, sensor_rates
from testbed.results.bursts import MOST_JOINT_STATES, bursts_of, with_bursts


def _with_bursts(setup: Setup, distribution: Floats, k: int) -> AgeLaw:
    """Theorem 1 on the joint state of a source and the burst chains of the sensors that can see it."""
    motion, stationary, factors = with_bursts(setup.model, k, bursts_of(setup.links))
    rates = factors * sensor_rates(setup.model, distribution, k)
    return AgeLaw(motion, stationary, np.minimum(rates @ setup.model.sources[k].sight, 1).ravel())


def polls_a_slot(setup: Setup) -> float:
    """The most, in the long run."""
    return setup.settings.budget or setup.settings.polls


def _with_several_polls(setup: Setup) -> list[AgeLaw]:
    """m of N sensors, drawn alike, all miss with the chance e_m(1 − q p) / C(N, m).

    e_m is the elementary symmetric polynomial. Under a budget, m is one of the two whole numbers around it.
    """
    model = setup.model
    polls = polls_a_slot(setup)
    sizes = np.arange(int(polls) + 2)[1:, None]
    known: dict[tuple[int, int | None], AgeLaw] = {}
    for k, source in enumerate(model.sources):
        if (key := (int(model.kinds[k]), source.start)) in known:
            continue
        missed = np.ones((len(sizes) + 1, len(source.states)))  # by m, among the sensors so far
        for count, miss in enumerate(1 - model.success[:, None] * source.sight, 1):
            drawn = np.minimum(sizes / count, 1)
            missed[1:] = (1 - drawn) * missed[1:] + drawn * miss * missed[:-1]
        refresh = 1 - (1 - polls % 1) * missed[-2] - polls % 1 * missed[-1]
        known[key] = AgeLaw(source.motion, model.stationary[k], refresh)
    return [known[int(kind), source.start] for kind, source in zip(model.kinds, model.sources, strict=True)]


def _best_success(link: LinkSpec) -> float:
    """A scheduler might poll only while a burst or a recording lets its polls through."""
    best = (1 - min(leg.burst.good_loss, leg.burst.bad_loss) if leg.burst else 1 for leg in link.legs)
    return math.prod(best) * math.prod(1 - leg.loss for leg in link.legs)


def _shortest_transit(link: LinkSpec) -> int:
    """The fewest whole slots from the one in which the sensor looks to that in which its reply arrives."""
    is_fixed = link.request.delay.is_fixed and not link.request.recording
    look = link.request.shortest % 1 if is_fixed else 0.0
    return int(look + link.reply.shortest)


def has_one_transit(links: Sequence[LinkSpec]) -> bool:
    """Whether every reply takes the same whole slots, so that `bound_of` allows for all the delay."""
    longest = set()
    for link in links:
        is_fixed = link.request.shortest == link.request.longest
        look = link.request.longest % 1 if is_fixed else min(link.request.longest, 1 - 1e-9)
        longest.add(int(look + link.reply.longest))
    return len(longest | {_shortest_transit(link) for link in links}) == 1


def bound_of(setup: Setup) -> float | None:
    """On any policy's weighted AoI in the long run. None if the links change, or sources come and go.

    A source is never fresher than the quickest reply that can hold it, so that adds to its age.
    """
    if setup.presence or any(event.sensors for event in setup.events):
        return None
    model = setup.model
    best_success = np.array([_best_success(link) for link in setup.links])
    transits = np.array([_shortest_transit(link) for link in setup.links])
    can_refresh = model.in_sight & (best_success > 0)[:, None]
    by_source = np.where(can_refresh, transits[:, None], transits.max()).min(axis=0)
    return lower_bound(model, best_success, polls_a_slot(setup)) + float(model.weights @ by_source)


def _common_delay(links: Sequence[LinkSpec]) -> int | None:
    """The whole slots that the links add to every age, if that is all that their delays do."""
    timings = {(link.request.delay, link.reply.delay) for link in links}
    request, reply = timings.pop()
    if timings or not request.is_fixed or not reply.is_fixed:
        return None
    return int(request.longest + reply.longest) - int(request.longest)


def left_out_of(setup: Setup, bursts: bool, delays: bool) -> list[str]:
    omitted = {
        "bursts, which count as independent loss at their long-run rate": bursts,
        "link delays": delays,
        "recorded traces, which count as independent loss": any(
            leg.recording for link in setup.links for leg in link.legs
        ),
        "events": setup.events,
        "sources that come and go": setup.presence,
    }
    return [what for what, present in omitted.items() if present]


def random_laws(setup: Setup, distribution: Floats) -> tuple[list[AgeLaw], int, list[str]]:
    """Each source's age law, the slots that link delay adds to it, and what both leave out."""
    model = setup.model
    links = setup.links
    bursts = bursts_of(links)
    delay = _common_delay(links)
    if setup.settings.polls > 1:
        is_uniform = np.ptp(distribution) == 0 and len(model.actions) == len(model.sensors)
        left_out = left_out_of(setup, bool(bursts), delay is None)
        if is_uniform:
            return _with_several_polls(setup), delay or 0, left_out
        laws = age_laws(model, np.minimum(distribution * polls_a_slot(setup), 1))
        return laws, delay or 0, [*left_out, "that the polls of a slot go to distinct sensors"]
    distribution = distribution * polls_a_slot(setup)
    sizes = (len(s.states) << sum(bool(s.sight[n].any()) for n, _ in bursts) for s in model.sources)
    laws = age_laws(model, distribution)
    exact = bool(bursts) and max(sizes) <= MOST_JOINT_STATES
    if exact:
        joint = {law: _with_bursts(setup, distribution, laws.index(law)) for law in set(laws)}
        laws = [joint[law] for law in laws]
    return laws, delay or 0, left_out_of(setup, bool(bursts) and not exact, delay is None)


def random_aoi(setup: Setup) -> float:
    """The mean AoI that `random` would have here."""
    distribution = polling_distribution(setup.model, setup.settings.distribution)
    laws, delay, _ = random_laws(setup, distribution)
    return float(np.mean([law.mean for law in laws])) + delay
