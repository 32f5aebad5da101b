"""The `batch` engine: one compiled loop, for studies."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from aoi_nodes.draws import stream
from aoi_scheduler.batch.loop import Outcomes
from aoi_scheduler.batch.paths import Paths, States
from aoi_scheduler.batch.simulation import Simulation, Streams
from aoi_scheduler.service.calls import Unreturned
from aoi_scheduler.service.changes import plan_of
from aoi_scheduler.service.setup import Event
from testbed.engines.batch_links import BatchLinks, horizon_of
from testbed.engines.job import Job
from testbed.engines.node_configs import source_keys
from testbed.engines.stops import in_thread, result_of
from testbed.results.ledger import Polls

_CHUNK_AGES = 1 << 15


T = TypeVar("T")
_Estimates = list[tuple[int, dict[str, Any] | None]]
"""What had been learned by some slots."""


def _ahead(items: Iterator[T], job: Job) -> Iterator[T]:
    """Another thread makes each item while the caller uses the one before."""
    make = partial(next, items, None)
    coming = in_thread(make)
    while (item := result_of(coming, job)) is not None:
        coming = in_thread(make)
        yield item


class _Batch:
    """Runs the loop in chunks, and makes the events' changes between them."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._recorder = job.recorder
        spec = job.recorder.spec
        setup = self._setup = spec.setup
        self._plans = {
            policy: plan_of(setup, policy, code, job.allow_code, job.preparing, job.recorder.warnings)[0]
            for policy, code in setup.policies.items()
        }
        self._settings = setup.settings
        self._links = BatchLinks(setup)
        self._events = list(reversed(setup.events))
        motions = [(e.slot, e.sources, e.motion) for e in setup.events if e.motion is not None]
        sight = source_keys(spec, "sight")
        dimming = source_keys(spec, "dimming")
        self._paths = Paths(spec.model, source_keys(spec, "motion"), motions, spec.world.replayed)
        self._simulation = Simulation(
            spec.model,
            self._plans[setup.settings.policy],
            self._paths,
            self._links.arrays,
            Streams(stream(setup.seed, "policy"), sight, dimming, setup.salts),
            horizon_of(setup),
            setup.first_ages,
            changes=bool(setup.events or spec.world.replayed or setup.model is not spec.model),
        )

    def run(self) -> None:
        try:
            self._run()
        except Unreturned as unreturned:
            outcomes, states = self._simulation.before(unreturned.slot)
            self._recorder.add(Polls(*outcomes), states)
            raise

    def _run(self) -> None:
        simulation = self._simulation
        recorder = self._recorder
        self._job.preparing("compiling", 0.0)
        simulation.run(0)
        recorder.start()
        chunks = self._chunks()
        # Writing the trace takes half as long as the loop. A sweep has none, and no core to spare.
        for outcomes, states, estimates in _ahead(chunks, self._job) if recorder.is_traced else chunks:
            recorder.add(Polls(*outcomes), states)
            if recorder.is_traced:  # The next chunk is under way, and these are for the one after.
                self._paths.work_out(recorder.slots + 2 * len(states))
            for slot, found in estimates:
                recorder.estimate_history.add(slot, found)
        simulation.finish()
        recorder.estimate_history.add(simulation.slot, simulation.estimates(in_full=True))
        recorder.figures |= simulation.counts

    def _chunks(self) -> Iterator[tuple[Outcomes, States, _Estimates]]:
        simulation = self._simulation
        length = self._setup.slots
        chunk = 256
        largest = max(_CHUNK_AGES // len(self._recorder.spec.sources), 256)
        while simulation.slot != length and not self._job.stop.is_set():
            estimates: _Estimates = []
            while self._events and self._events[-1].slot <= simulation.slot:
                estimates += self._apply(self._events.pop())
            if self._settings.learn:  # The report plots what was learned after each chunk.
                chunk = min(chunk, max((length or 0) // 400, 256))
            ends = [simulation.slot + chunk, length, *(event.slot for event in self._events[-1:])]
            began = time.monotonic()
            outcomes, states = simulation.run(min(filter(None, ends)) - simulation.slot)
            # A slow policy keeps short chunks, and so stays quick to stop.
            if time.monotonic() - began < 0.05:
                chunk = min(4 * chunk, largest)
            yield outcomes, states, [*estimates, (simulation.slot, simulation.estimates())]

    def _apply(self, event: Event) -> _Estimates:
        self._links.apply(event)
        self._simulation.change_links(self._links.arrays)
        settings = event.settings(self._settings)
        if settings == self._settings:
            return []
        self._simulation.take_news()
        self._settings = settings
        found = self._simulation.estimates(in_full=True)
        self._simulation.switch(replace(self._plans[settings.policy], settings=settings))
        return [(event.slot, found)]


def run_batch(job: Job) -> None:
    _Batch(job).run()
