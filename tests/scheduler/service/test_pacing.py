"""The pacer against simulated bottlenecks, with a policy that polls whenever it may."""

import heapq
import random
from collections import Counter
from statistics import mean

import pytest

from aoi_scheduler.service.pacing import Pacer

SLOTS = 4000


class Wire:
    """A token bucket in front of a first-come first-served queue. `rate` is in bytes a slot."""

    def __init__(self, rate, burst=0):
        self.rate = rate
        self._burst = burst
        self._empty_at = float("-inf")

    def leaves(self, time, size):
        self._empty_at = max(self._empty_at, time - self._burst / self.rate) + size / self.rate
        return max(self._empty_at, time)


def simulate(wires, distance=lambda sensor, slot: 0.01, size=lambda: 1000):
    """Poll the free sensor that has waited longest. Gives each one's transits in the second half."""
    flying = []
    pacer = Pacer(0.5, lambda sensor: sum(entry[3] for entry in flying if entry[1] == sensor))
    last_poll = dict.fromkeys(range(len(wires)), -1)
    last_arrival = dict.fromkeys(last_poll, 0.0)
    polls = {sensor: [] for sensor in last_poll}
    for slot in range(SLOTS):
        while flying and flying[0][0] <= slot:
            arrived, sensor, sent, weight = heapq.heappop(flying)
            pacer.answered(sensor, sent, arrived, weight, arrived < sent + 1)
        overdue = Counter(entry[1] for entry in flying)
        full = {sensor for sensor in overdue if pacer.is_full(sensor, slot, overdue[sensor])}
        free = last_poll.keys() - pacer.held(slot) - full
        if not free:
            continue
        sensor = min(free, key=last_poll.get)
        weight = size()
        arrived = max(wires[sensor].leaves(slot, weight) + distance(sensor, slot), last_arrival[sensor])
        last_poll[sensor] = slot
        last_arrival[sensor] = arrived
        pacer.polled(sensor, slot, weight)
        heapq.heappush(flying, (arrived, sensor, slot, weight))
        if slot >= SLOTS / 2:
            polls[sensor].append(arrived - slot)
    return list(polls.values())


def rate(*transits):
    return sum(map(len, transits)) / (SLOTS / 2)


@pytest.mark.parametrize("sensors", [1, 30])
@pytest.mark.parametrize("service", [1.5, 12])
@pytest.mark.parametrize("burst", [0, 10_000])
def test_a_shared_bottleneck_is_used_without_a_standing_queue(sensors, service, burst):
    polls = simulate([Wire(1000 / service, burst)] * sensors)
    assert rate(*polls) * service > 0.75
    alone = 0 if burst else service
    assert mean(transit for transits in polls for transit in transits) < alone + 0.75 * service


def test_sizes_that_differ_are_paced_by_their_bytes():
    rng = random.Random(1)
    (transits,) = simulate([Wire(250)], size=lambda: rng.choice([200, 1800]))
    assert rate(transits) > 0.8 / 4
    assert mean(transits) < 1.5 * 4


@pytest.mark.parametrize("jitter", [0, 4])
def test_a_long_link_that_is_fast_is_not_throttled(jitter):
    rng = random.Random(1)
    (transits,) = simulate([Wire(1e9)], lambda sensor, slot: 15 + rng.uniform(-jitter, jitter))
    assert rate(transits) > (0.9 if jitter else 0.9999)


def test_a_link_that_becomes_longer_is_soon_used_in_full_again():
    (transits,) = simulate([Wire(1e9)], lambda sensor, slot: 15 if slot > SLOTS / 2 - 100 else 0.01)
    assert rate(transits) > 0.95


def test_a_link_that_stalls_after_lost_packets_is_held_back_only_meanwhile():
    rng = random.Random(1)
    (transits,) = simulate([Wire(1e9)], lambda sensor, slot: 10 if rng.random() < 0.05 else 0.01)
    # In each 20 polls there is a stall of 10 slots, which has room for 3 polls.
    assert rate(transits) > 0.9 * 22 / 29


def test_a_local_sensor_gets_all_slots_that_a_far_one_cannot_use():
    local, far = simulate([Wire(1e9), Wire(200)])
    assert rate(local, far) == 1
    assert rate(far) > 0.8 / 5
    assert mean(far) < 1.75 * 5


def test_sensors_with_a_bottleneck_each_use_both():
    quick, slow = simulate([Wire(1000 / 3), Wire(1000 / 10)])
    assert rate(quick) > 0.75 / 3
    assert rate(slow) > 0.75 / 10
    assert mean(quick) < 1.75 * 3
    assert mean(slow) < 1.75 * 10


def test_answers_that_come_in_time_hold_nothing_back():
    pacer = Pacer(0.5, lambda sensor: 0)
    for slot in range(100):
        pacer.polled(0, slot, 1000)
        pacer.answered(0, slot, slot + 0.01 + slot / 10, 1000, is_in_time=True)
        assert not pacer.held(slot + 1)
