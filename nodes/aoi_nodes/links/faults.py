"""What can be wrong with the link to one sensor: loss, bursts, delay and duplication."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import Any

from aoi_nodes.links.delays import Delay, on_grid

LEGS = ("both", "request", "reply")

Patch = dict[str, dict[str, Any]]
"""New field values for each of `LEGS`, and under "" for the `LinkSpec` itself."""


@dataclass(frozen=True)
class Burst:
    """A Gilbert-Elliott chain that steps once a slot."""

    enter: float
    leave: float
    bad_loss: float = 1.0
    good_loss: float = 0.0

    @property
    def bad_share(self) -> float:
        return self.enter / (self.enter + self.leave) if self.enter else 0.0

    @property
    def loss(self) -> float:
        return self.bad_share * self.bad_loss + (1 - self.bad_share) * self.good_loss


@dataclass(frozen=True)
class Recording:
    """A measured link, one entry a slot and repeated when it ends: a delay, or None for a loss."""

    delays: tuple[float | None, ...]

    def __hash__(self) -> int:
        return len(self.delays)

    @cached_property
    def answered(self) -> list[float]:
        return sorted(delay for delay in self.delays if delay is not None)


@dataclass(frozen=True)
class Leg:
    """The faults of one direction, or of the poll as a whole. They act independently."""

    loss: float = 0.0
    burst: Burst | None = None
    delay: Delay = field(default_factory=Delay)
    duplicate: float = 0.0
    recording: Recording | None = None

    @property
    def success(self) -> float:
        """The long-run share of messages that get through."""
        share = 1 - self.loss
        if self.burst:
            share *= 1 - self.burst.loss
        if self.recording:
            share *= len(self.recording.answered) / len(self.recording.delays)
        return share

    @property
    def shortest(self) -> float:
        return self.delay.quantile(0.0) + on_grid(self._recorded[0])

    @property
    def typical(self) -> float:
        return self.delay.quantile(0.5) + median(self._recorded)

    @property
    def longest(self) -> float:
        return self.delay.longest + on_grid(self._recorded[-1])

    @property
    def limit(self) -> float:
        """The longest delay that can be drawn at all."""
        return self.delay.limit + on_grid(self._recorded[-1])

    @property
    def _recorded(self) -> list[float]:
        if self.recording and self.recording.answered:
            return self.recording.answered
        return [0.0]


@dataclass(frozen=True)
class LinkSpec:
    """All that lies between the scheduler's poll and one sensor's result."""

    both: Leg = field(default_factory=Leg)
    request: Leg = field(default_factory=Leg)
    reply: Leg = field(default_factory=Leg)
    tau: Delay = field(default_factory=Delay)
    down: bool = False
    detection_scale: float = 1.0  # the share of the sensor's detections that its answers keep
    has_requests: bool = True  # a sensor that pushes gets none, so faults in that direction do not apply

    @property
    def legs(self) -> tuple[Leg, Leg, Leg]:
        return self.both, self.request, self.reply

    @property
    def success(self) -> float:
        """The paper's q."""
        return self.both.success * self.request.success * self.reply.success

    @property
    def lag(self) -> int:
        """The whole slots from a poll until its sensor usually looks."""
        return int(self.request.typical)

    @property
    def is_slow(self) -> bool:
        """Whether a request or a reply can take a slot or more."""
        return max(self.request.longest, self.reply.longest) >= 1

    @property
    def round_trip(self) -> float:
        """The time after which a missing receipt is taken for a loss."""
        return self.request.longest + self.reply.longest

    @property
    def longest(self) -> float:
        """The time after which no result is expected."""
        return self.round_trip + self.tau.longest

    def patched(self, patch: Patch) -> "LinkSpec":
        """Give this link with the patch's new values."""
        legs = {}
        for name in LEGS:
            if name in patch and (self.has_requests or name != "request"):
                legs[name] = replace(getattr(self, name), **patch[name])
        return replace(self, **legs, **patch.get("", {}))
