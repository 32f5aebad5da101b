"""What the link to one sensor does to a poll: loss, bursts, delay and duplication.

Every fault is drawn for the slot in which the poll is made. Links are emulated at the scheduler's end,
so a change takes effect in an exact slot, and a sensor needs to know nothing about them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import Any, NamedTuple

from nodes.delays import Delay, on_grid
from nodes.draws import stream, uniform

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
        share = (1 - self.loss) * (1 - self.burst.loss if self.burst else 1)
        if self.recording:
            share *= len(self.recording.answered) / len(self.recording.delays)
        return share

    @property
    def typical(self) -> float:
        return self.delay.quantile(0.5) + median(self._recorded)

    @property
    def longest(self) -> float:
        return self.delay.longest + on_grid(self._recorded[-1])

    @property
    def _recorded(self) -> list[float]:
        return (self.recording and self.recording.answered) or [0.0]


@dataclass(frozen=True)
class LinkSpec:
    """All that lies between the scheduler's poll and one sensor's result."""

    both: Leg = field(default_factory=Leg)
    request: Leg = field(default_factory=Leg)
    reply: Leg = field(default_factory=Leg)
    tau: Delay = field(default_factory=Delay)
    down: bool = False

    @property
    def legs(self) -> tuple[Leg, Leg, Leg]:
        return self.both, self.request, self.reply

    @property
    def success(self) -> float:
        """The paper's q."""
        return self.both.success * self.request.success * self.reply.success

    @property
    def round_trip(self) -> float:
        """The time after which a missing receipt is taken for a loss."""
        return self.request.longest + self.reply.longest

    def patched(self, patch: Patch) -> "LinkSpec":
        legs = {name: replace(getattr(self, name), **patch[name]) for name in LEGS if name in patch}
        return replace(self, **legs, **patch.get("", {}))


class Fate(NamedTuple):
    """The delays of each copy of the request and of the reply, quickest first. No copy means lost."""

    requests: tuple[float, ...]
    replies: tuple[float, ...]
    tau: float


def leg_stream(seed: int, sensor: str, leg: str, purpose: str) -> int:
    return stream(seed, "link", sensor, leg, purpose)


class _BurstChain:
    """Finds the chain's state in a slot without stepping through the slots since it was last asked."""

    def __init__(self, burst: Burst, key: int, start: int) -> None:
        self.burst, self._key = burst, key
        self._slot, self._bad = start, uniform(key, start) < burst.bad_share

    def is_bad(self, slot: int) -> bool:
        # The rule is bad(t) = u(t) < (1 - leave if bad(t - 1) else enter). Going back, we can stop at the
        # first draw that gives the same answer from either state.
        flipped, bad = False, self._bad
        for earlier in range(slot, self._slot, -1):
            u = uniform(self._key, earlier)
            from_good, from_bad = u < self.burst.enter, u < 1 - self.burst.leave
            if from_good == from_bad:
                bad = from_good
                break
            flipped ^= from_good
        self._slot, self._bad = slot, bad ^ flipped
        return self._bad


class _LegDraws:
    def __init__(self, seed: int, sensor: str, leg: str) -> None:
        purposes = ("loss", "burst", "burst-loss", "delay", "duplicate", "duplicate-delay")
        self._keys = {purpose: leg_stream(seed, sensor, leg, purpose) for purpose in purposes}
        self._chain: _BurstChain | None = None

    def follow(self, leg: Leg, slot: int) -> None:
        """A new burst starts from its stationary distribution; an unchanged one goes on."""
        if leg.burst is None:
            self._chain = None
        elif self._chain is None or self._chain.burst != leg.burst:
            self._chain = _BurstChain(leg.burst, self._keys["burst"], slot)

    def copies(self, leg: Leg, slot: int) -> tuple[float, ...]:
        keys = self._keys
        if leg.loss and uniform(keys["loss"], slot) < leg.loss:
            return ()
        if chain := self._chain:
            loss = chain.burst.bad_loss if chain.is_bad(slot) else chain.burst.good_loss
            if uniform(keys["burst-loss"], slot) < loss:
                return ()
        recorded = leg.recording.delays[slot % len(leg.recording.delays)] if leg.recording else 0.0
        if recorded is None:
            return ()
        purposes = ["delay"]
        if leg.duplicate and uniform(keys["duplicate"], slot) < leg.duplicate:
            purposes.append("duplicate-delay")
        return tuple(sorted(on_grid(recorded) + leg.delay.quantile(uniform(keys[p], slot)) for p in purposes))


class Link:
    """One sensor's link during a run. Ask it about slots in rising order."""

    def __init__(self, spec: LinkSpec, seed: int, sensor: str) -> None:
        self._draws = [_LegDraws(seed, sensor, leg) for leg in LEGS]
        self._tau_key = stream(seed, "tau", sensor)
        self.change(spec, 0)

    def change(self, spec: LinkSpec, slot: int) -> None:
        self.spec = spec
        self.typical_request = spec.request.typical
        self.round_trip = spec.round_trip
        self.longest = self.round_trip + spec.tau.longest
        for draws, leg in zip(self._draws, spec.legs, strict=True):
            draws.follow(leg, slot)
        flawless = spec == LinkSpec(tau=spec.tau) and spec.tau.is_fixed
        self._constant = Fate((0.0,), (0.0,), spec.tau.longest) if flawless else None

    def fate(self, slot: int) -> Fate:
        if self._constant:
            return self._constant
        spec = self.spec
        both, request, reply = self._draws
        if spec.down or not both.copies(spec.both, slot):
            return Fate((), (), 0.0)
        tau = spec.tau.quantile(uniform(self._tau_key, slot))
        return Fate(request.copies(spec.request, slot), reply.copies(spec.reply, slot), tau)
