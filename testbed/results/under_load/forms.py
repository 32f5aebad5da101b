"""The closed forms under load, each with its conditions. They are for random polling, or for pushing.

All need what `traffic_of` needs. They leave out the links' delays and τ, which their caller adds.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_nodes.links.delays import MAX_DELAY
from aoi_nodes.links.load import QueueSpec, Sampling
from aoi_scheduler.chains import is_ergodic
from aoi_scheduler.theory import queues
from aoi_scheduler.theory.channel import RenewalAges, aloha_success
from aoi_scheduler.theory.closed_forms import AgeLaw, age_laws, mode_rates
from testbed.results.closed_form import random_laws
from testbed.results.under_load.traffic import Traffic

_LONGEST_GEOMETRIC = MAX_DELAY / 30
"""Up to this mean, it makes no difference that draws are cut off."""
_MOST_PRODUCTS = 10**10

Law = AgeLaw | RenewalAges


class Form(NamedTuple):
    """The ages by one closed form."""

    name: str
    means: list[float]  # one for each source
    laws: Sequence[Law] = ()  # one for each source, if more than the mean is known


def _of_laws(name: str, laws: Sequence[Law]) -> Form:
    return Form(name, [law.mean for law in laws], laws)


def _slotted_aloha(traffic: Traffic) -> Form | None:
    """Sensors look as they push, for one slot. Slots are then independent, and Theorem 1 is exact."""
    if traffic.push_chances is None or traffic.load.has_sensor_queues:
        return None
    model = traffic.setup.model
    tables = [model.sources[k].sight for k in model.leaders]
    hits = model.success[:, None] * np.concatenate(tables, axis=1)
    refresh = aloha_success(traffic.push_chances, hits, traffic.lanes)
    by_kind = np.split(refresh, np.cumsum([table.shape[1] for table in tables]))
    laws = []
    for source, stationary, kind in zip(model.sources, model.stationary, model.kinds, strict=True):
        laws.append(AgeLaw(source.motion, stationary, by_kind[kind]))
    return _of_laws("slotted ALOHA", laws)


def _polling_in_one_slot(traffic: Traffic) -> Form | None:
    """Sensors look when polled, and send for one slot. That is the paper's model."""
    if traffic.shares is None or traffic.load.has_sensor_queues or not traffic.takes_one_slot:
        return None
    model = traffic.setup.model
    if traffic.lanes == 1:
        polls = traffic.setup.settings.budget or 1
        return _of_laws("random polling", age_laws(model, traffic.shares * polls))
    if len(model.actions) > len(model.sensors) or np.ptp(traffic.shares):
        return None
    return _of_laws("random polling", random_laws(traffic.setup, traffic.shares).laws)


def _polling_with_sizes(traffic: Traffic) -> Form | None:
    """Sensors look when polled, on one lane and with no budget. No motion is periodic, or in parts."""
    model = traffic.setup.model
    if traffic.shares is None or traffic.load.has_sensor_queues or not traffic.setup.settings.is_one_a_slot:
        return None
    numbers: dict[bytes, int] = {}
    groups = [numbers.setdefault(law.tobytes(), len(numbers)) for law in traffic.air_times]
    air_times = np.zeros((len(numbers), max(map(len, traffic.air_times))))
    for group, law in zip(groups, traffic.air_times, strict=True):
        air_times[group, : len(law)] = law
    members = np.eye(len(numbers))[:, groups]  # (G, M)
    shares = members @ np.bincount(model.mode_of, weights=traffic.shares)

    known: dict[tuple[int, bytes], RenewalAges] = {}
    laws = []
    for k, source in enumerate(model.sources):
        refresh = (members * mode_rates(model, traffic.shares, k)) @ source.detection
        key = (int(model.kinds[k]), refresh.tobytes())
        if key not in known:
            products = np.count_nonzero(air_times) * len(source.states) ** 3
            if products > _MOST_PRODUCTS or not is_ergodic(source.motion):
                return None
            known[key] = RenewalAges(source.motion, model.stationary[k], air_times, shares, refresh)
        laws.append(known[key])
    return _of_laws("random polling with sizes", laws)


