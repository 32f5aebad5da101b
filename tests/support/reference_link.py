"""A slow, obvious twin of the link stage, which shares no code with it."""

from typing import NamedTuple

from aoi_nodes.draws import stream, uniform
from aoi_nodes.links.delays import on_grid
from aoi_nodes.links.faults import LEGS, Burst, Leg, LinkSpec


class LinkOutcome(NamedTuple):
    """The delays of each copy of the request and of the reply, quickest first. No copy means lost."""

    requests: tuple[float, ...]
    replies: tuple[float, ...]
    tau: float
    detection_scale: float = 1.0


def leg_stream(seed: int, sensor: str, leg: str, purpose: str) -> int:
    return stream(seed, "link", sensor, leg, purpose)


class _BurstChain:
    """Finds the chain's state in a slot without stepping through the slots since it was last asked."""

    def __init__(self, burst: Burst, key: int, start: int) -> None:
        self.burst = burst
        self._key = key
        self._slot = start
        self._bad = uniform(key, start) < burst.bad_share

    def is_bad(self, slot: int) -> bool:
        # The rule is bad(t) = u(t) < (1 - leave if bad(t - 1) else enter). Going back, we can stop at the
        # first draw that gives the same answer from either state.
        flipped = False
        bad = self._bad
        for earlier in range(slot, self._slot, -1):
            u = uniform(self._key, earlier)
            from_good = u < self.burst.enter
            from_bad = u < 1 - self.burst.leave
            if from_good == from_bad:
                bad = from_good
                break
            flipped ^= from_good
        self._slot = slot
        self._bad = bad ^ flipped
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
        if leg.delay.is_fixed and not leg.duplicate:
            return (on_grid(recorded) + leg.delay.longest,)
        purposes = ["delay"]
        if leg.duplicate and uniform(keys["duplicate"], slot) < leg.duplicate:
            purposes.append("duplicate-delay")
        delays = [leg.delay.quantile(uniform(keys[purpose], slot)) for purpose in purposes]
        return tuple(on_grid(recorded) + delay for delay in sorted(delays))


class Link:
    """One sensor's link during a run. Ask it about slots in rising order."""

    def __init__(self, spec: LinkSpec, seed: int, sensor: str) -> None:
        self._draws = [_LegDraws(seed, sensor, leg) for leg in LEGS]
        self._tau_key = stream(seed, "tau", sensor)
        self.change(spec, 0)

    def change(self, spec: LinkSpec, slot: int) -> None:
        self.spec = spec
        self.longest = spec.longest
        for draws, leg in zip(self._draws, spec.legs, strict=True):
            draws.follow(leg, slot)
        flawless = spec == LinkSpec(tau=spec.tau) and spec.tau.is_fixed
        self._constant = LinkOutcome((0.0,), (0.0,), spec.tau.longest) if flawless else None

    def outcome(self, slot: int) -> LinkOutcome:
        if self._constant:
            return self._constant
        spec = self.spec
        both, request, reply = self._draws
        if spec.down or not both.copies(spec.both, slot):
            return LinkOutcome((), (), 0.0)
        tau = spec.tau.quantile(uniform(self._tau_key, slot))
        return LinkOutcome(
            request.copies(spec.request, slot), reply.copies(spec.reply, slot), tau, spec.detection_scale
        )
