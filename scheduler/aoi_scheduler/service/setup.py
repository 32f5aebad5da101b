"""What the scheduler service needs to know about a run."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from aoi_nodes.draws import stream
from aoi_nodes.links.faults import LinkSpec, Patch
from aoi_nodes.links.load import LoadPatch, LoadSpec
from aoi_nodes.usercode import Code
from aoi_scheduler.arrays import Floats
from aoi_scheduler.model import Model
from aoi_scheduler.network.route import Stage
from aoi_scheduler.policies.settings import Settings

REPORT_EVERY = 256
"""On the virtual clock, the slots from one report to the next."""
_STATE_MEMORY = 30_000
"""For how many slots the sources' states are kept, where a measurement can wait at its sensor."""


@dataclass(frozen=True, eq=False)
class Event:
    """From `slot` on, these sensors' links and the load are patched, and another policy may decide."""

    slot: int
    sensors: tuple[int, ...] = ()
    patch: Patch = field(default_factory=dict)
    policy: str | None = None
    code: Code | None = None  # if the policy is the user's
    learn: tuple[str, ...] | None = None
    sources: tuple[int, ...] = ()  # these get a new `motion`, which only their own nodes look at
    motion: Floats | None = None
    load: LoadPatch | None = None

    @property
    def rewires(self) -> bool:
        """Whether it changes the network."""
        return bool(self.sensors or self.load)

    def settings(self, before: Settings) -> Settings:
        """Give the scheduler's settings once this event has happened."""
        learn = before.learn if self.learn is None else self.learn
        return replace(before, policy=self.policy or before.policy, learn=learn)


@dataclass(frozen=True)
class Setup:
    """A run, as the scheduler needs to know it."""

    model: Model
    settings: Settings
    links: tuple[LinkSpec, ...]
    events: tuple[Event, ...]  # in order of time
    seed: int
    slots: int | None  # None: until stopped
    slot: float  # seconds
    real: bool  # the clock
    timeout: int | None  # slots after a poll at which the belief gives up on it; None: see `timeout_margin`
    staleness: int = 0  # how many slots old a camera's frame can be
    code: Code | None = None  # if the policy is the user's
    # If sources come and go: each one's first slot, and the slot after its last.
    presence: tuple[tuple[int, int], ...] = ()
    stages: tuple[Stage, ...] = ()  # of the network, beside the links
    told_links: tuple[LinkSpec, ...] = ()  # if the scheduler is told other losses than the links have
    load: LoadSpec | None = None
    # If a sensor has several modes: for each source, (M, S) the share of its best mode's detections in each.
    mode_shares: tuple[Floats, ...] = ()
    warmup: int = 0
    lists_updates: bool = False  # in `updates.csv`

    @property
    def is_pushed(self) -> bool:
        """Whether all sensors push, so that no policy decides anything."""
        return self.load is not None and self.load.is_pushed

    @property
    def has_real_channel(self) -> bool:
        """Whether answers are padded to their sizes, in place of any emulated air time."""
        return self.load is not None and self.load.channel.is_real

    @property
    def state_memory(self) -> int:
        """How many slots back a sensor may be asked to look."""
        return _STATE_MEMORY if self.load and self.load.has_sensor_queues else 0

    @property
    def every_load(self) -> list[LoadSpec]:
        """The load at the start, and all that the events will make of it."""
        loads = [self.load] if self.load else []
        for event in self.events:
            if event.load:
                loads.append(loads[-1].patched(event.load))
        return loads

    @property
    def has_work(self) -> bool:
        """Whether a server ever has work, whose backlog only the usable AoI can show."""
        return any(load.has_work for load in self.every_load)

    @property
    def first_ages(self) -> list[int]:
        """Each source's age in slot 0, counted back from 1 on its arrival if that is later."""
        ages = [source.age for source in self.model.sources]
        for k, (comes, _) in enumerate(self.presence):
            if comes:
                ages[k] = 1 - comes
        return ages

    @cached_property
    def salts(self) -> list[int]:
        """What each sensor mixes into a source's stream, so that two updates of a slot see independently."""
        sensors = self.model.sensors
        has_pushes = self.load and any(sender.push for sender in self.load.senders)
        if self.settings.polls <= 1 and not has_pushes:
            return [0] * len(sensors)
        return [stream(self.seed, "salt", sensor.name) for sensor in sensors]

    @property
    def policies(self) -> dict[str, Code | None]:
        """All policies that the run will use, each with its code if it is the user's."""
        policies = {self.settings.policy: self.code}
        for event in self.events:
            if event.policy:
                policies[event.policy] = event.code
        return policies

    @property
    def every_link(self) -> set[LinkSpec]:
        """The links at the start, and all that the events will make of them."""
        links = list(self.links)
        found = set(links)
        for event in self.events:
            for n in event.sensors:
                links[n] = links[n].patched(event.patch)
                found.add(links[n])
        return found

    @property
    def timeout_margin(self) -> int:
        """How many slots past its planned time a message is still waited for: 2 s, within reason."""
        return min(max(round(2 / self.slot), 4), 2000)

    def after(self, event: Event) -> "Setup":
        """Give the setup after an event, for closed forms: a lower detection scale counts as lost polls."""
        links = list(self.links)
        for n in set(event.sensors):
            links[n] = links[n].patched(event.patch)
        sensors = []
        for sensor, link in zip(self.model.sensors, links, strict=True):
            success = 0.0 if link.down else link.success * link.detection_scale
            sensors.append(replace(sensor, success=success))
        sources = list(self.model.sources)
        if event.motion is not None:
            for k in event.sources:
                sources[k] = replace(sources[k], motion=event.motion)
        model = Model(tuple(sources), tuple(sensors))
        settings = event.settings(self.settings)
        load = self.load.patched(event.load) if self.load and event.load else self.load
        return replace(self, model=model, settings=settings, links=tuple(links), load=load)