def _queue_age(samples: Sampling, service: float, queue: QueueSpec, starts_at_once: bool) -> float | None:
    """Give the mean age behind a queue with a geometric service.

    Some orders have a form only if each service `starts_at_once`, without waiting for a turn.
    """
    if service == 0 or samples.chance == 0:
        return math.inf
    is_fcfs = queue.order == "fcfs" and not queue.preempt
    if samples.every > 1:
        is_known = is_fcfs and queue.length is None and samples.chance == 1
        return queues.periodic_fcfs_age(samples.every, service) if is_known else None
    if is_fcfs:
        return queues.fcfs_age(samples.chance, service, queue.length)
    if queue.order == "fcfs" or queue.length == 1:
        return None
    if queue.preempt:
        return queues.preemptive_age(samples.chance, service)
    if not starts_at_once:
        return None
    if queue.order == "lcfs":
        return queues.lcfs_age(samples.chance, service, queue.length)
    return queues.newest_age(samples.chance, service)


def _by_only_sensor(traffic: Traffic, name: str, age_at: Callable[[int], float | None]) -> Form | None:
    """Give each source the age at its sensor.

    It must have just one, with one action, which always sees it. All must send for one slot, at known rates.
    """
    model = traffic.setup.model
    if not traffic.takes_one_slot or len(model.actions) > len(model.sensors):
        return None
    means = []
    for source in model.sources:
        sensors = np.flatnonzero(source.sight.any(axis=1))
        is_always_seen = len(sensors) == 1 and source.sight[sensors[0]].min() == 1
        mean = age_at(int(sensors[0])) if is_always_seen else None
        if mean is None:
            return None
        means.append(mean)
    return Form(name, means)


def _queue_at_sensor(traffic: Traffic) -> Form | None:
    """Each sensor samples, and a measurement stays until it gets through, with the same chance each slot."""

    def age_at(n: int) -> float | None:
        sender = traffic.load.senders[n]
        if traffic.turns is None or traffic.clear is None:
            return None
        turns = float(traffic.turns[n])
        success = float(traffic.clear[n]) * traffic.setup.links[n].success
        if sender.samples is None:  # It looks as it starts to send, and a retry keeps that one.
            is_known = sender.retry and turns == 1
            return _queue_age(Sampling(), success, QueueSpec("fcfs", 1), True) if is_known else None
        if sender.retry or success == 1:
            return _queue_age(sender.samples, turns * success, sender.queue, starts_at_once=turns == 1)
        if turns == 1 and success > 0:  # Each is sent once, in its own slot.
            gap = sender.samples.every
            return gap / (sender.samples.chance * success) - (gap - 1) / 2
        return None

    return _by_only_sensor(traffic, "a queue at each sensor", age_at)


def queue_at_server(traffic: Traffic) -> Form | None:
    """Give the usable ages where each sensor has a server to itself, with geometric work.

    No measurement may wait at its sensor. It reaches the server a slot after it was taken.
    """

    def age_at(n: int) -> float | None:
        sender = traffic.load.senders[n]
        work = sender.demands[0].work
        is_alone = len(traffic.modes_by_server[sender.server]) == 1
        is_geometric = work.shape == "geometric" and work.mean <= _LONGEST_GEOMETRIC
        if traffic.turns is None or traffic.clear is None or not is_alone or not is_geometric:
            return None
        delivery = float(traffic.turns[n] * traffic.clear[n]) * traffic.setup.links[n].success
        waits_for_turn = sender.samples is not None and traffic.turns[n] < 1
        if waits_for_turn or (sender.retry and delivery < 1):
            return None
        samples = sender.samples or Sampling()
        arrivals = Sampling(samples.chance * delivery, samples.every)
        queue = traffic.load.servers[sender.server].queue
        age = _queue_age(arrivals, 1 / work.mean, queue, starts_at_once=True)
        return None if age is None else age + 1

    return _by_only_sensor(traffic, "a queue at each server", age_at)


def form_of(traffic: Traffic) -> Form | None:
    """Give the ages by the first form whose conditions hold."""
    for form in (_slotted_aloha, _polling_in_one_slot, _polling_with_sizes, _queue_at_sensor):
        if found := form(traffic):
            return found
    return None
