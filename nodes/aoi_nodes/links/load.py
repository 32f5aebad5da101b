"""The settings of load: what a measurement needs of the channel and of a server, and the queues at both."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from aoi_nodes.links.delays import Delay

Order = Literal["fcfs", "lcfs", "newest"]

KILOBYTE = 1000
PACKET_BYTES = 1500
"""What one line of a Mahimahi trace can deliver."""


@dataclass(frozen=True)
class QueueSpec:
    """A queue at a sensor or at a server. `length` counts the measurement in service."""

    order: Order = "newest"
    length: int | None = None
    preempt: bool = False

    @property
    def is_bounded(self) -> bool:
        return self.length is not None or self.order == "newest"


@dataclass(frozen=True)
class Size:
    """The air time of a measurement, in slots or else in kB."""

    law: Delay = field(default_factory=lambda: Delay(mean=1.0))
    is_in_bytes: bool = False


@dataclass(frozen=True)
class Demand:
    """What a poll in one mode needs. Each draw of either is rounded up to whole slots."""

    size: Size = field(default_factory=Size)
    work: Delay = field(default_factory=Delay)


@dataclass(frozen=True)
class Sampling:
    """A sensor looks unasked, with this `chance`, in the slots 0, `every`, 2 `every`, and so on."""

    chance: float = 1.0
    every: int = 1


@dataclass(frozen=True)
class Push:
    """A sensor starts to send unasked with this `chance`, once its newest delivery is `age` slots old."""

    chance: float = 1.0
    age: int = 0


@dataclass(frozen=True)
class SenderSpec:
    """How one sensor sends."""

    demands: tuple[Demand, ...]  # one for each mode
    server: int
    samples: Sampling | None = None
    queue: QueueSpec = field(default_factory=QueueSpec)
    retry: bool = False
    push: Push | None = None

    @property
    def has_queue(self) -> bool:
        """Whether a measurement can wait at the sensor."""
        return self.samples is not None or self.retry


@dataclass(frozen=True)
class ServerSpec:
    """A server. One that is a single sensor's own has that sensor's name."""

    name: str
    queue: QueueSpec = field(default_factory=QueueSpec)
    is_own: bool = False


@dataclass(frozen=True)
class ChannelSpec:
    """What each lane carries: a `rate` in bytes a second, or a packet at each of the `chances`, in ms.

    On a real channel the rate is infinite, since no air time is emulated.
    """

    rate: float = 0.0
    chances: tuple[int, ...] = ()

    def __hash__(self) -> int:
        return hash((self.rate, len(self.chances)))

    @property
    def is_real(self) -> bool:
        """Whether the sensors pad their answers, and a real network carries those."""
        return self.rate == math.inf

    @property
    def mean_rate(self) -> float:
        """The bytes a second in the long run; 0 if the scenario has no channel."""
        if not self.chances:
            return self.rate
        return PACKET_BYTES * len(self.chances) * 1000 / self.chances[-1]

    def air_time(self, size: Size, u: float, slot: float) -> float:
        """Give the air time that a uniform draw stands for, at the mean rate and before rounding.

        It is in slots, of which each has `slot` seconds.
        """
        drawn = size.law.quantile(u)
        if not size.is_in_bytes:
            return drawn
        return round(drawn * KILOBYTE) / (self.mean_rate * slot)


@dataclass(frozen=True)
class LoadPatch:
    """New values for a channel, and for one mode of some sensors or for all of their modes."""

    channel: ChannelSpec | None = None
    modes: tuple[tuple[int, int], ...] = ()  # each is a sensor, and a position in its `demands`
    size: Size | None = None
    work: Delay | None = None


@dataclass(frozen=True)
class LoadSpec:
    """All that makes a run's delays depend on how much is sent."""

    channel: ChannelSpec
    senders: tuple[SenderSpec, ...]  # one for each sensor
    servers: tuple[ServerSpec, ...]

    @property
    def demands(self) -> list[Demand]:
        """Those of all modes, sensor after sensor."""
        return [demand for sender in self.senders for demand in sender.demands]

    @property
    def has_work(self) -> bool:
        return any(demand.work.limit > 0 for demand in self.demands)

    @property
    def has_sensor_queues(self) -> bool:
        return any(sender.has_queue for sender in self.senders)

    @property
    def is_pushed(self) -> bool:
        """Whether all sensors push, so that nothing is left for a policy to decide."""
        return all(sender.push for sender in self.senders)

    def patched(self, patch: LoadPatch) -> "LoadSpec":
        """Give this load with the patch's new values."""
        senders = list(self.senders)
        for n, position in patch.modes:
            demands = list(senders[n].demands)
            before = demands[position]
            demands[position] = Demand(patch.size or before.size, patch.work or before.work)
            senders[n] = replace(senders[n], demands=tuple(demands))
        return replace(self, channel=patch.channel or self.channel, senders=tuple(senders))
