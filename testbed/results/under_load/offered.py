"""The offered load of the channel and of each queue: the slots of service that come in a slot."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from aoi_nodes.links.load import QueueSpec
from aoi_scheduler.service.setup import Setup
from testbed.results.under_load.traffic import Traffic, sampling_rate, traffic_of
from testbed.results.whole_slots import is_fixed, mean_of

_ANY = "any policy"


class OfferedLoad(NamedTuple):
    """The load of the channel, or of one queue."""

    name: str  # "channel", "sensor NAME" or "server NAME"
    rho: float
    is_least: bool  # it may be higher
    under: str  # the policy that it holds for, "any policy" or "pushing"
    grows: bool  # the backlog is sure to grow without end
    ages_grow: bool  # and so does an age, since the oldest goes first


def _can_grow(queue: QueueSpec) -> bool:
    """Say whether all that comes must be served. What `preempt` discards is not known in advance."""
    return not queue.is_bounded and not queue.preempt


def _is_too_much(rho: float, is_random: bool) -> bool:
    """Say whether a backlog grows. At a load of 1 it does only by chance, as a random walk does."""
    return is_random if math.isclose(rho, 1) else rho > 1


def _modes(traffic: Traffic, n: int) -> slice:
    first = traffic.setup.model.first_mode
    return slice(first[n], first[n + 1])


def _transmissions(traffic: Traffic, n: int) -> float:
    """Give the transmissions a slot that all of a sensor's samples would need, if none collided."""
    sender = traffic.load.senders[n]
    success = traffic.setup.links[n].success if sender.retry else 1.0
    return sampling_rate(sender) / success if success else math.inf


def _least_air(traffic: Traffic, n: int) -> float:
    """Give the share of a lane that all of a sensor's samples would need, in its shortest mode."""
    return _transmissions(traffic, n) * float(traffic.mean_air_times[_modes(traffic, n)].min())


def _is_random(traffic: Traffic, n: int) -> bool:
    """Say whether chance decides how much a sensor has to send, or when it may."""
    sender = traffic.load.senders[n]
    modes = _modes(traffic, n)
    is_drawn = traffic.under == "random" and not traffic.has_lane_each
    has_random_samples = sender.samples is not None and sender.samples.chance < 1
    has_random_pushes = sender.push is not None and sender.push.chance < 1
    has_retries = sender.retry and traffic.setup.links[n].success < 1
    has_random_size = not all(map(is_fixed, traffic.air_times[modes]))
    return is_drawn or has_random_samples or has_random_pushes or has_retries or has_random_size


def _of_sensor(traffic: Traffic, n: int) -> OfferedLoad:
    """Give the load of a sensor's queue. Where its turns are unknown, it is as if it had a lane to itself."""
    sender = traffic.load.senders[n]
    rho = _least_air(traffic, n)
    under = "pushing" if sender.push else _ANY
    is_least = True
    if traffic.turns is not None:
        turns = float(traffic.turns[_modes(traffic, n)].sum())
        is_least = sender.retry and traffic.clear is None
        if sender.retry and traffic.clear is not None:
            turns *= float(traffic.clear[n])
        rho = _transmissions(traffic, n) / turns if turns else math.inf
        under = traffic.under
    is_random = _is_random(traffic, n) and not (is_least and traffic.under == "random")
    grows = _can_grow(sender.queue) and _is_too_much(rho, is_random)
    name = f"sensor {traffic.setup.model.sensors[n].name}"
    return OfferedLoad(name, rho, is_least, under, grows, grows and sender.queue.order == "fcfs")


def _of_channel(traffic: Traffic) -> Iterator[OfferedLoad]:
    """Yield the load of each lane: that of the samples if all sensors take them, and else of the turns."""
    senders = traffic.load.senders
    if all(sender.samples for sender in senders):
        rho = sum(_least_air(traffic, n) for n in range(len(senders))) / traffic.lanes
        has_modes = len(traffic.air_times) > len(senders)
        has_collisions = traffic.load.is_pushed and not traffic.has_lane_each
        resends = has_collisions and any(sender.retry for sender in senders)
        is_random = any(sender.samples and sender.samples.chance < 1 for sender in senders)
        # Pushing sensors without retries need no lane to be rid of a measurement.
        needs_lanes = not has_collisions or all(sender.retry for sender in senders)
        can_grow = needs_lanes and all(_can_grow(sender.queue) for sender in senders)
        grows = can_grow and _is_too_much(rho, is_random)
        are_fcfs = all(sender.queue.order == "fcfs" for sender in senders)
        under = "pushing" if traffic.load.is_pushed else _ANY
        yield OfferedLoad("channel", rho, has_modes or resends, under, grows, grows and are_fcfs)
    elif traffic.turns is not None and not any(sender.samples for sender in senders):
        rho = float(traffic.turns @ traffic.mean_air_times) / traffic.lanes
        yield OfferedLoad("channel", rho, is_least=False, under=traffic.under, grows=False, ages_grow=False)


def _deliveries(traffic: Traffic, mode: int) -> float | None:
    """Give the measurements a slot that arrive in a mode, unless its sensor drops an unknown share."""
    if traffic.turns is None or traffic.clear is None:
        return None
    n = int(traffic.setup.model.mode_sensors[mode])
    sender = traffic.load.senders[n]
    turns = float(traffic.turns[mode])
    when_busy = turns * float(traffic.clear[n]) * traffic.setup.links[n].success
    if sender.queue.preempt and not traffic.takes_one_slot:
        return None
    if sampling_rate(sender) == 1 or when_busy == 0:
        return when_busy
    never_waits = turns == 1 and (not sender.retry or when_busy == 1)
    if never_waits or _can_grow(sender.queue):
        return when_busy * min(_of_sensor(traffic, n).rho, 1)
    return None


def _of_server(traffic: Traffic, q: int) -> Iterator[OfferedLoad]:
    modes = traffic.modes_by_server[q]
    rho = 0.0
    is_random = False
    for mode in modes:
        deliveries = _deliveries(traffic, mode)
        if deliveries is None:
            return
        n = int(traffic.setup.model.mode_sensors[mode])
        rho += deliveries * mean_of(traffic.works[mode])
        is_lossy = traffic.setup.links[n].success < 1
        is_random |= is_lossy or _is_random(traffic, n) or not is_fixed(traffic.works[mode])
    if rho == 0:
        return
    server = traffic.load.servers[q]
    grows = _can_grow(server.queue) and not traffic.is_always_idle[q] and _is_too_much(rho, is_random)
    ages_grow = grows and server.queue.order == "fcfs"
    yield OfferedLoad(f"server {server.name}", rho, False, traffic.under, grows, ages_grow)


def offered_loads(setup: Setup) -> list[OfferedLoad]:
    """List the loads that are known in advance, under the setup's own policy."""
    traffic = traffic_of(setup)
    if traffic is None:
        return []
    loads = list(_of_channel(traffic))
    for n, sender in enumerate(traffic.load.senders):
        if sender.samples:
            loads.append(_of_sensor(traffic, n))
    for q in range(len(traffic.load.servers)):
        loads += _of_server(traffic, q)
    return loads
