"""The sections of a scenario that describe load."""

import math
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import model_validator

from aoi_nodes.links.load import ChannelSpec, Order, Push, QueueSpec, Sampling
from testbed.formats.words import Invalid
from testbed.scenario import limits
from testbed.scenario.load.mahimahi import read_mahimahi
from testbed.scenario.values.delays import DelayField
from testbed.scenario.values.fields import (
    Name,
    NamesFile,
    Probability,
    Section,
    Slots,
    Switch,
    one_of,
    read_with,
    whole,
)
from testbed.scenario.values.sizes import RateField, SizeField


class ChannelSection(Section):
    """What turns a size in bytes into air time: a rate or a trace, which each lane has, or a real network."""

    rate: RateField | None = None
    """Such as 2 Mbit/s."""
    trace: Annotated[tuple[int, ...], read_with(read_mahimahi, str), NamesFile()] | None = None
    """A file in Mahimahi's format: the time in ms of each chance to deliver 1,500 bytes."""
    real: Switch = False
    """No air time is emulated. Each sensor pads its answers to their size, and the network does the rest."""

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        if self.real and (self.rate or self.trace):
            raise Invalid("a real channel has the rate of its network; remove the rate or trace, and use tc")
        if not self.real and (self.rate is None) == (self.trace is None):
            raise Invalid("a channel has either a rate, such as 2 Mbit/s, or a trace; give one of them")
        return self

    def spec(self) -> ChannelSpec:
        if self.real:
            return ChannelSpec(math.inf)
        return ChannelSpec(self.rate or 0.0, self.trace or ())


class QueueSection(Section):
    """Which measurement goes next, and which is dropped."""

    order: Annotated[Order, one_of(get_args(Order), "order")] = "newest"
    """newest keeps one waiting measurement for each sensor."""
    length: Annotated[int, whole(1, limits.QUEUE_LENGTH)] | None = None
    """The most that it holds, with the one in service. By default there is no limit."""
    preempt: Switch = False
    """A new measurement discards the same sensor's that is in service."""

    def spec(self) -> QueueSpec:
        return QueueSpec(self.order, self.length, self.preempt)


class ServerSection(Section):
    """A server that sensors share."""

    hints: ClassVar[dict[str, str]] = {
        "work": "it belongs to each sensor that uses this server",
        **{key: f"write queue: {{{key}: ...}}" for key in QueueSection.model_fields},
    }
    name: Name
    queue: QueueSection = QueueSection.model_construct()


class SamplesSection(Section):
    """When a sensor looks, if that is not when it starts to send."""

    chance: Probability | None = None
    """The chance that it looks in a slot."""
    every: Slots | None = None
    """It looks in slots 0, n, 2n, ..."""

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        if (self.chance is None) == (self.every is None):
            raise Invalid("give either a chance, as in {chance: 0.3}, or a period, as in {every: 5}")
        if self.chance == 0:
            raise Invalid("the sensor would never look; give a chance above 0", "chance")
        if self.every == 0:
            raise Invalid("a sensor looks once a slot at most; write 1 or more", "every")
        return self

    def spec(self) -> Sampling:
        return Sampling(self.chance or 1.0, self.every or 1)


class PushSection(Section):
    """The sensor sends unasked."""

    chance: Probability = 1.0
    """The chance that it starts in a slot."""
    age: Slots = 0
    """It waits until its newest delivered measurement is this old."""

    @model_validator(mode="after")
    def _can_send(self) -> Self:
        if self.chance == 0:
            raise Invalid("the sensor would never send; give a chance above 0", "chance")
        return self

    def spec(self) -> Push:
        return Push(self.chance, self.age)


class ModeSection(Section):
    """One way to poll a sensor. What it does not give is as for the sensor."""

    sees: dict[str, Any] | None = None
    """In place of the sensor's."""
    p: Probability | None = None
    """In place of a tile's."""
    size: SizeField | None = None
    work: DelayField | None = None
