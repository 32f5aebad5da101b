"""A run's links, laid out for the `batch` engine."""

import math
from collections.abc import Iterator

import numpy as np

from aoi_nodes.draws import stream, uniform
from aoi_nodes.links.delays import Delay, on_grid
from aoi_nodes.links.faults import LEGS, Leg, LinkSpec, Recording
from aoi_nodes.links.link import leg_stream
from aoi_scheduler.batch import fates
from aoi_scheduler.batch.simulation import Horizon
from aoi_scheduler.service.setup import Event, Setup


def _extremes(leg: Leg) -> tuple[float, float]:
    """The shortest and the longest delay that can be drawn at all."""
    recorded = (leg.recording and leg.recording.answered) or [0.0]
    return leg.delay.quantile(0.0) + recorded[0], leg.delay.quantile(1 - 2.0**-53) + on_grid(recorded[-1])


def horizon_of(setup: Setup) -> Horizon:
    """With a slot to spare, against rounding."""
    bounds = []
    may_move = False
    for link in setup.every_link:
        (soonest, request) = _extremes(link.request)
        (_, reply) = _extremes(link.reply)
        last = int(request + reply + link.tau.quantile(1 - 2.0**-53)) + 1
        look, check, give_up = setup.plans(link)
        bounds.append((min(last, give_up) + 1, last + 1, look, math.ceil(request)))
        may_move |= not int(soonest) == look == int(request) or int(request + reply) + 1 > check
    return Horizon(*map(max, zip(*bounds, strict=True)), may_move)  # type: ignore[call-arg]


def _delay(delay: Delay) -> Iterator[float]:
    yield from (
        fates.SHAPES.index(delay.shape),
        delay.longest if delay.is_fixed else delay.mean,
        delay.spread,
    )


class BatchLinks:
    """`arrays` is what the loop reads."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.specs = list(setup.links)
        self.arrays = fates.flawless_links(len(setup.links), 0)
        self._recordings: dict[int, int] = {}  # where each begins, by its identity
        first_alike: dict[int, int] = {}
        for n, spec in enumerate(self.specs):
            twin = first_alike.setdefault(id(spec), n)
            # A flawless link draws nothing, so it needs no keys of its own.
            if twin != n and self.arrays.plans[twin, fates.IS_FLAWLESS]:
                for table in (self.arrays.legs, self.arrays.plans, self.arrays.sight):
                    table[n] = table[twin]
            else:
                self._write(n, LinkSpec(), 0)

    def apply(self, event: Event) -> None:
        for n in event.sensors:
            before = self.specs[n]
            self.specs[n] = self.specs[n].patched(event.patch)
            self._write(n, before, event.slot)

    def _write(self, n: int, before: LinkSpec, slot: int) -> None:
        spec = self.specs[n]
        seed = self._setup.seed
        name = self._setup.model.sensors[n].name
        self.arrays.keys[n, fates.TAU] = stream(seed, "tau", name)
        for which, (leg, earlier) in enumerate(zip(spec.legs, before.legs, strict=True)):
            self.arrays.keys[n, which] = [leg_stream(seed, name, LEGS[which], use) for use in fates.PURPOSES]
            recorded = self._place_of(leg.recording)
            burst = leg.burst
            chain = (burst.enter, burst.leave, burst.bad_loss, burst.good_loss) if burst else (-1, 0, 0, 0)
            self.arrays.legs[n, which] = [leg.loss, *chain, leg.duplicate, *_delay(leg.delay), *recorded]
            if burst and burst != earlier.burst:
                key = int(self.arrays.keys[n, which, fates.PURPOSES.index("burst")])
                self.arrays.bursts[n, which] = slot, uniform(key, slot) < burst.bad_share
        self.arrays.legs[n, fates.TAU, fates.SHAPE : fates.SPREAD + 1] = list(_delay(spec.tau))
        if spec.down:
            self.arrays.legs[n, fates.BOTH, fates.LOSS] = 1.0
        is_flawless = (
            spec == LinkSpec(tau=spec.tau, detection_scale=spec.detection_scale) and spec.tau.is_fixed
        )
        self.arrays.plans[n] = is_flawless, spec.is_slow, *self._setup.plans(spec)
        self.arrays.sight[n] = spec.detection_scale

    def _place_of(self, recording: Recording | None) -> tuple[int, int]:
        if recording is None:
            return 0, 0
        if id(recording) not in self._recordings:
            self._recordings[id(recording)] = len(self.arrays.recorded)
            delays = [fates.LOST if delay is None else on_grid(delay) for delay in recording.delays]
            self.arrays = self.arrays._replace(recorded=np.append(self.arrays.recorded, delays))
        return self._recordings[id(recording)], len(recording.delays)
