"""A slow, obvious simulator of load, which shares only the random draws with the product.

It reads a scenario as a plain dictionary. Each sensor always sees one stateless source, and the sensors
are polled in turn or push. A slot lasts 20 ms.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from pathlib import Path

from aoi_nodes.draws import stream, uniform

SLOT_MS = 20
PACKET_BYTES = 1500


@dataclass(eq=False)
class Measurement:
    sensor: str
    taken: int


@dataclass(eq=False)
class Update:
    """One poll or push, and the slots in which things happened to it."""

    sensor: str
    polled: int
    taken: int | None = None
    last_in_air: int | None = None
    arrived: int | None = None
    started: int | None = None
    usable: int | None = None
    work_left: int = 0
    has_collided: bool = False
    outcome: str = "open"


@dataclass
class Queue:
    order: str = "newest"
    length: int | None = None
    preempt: bool = False
    serving: Measurement | Update | None = None
    waiting: list = field(default_factory=list)
    dropped: int = 0
    held: int = 0  # summed over the slots
    busy: int = 0

    def __len__(self):
        return len(self.waiting) + (self.serving is not None)

    def join(self, item):
        """Take a newcomer, and give what is dropped for it."""
        dropped = []
        is_own = self.serving and self.serving.sensor == item.sensor
        if self.preempt and is_own and self.serving.taken < item.taken:
            dropped.append(self.serving)
            self.serving = None
        places = [i for i, other in enumerate(self.waiting) if other.sensor == item.sensor]
        if self.order == "newest" and places:
            older, newer = sorted([self.waiting[places[0]], item], key=lambda one: one.taken)
            self.waiting[places[0]] = newer
            dropped.append(older)
        else:
            self.waiting.append(item)
        if self.length and len(self) > self.length:
            dropped.append(self.waiting.pop(0 if self.order == "lcfs" else -1))
        self.dropped += len(dropped)
        return dropped

    def start_next(self):
        if self.serving is None and self.waiting:
            self.serving = self.waiting.pop(-1 if self.order == "lcfs" else 0)


def draw_from(law, u):
    """Give the value of a fixed, geometric or tabled law for the uniform draw `u`."""
    if not isinstance(law, dict):
        return law
    if "geometric" in law:
        return next(n for n in count(1) if u < 1 - (1 - 1 / law["geometric"]) ** n)
    for value, chance in law["table"].items():
        u -= chance
        if u < 0:
            return value
    raise AssertionError("the table's chances do not sum to 1")


class Simulator:
    def __init__(self, data):
        self.seed = data["run"]["seed"]
        self.lanes = data["scheduler"]["polls"]
        self.channel = data.get("channel")
        self.sensors = {sensor["name"]: sensor for sensor in data["sensors"]}
        self.queues = {name: Queue(**sensor.get("queue", {})) for name, sensor in self.sensors.items()}
        self.servers = {server["name"]: Queue(**server["queue"]) for server in data["servers"]}
        self.servers |= {name: Queue() for name, sensor in self.sensors.items() if "server" not in sensor}
        self.turns = list(self.sensors)
        self.newest_delivered = dict.fromkeys(self.sensors, -1)
        self.in_air = {}
        self.on_link = []
        self.updates = []
        self.busy_lanes = 0
        self.slots = data["run"]["slots"]
        for slot in range(self.slots):
            self.join_servers(slot)
            self.sample(slot)
            self.start_sending(slot)
            self.transmit(slot)
            self.work(slot)

    def draw(self, purpose, name, slot):
        return uniform(stream(self.seed, purpose, name), slot)

    def join_servers(self, slot):
        for update in self.on_link:
            if update.arrived == slot:
                server = self.servers[self.sensors[update.sensor].get("server", update.sensor)]
                for dropped in server.join(update):
                    dropped.outcome = "dropped"
        self.on_link = [update for update in self.on_link if update.arrived > slot]
        for server in self.servers.values():
            server.start_next()
            if server.serving and server.serving.started is None:
                server.serving.started = slot

    def sample(self, slot):
        for name, sensor in self.sensors.items():
            samples = sensor.get("samples")
            if not samples or slot % samples.get("every", 1):
                continue
            if self.draw("samples", name, slot) < samples.get("chance", 1):
                queue = self.queues[name]
                queue.join(Measurement(name, slot))
                if name in self.in_air and queue.serving is None:
                    self.in_air.pop(name).outcome = "dropped"

    def start_sending(self, slot):
        silent = [name for name in self.turns if name not in self.in_air]
        if all("push" in sensor for sensor in self.sensors.values()):
            for name in silent:
                if self.pushes(name, slot):
                    self.send(name, slot)
            return
        polled = silent[: self.lanes - len(self.in_air)]
        for name in polled:
            self.send(name, slot)
        if polled:
            after = self.turns.index(polled[-1]) + 1
            self.turns = self.turns[after:] + self.turns[:after]

    def pushes(self, name, slot):
        sensor = self.sensors[name]
        if "samples" in sensor and not len(self.queues[name]):
            return False
        is_due = slot - self.newest_delivered[name] >= sensor["push"]["age"]
        return is_due and self.draw("push", name, slot) < sensor["push"]["chance"]

    def send(self, name, slot):
        sensor = self.sensors[name]
        queue = self.queues[name]
        if "samples" not in sensor and queue.serving is None:
            queue.join(Measurement(name, slot))
        queue.start_next()
        update = Update(name, slot)
        self.updates.append(update)
        if queue.serving is None:
            update.outcome = "empty"
            return
        update.taken = queue.serving.taken
        size = draw_from(sensor["size"], self.draw("size", name, slot))
        update.last_in_air = self.last_slot(size, slot)
        update.work_left = draw_from(sensor["work"], self.draw("work", name, slot))
        self.in_air[name] = update

    def last_slot(self, size, first):
        if not isinstance(size, str):
            return first + size - 1
        size = int(size.removesuffix(" B"))
        if "rate" in self.channel:
            bytes_a_second = int(self.channel["rate"].removesuffix(" B/s"))
            return first + math.ceil(Fraction(size * 1000, bytes_a_second * SLOT_MS)) - 1
        times = [int(line) for line in Path(self.channel["trace"]).read_text().split()]
        for lap in count():
            for time in times:
                slot = (lap * times[-1] + time) // SLOT_MS
                size -= PACKET_BYTES if slot >= first else 0
                if size <= 0:
                    return slot

    def transmit(self, slot):
        self.busy_lanes += min(len(self.in_air), self.lanes)
        for queue in self.queues.values():
            queue.held += len(queue)
        if len(self.in_air) > self.lanes:
            for update in self.in_air.values():
                update.has_collided = True
        for name, update in list(self.in_air.items()):
            if update.last_in_air == slot:
                del self.in_air[name]
                self.land(update, slot)

    def land(self, update, slot):
        name = update.sensor
        sensor = self.sensors[name]
        is_lost = uniform(stream(self.seed, "link", name, "both", "loss"), slot) < sensor["link"]["loss"]
        if update.has_collided or is_lost:
            update.outcome = "collided" if update.has_collided else "lost"
            if not sensor["retry"]:
                self.queues[name].serving = None
            return
        self.queues[name].serving = None
        self.newest_delivered[name] = max(self.newest_delivered[name], update.taken)
        u = uniform(stream(self.seed, "link", name, "reply", "delay"), update.polled)
        update.arrived = slot + 1 + draw_from(sensor["link"]["reply"]["delay"], u)
        if update.work_left:
            self.on_link.append(update)
            self.on_link.sort(key=self.updates.index)
        else:
            update.started = update.arrived
            self.finish(update, update.arrived)

    def work(self, slot):
        for server in self.servers.values():
            server.held += len(server)
            if server.serving:
                server.busy += 1
                server.serving.work_left -= 1
                if server.serving.work_left == 0:
                    self.finish(server.serving, slot + 1)
                    server.serving = None

    def finish(self, update, slot):
        update.usable = slot + self.sensors[update.sensor]["tau"]
        if update.usable <= self.slots:
            update.outcome = "usable"

    def ages(self, moment):
        """Give each slot's ages, which count an update from its `moment`: "arrived" or "usable"."""
        newest = dict.fromkeys(self.sensors, -1)
        rows = []
        for slot in range(self.slots):
            for update in self.updates:
                if getattr(update, moment) == slot:
                    newest[update.sensor] = max(newest[update.sensor], update.taken)
            rows.append([slot - taken for taken in newest.values()])
        return rows

    def delay(self):
        """Give the mean slots that a usable update spent in each place."""
        used = [update for update in self.updates if update.outcome == "usable"]
        spent = {
            "sensor_queue": [update.polled - update.taken for update in used],
            "air": [update.last_in_air + 1 - update.polled for update in used],
            "link": [update.arrived - update.last_in_air - 1 for update in used],
            "server_queue": [update.started - update.arrived for update in used],
            "processing": [update.usable - update.started for update in used],
        }
        return {place: sum(slots) / len(used) if used else None for place, slots in spent.items()}
