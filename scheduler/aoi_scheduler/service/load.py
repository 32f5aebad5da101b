"""Lays out a run's load for the network's kernels, and says how long it makes the scheduler wait."""

import math
from collections import Counter

import numpy as np

from aoi_nodes.draws import stream
from aoi_nodes.links.delays import MAX_DELAY
from aoi_nodes.links.load import LoadPatch, LoadSpec, QueueSpec
from aoi_scheduler.network.demands import new_demands
from aoi_scheduler.network.load import Load, Sender, new_load
from aoi_scheduler.network.queues import ORDERS, Queue
from aoi_scheduler.service.laws import LawBook
from aoi_scheduler.service.setup import Setup

_LONGEST_WAIT = 1000
"""The most slots in a queue that the belief allows for, since a decision takes time for each of them."""
_RARE = 1e-3
_FEWEST_PLACES = 64
"""So many measurements of one slot can be dated exactly. Room for all sensors' could take gigabytes."""


def _write_queue(queue: Queue, spec: QueueSpec) -> None:
    queue.order = ORDERS.index(spec.order)
    queue.preempts = spec.preempt
    if spec.length is not None:
        queue.length = spec.length


class LoadLayout:
    """Holds the sizes, the work and the channel as they are now."""

    def __init__(self, setup: Setup, spec: LoadSpec, laws: LawBook) -> None:
        self._setup = setup
        self._laws = laws
        self.spec = spec
        self.demands = new_demands(len(spec.demands))
        self.first_state = self._first_state()
        self._write_demands()
        self._write_channel()

    def apply(self, patch: LoadPatch) -> None:
        """Change the channel at once, and the sizes and the work of the polls from now on."""
        self.spec = self.spec.patched(patch)
        self._write_demands()
        if patch.channel:
            self._write_channel()

    @property
    def longest_air(self) -> int:
        """The slots that hardly any transmission exceeds."""
        sizes = {demand.size for demand in self.spec.demands}
        times = [self.spec.channel.air_time(size, 1 - _RARE, self._setup.slot) for size in sizes]
        return min(max(math.ceil(max(times)), 1), MAX_DELAY)

    @property
    def has_polls_in_air(self) -> bool:
        """Whether a policy can have to decide while an earlier poll is still in the air."""
        sizes = {demand.size for demand in self.spec.demands}
        can_be_long = any(size.is_in_bytes or size.law.limit > 1 for size in sizes)
        return can_be_long and not self.spec.channel.is_real and self._setup.settings.polls > 1

    @property
    def longest_before_link(self) -> int:
        """The slots from a measurement to the end of its transmission that the belief allows for."""
        at_sensor = _LONGEST_WAIT if self.spec.has_sensor_queues else 0
        return at_sensor + self.longest_air - 1

    @property
    def most_places(self) -> int:
        """How many measurements of one slot the belief's log may hold."""
        return max(_FEWEST_PLACES, 4 * self._setup.settings.polls)

    def longest_at_servers(self) -> list[int]:
        """Give for each sensor the slots at its server that the belief allows for."""
        spec = self.spec
        users = Counter(sender.server for sender in spec.senders)
        works = dict.fromkeys(users, 0)
        for sender in spec.senders:
            longest = max(math.ceil(demand.work.longest) for demand in sender.demands)
            works[sender.server] = max(works[sender.server], longest)
        times = {}
        for q, work in works.items():
            queue = spec.servers[q].queue
            ahead = {"fcfs": queue.length or _LONGEST_WAIT, "newest": users[q], "lcfs": _LONGEST_WAIT}
            times[q] = min(ahead[queue.order] * work, _LONGEST_WAIT) + work
        return [times[sender.server] for sender in spec.senders]

    def _key(self, purpose: str, n: int) -> int:
        return stream(self._setup.seed, purpose, self._setup.model.sensors[n].name)

    def _write_demands(self) -> None:
        sensors = self._setup.model.mode_sensors.tolist()
        for n, own, given in zip(sensors, self.demands.modes, self.spec.demands, strict=True):
            own.size_law, own.size = self._laws.enter(given.size.law)
            own.size_key = self._key("size", n)
            own.is_in_kilobytes = given.size.is_in_bytes
            own.work_law, own.work = self._laws.enter(given.work)
            own.work_key = self._key("work", n)

    def _write_channel(self) -> None:
        channel = self.spec.channel
        self.demands.capacity.bytes_a_slot = channel.rate * self._setup.slot
        self.demands.capacity.slot_ms = 1000 * self._setup.slot
        if channel.chances or len(self.demands.chances):
            self.demands = self.demands._replace(chances=np.array(channel.chances, dtype=np.int64))

    def _first_state(self) -> Load:
        spec = self.spec
        setup = self._setup
        owners = [n for n, sender in enumerate(spec.senders) if sender.has_queue]
        load = new_load(len(spec.senders), setup.settings.polls, owners, len(spec.servers))
        load.channel.pushers = sum(1 for sender in spec.senders if sender.push)
        load.channel.warmup = setup.warmup
        load.channel.state_memory = setup.state_memory
        for queue, n in zip(load.at_sensors.queues, owners, strict=True):
            _write_queue(queue, spec.senders[n].queue)
        for queue, server in zip(load.at_servers.queues, spec.servers, strict=True):
            _write_queue(queue, server.queue)
        ages = np.array([source.age for source in setup.model.sources])
        for n, sender in enumerate(load.senders):
            self._write_sender(sender, n)
            sender.newest_delivered = -int(ages[setup.model.in_sight[n]].max(initial=1))
            load.cannot_be_polled[n] = sender.pushes
        return load

    def _write_sender(self, sender: Sender, n: int) -> None:
        given = self.spec.senders[n]
        sender.server = given.server
        sender.retries = given.retry
        if given.samples:
            sender.samples = True
            sender.sample_chance = given.samples.chance
            sender.sample_every = given.samples.every
            sender.sample_key = self._key("samples", n)
        if given.push:
            sender.pushes = True
            sender.push_chance = given.push.chance
            sender.push_age = given.push.age
            sender.push_key = self._key("push", n)
            sender.action = int(np.searchsorted(self._setup.model.sensor_of, n))
