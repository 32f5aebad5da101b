"""Lays out a run's links and load for the network's kernels, and changes them as its events say."""

import math
from dataclasses import replace

import numpy as np

from aoi_nodes.draws import stream, uniform
from aoi_nodes.links import faults
from aoi_nodes.links.delays import on_grid
from aoi_nodes.links.faults import LinkSpec, Recording
from aoi_scheduler.network.demands import new_demands
from aoi_scheduler.network.link import LEGS, LOST, TAU, flawless_links
from aoi_scheduler.network.route import Place
from aoi_scheduler.polls.tracker import Timeouts
from aoi_scheduler.service.laws import LawBook
from aoi_scheduler.service.load import LoadLayout
from aoi_scheduler.service.setup import Event, Setup
from aoi_scheduler.service.terms import terms_of
from aoi_scheduler.wiring import Wiring

_FLAWLESS = LinkSpec()


class LinkLayout:
    """Holds every sensor's link as it is now."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._specs = list(setup.links)
        sources = setup.model.sources
        self._links = flawless_links(len(setup.links), len(sources))
        self._links.scale_keys[:] = [stream(setup.seed, "dimming", source.name) for source in sources]
        self._laws = LawBook()
        self._no_demands = new_demands(0)
        self._load = LoadLayout(setup, setup.load, self._laws) if setup.load else None
        if setup.mode_shares:
            self._write_mode_shares()
        self._recordings: dict[int, int] = {}  # where each begins, by its identity
        for n, salt in enumerate(setup.salts):
            self._links.links[n].salt = salt
            self._write_link(n, _FLAWLESS, 0)

    def apply(self, event: Event) -> None:
        """Patch the load, and the links of an event's sensors, from its slot on."""
        if self._load and event.load:
            self._load.apply(event.load)
        for n in event.sensors:
            before = self._specs[n]
            self._specs[n] = before.patched(event.patch)
            self._write_link(n, before, event.slot)

    @property
    def wiring(self) -> Wiring:
        """The links as they are now, and what the scheduler expects of them."""
        setup = self._setup
        if self._laws.laws is not self._links.laws:
            self._links = self._links._replace(laws=self._laws.laws)
        at_servers = self._load.longest_at_servers() if self._load else [0] * len(self._specs)
        distinct = {id(spec): spec for spec in self._specs}
        lags = {key: spec.lag for key, spec in distinct.items()}
        ways = list(zip(map(id, self._specs), at_servers, strict=True))
        timeouts = {way: self._timeouts_of(distinct[way[0]], way[1]) for way in set(ways)}
        longest = max(spec.longest for spec in distinct.values()) + self._in_stages(Place.BEFORE_PROCESSING)
        wiring = Wiring(
            links=self._links,
            stages=setup.stages,
            lags=[lags[id(spec)] for spec in self._specs],
            timeouts=[timeouts[way] for way in ways],
            has_slow_link=any(spec.is_slow for spec in distinct.values()),
            terms=terms_of(setup, self._specs, self._load.spec if self._load else None),
            reorder_window=(setup.timeout or math.ceil(longest)) + 2 * setup.timeout_margin + setup.staleness,
            keeps_margin=setup.load is not None or (setup.real and setup.staleness > 0),
            demands=self._load.demands if self._load else self._no_demands,
        )
        if not self._load:
            return wiring
        return replace(
            wiring,
            reorder_window=wiring.reorder_window + self._load.longest_before_link,
            load=self._load.first_state,
            has_polls_in_air=self._load.has_polls_in_air,
            most_places=self._load.most_places,
        )

    def _write_mode_shares(self) -> None:
        shares = self._setup.mode_shares
        kinds = {id(table): table for table in shares}
        numbers = {key: g for g, key in enumerate(kinds)}
        most_states = max(table.shape[1] for table in shares)
        padded = np.zeros((len(kinds), len(shares[0]), most_states))
        for g, table in enumerate(kinds.values()):
            padded[g, :, : table.shape[1]] = table
        self._links.kinds[:] = [numbers[id(table)] for table in shares]
        self._links = self._links._replace(mode_shares=padded)

    def _in_stages(self, last: Place) -> float:
        """Give the slots that an update may spend in the run's further stages, up to a place."""
        return sum(stage.longest for stage in self._setup.stages if stage.place <= last)

    def _timeouts_of(self, spec: LinkSpec, at_server: int) -> Timeouts:
        setup = self._setup
        round_trip = spec.round_trip + self._in_stages(Place.AFTER_LINK)
        longest = spec.longest + at_server + self._in_stages(Place.BEFORE_PROCESSING)
        result = 1 + (setup.timeout or int(longest) + setup.timeout_margin)
        return Timeouts(receipt=min(int(round_trip) + 1, result), result=result)

    def _write_link(self, n: int, before: LinkSpec, slot: int) -> None:
        spec = self._specs[n]
        link = self._links.links[n]
        link.is_down = spec.down
        link.detection_scale = spec.detection_scale
        link.is_flawless = spec.legs == _FLAWLESS.legs and spec.tau.is_fixed and not spec.down
        for which, (leg, earlier) in enumerate(zip(spec.legs, before.legs, strict=True)):
            if leg != earlier:
                self._write_leg(n, which, leg, earlier, slot)
        processing = self._links.legs[n * LEGS + TAU]
        processing.law, processing.delay = self._laws.enter(spec.tau)
        if not spec.tau.is_fixed:
            processing.delay_key = stream(self._setup.seed, "tau", self._setup.model.sensors[n].name)

    def _write_leg(self, n: int, which: int, given: faults.Leg, earlier: faults.Leg, slot: int) -> None:
        def key(purpose: str) -> int:
            sensor = self._setup.model.sensors[n].name
            return stream(self._setup.seed, "link", sensor, faults.LEGS[which], purpose)

        leg = self._links.legs[n * LEGS + which]
        leg.loss = given.loss
        leg.loss_key = key("loss")
        leg.law, leg.delay = self._laws.enter(given.delay)
        leg.delay_key = key("delay")
        leg.duplicate = given.duplicate
        leg.duplicate_key = key("duplicate")
        leg.duplicate_delay_key = key("duplicate-delay")
        leg.first_recorded, leg.recorded_length = self._place_of(given.recording)

        burst = given.burst
        leg.has_burst = burst is not None
        if burst is None or burst == earlier.burst:  # An unchanged burst goes on.
            return
        leg.enter = burst.enter
        leg.leave = burst.leave
        leg.bad_loss = burst.bad_loss
        leg.good_loss = burst.good_loss
        leg.burst_key = key("burst")
        leg.burst_loss_key = key("burst-loss")
        leg.known_slot = slot
        leg.was_bad = uniform(leg.burst_key, slot) < burst.bad_share

    def _place_of(self, recording: Recording | None) -> tuple[int, int]:
        """Give where a recording begins among all, and its length."""
        if recording is None:
            return 0, 0
        if id(recording) not in self._recordings:
            self._recordings[id(recording)] = len(self._links.recorded)
            delays = [LOST if delay is None else on_grid(delay) for delay in recording.delays]
            self._links = self._links._replace(recorded=np.append(self._links.recorded, delays))
        return self._recordings[id(recording)], len(recording.delays)
