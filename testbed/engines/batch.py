"""The `batch` engine: one compiled loop, for studies."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from aoi_nodes.draws import stream
from aoi_nodes.errors import RunError
from aoi_scheduler.batch.paths import Paths, States
from aoi_scheduler.batch.simulation import Simulation
from aoi_scheduler.controller import Controller
from aoi_scheduler.network.accounts import Listing
from aoi_scheduler.network.load import QueueOverflow
from aoi_scheduler.network.outcomes import Outcomes
from aoi_scheduler.service.calls import Unreturned
from aoi_scheduler.service.changes import plan_of
from aoi_scheduler.service.links import LinkLayout
from aoi_scheduler.service.setup import Event
from aoi_scheduler.service.traffic import overflow_error, traffic_figures
from testbed.engines.job import Job
from testbed.engines.node_configs import source_keys
from testbed.engines.stops import in_thread, result_of
from testbed.results.ledger import Polls

_CHUNK_AGES = 1 << 16
_FIRST_CHUNK = 256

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
        self._layout = LinkLayout(setup)
        self._events = list(reversed(setup.events))
        self._largest_chunk = max(_CHUNK_AGES // len(spec.sources), _FIRST_CHUNK)
        job.preparing("compiling", 0.0)
        # Without any of these, no policy takes over, and no observation can be impossible.
        is_watched = bool(setup.events or spec.world.replayed or setup.model is not spec.model)
        self._controller = Controller(
            self._plans[setup.settings.policy],
            stream(setup.seed, "policy"),
            self._layout.wiring,
            setup.first_ages,
            buffered_slots=self._largest_chunk + _FIRST_CHUNK,
            is_watched=is_watched,
            warmup=setup.warmup,
            lists_updates=setup.lists_updates and job.recorder.folder is not None,
        )
        motions = [(e.slot, e.sources, e.motion) for e in setup.events if e.motion is not None]
        self._paths = Paths(spec.model, source_keys(spec, "motion"), motions, spec.world.replayed)
        longest_request = math.ceil(max(link.request.limit for link in setup.every_link))
        keys = source_keys(spec, "sight")
        self._simulation = Simulation(
            self._controller, spec.model, self._paths, keys, longest_request, state_memory=setup.state_memory
        )

    def run(self) -> None:
        try:
            self._run()
        except Unreturned as unreturned:
            self._record(*self._simulation.take_outcomes(until=unreturned.slot))
            raise
        except QueueOverflow:
            error = overflow_error(self._setup, self._controller.core)
            self._controller.slot = self._controller.core.outcomes.progress.made_slots
            self._record(*self._simulation.take_outcomes())
            self._record_figures()
            raise error from None

    def _record(self, outcomes: Outcomes, listing: Listing | None, states: States) -> None:
        self._recorder.add_updates(listing)
        self._recorder.add(Polls(*outcomes), states)

    def _record_figures(self) -> None:
        self._recorder.figures |= self._controller.counts
        self._recorder.figures |= traffic_figures(self._setup, self._controller.core)

    def _run(self) -> None:
        controller = self._controller
        recorder = self._recorder
        self._simulation.run(0)
        recorder.start()
        chunks = self._chunks()
        # Writing the trace takes half as long as the loop. A sweep has none, and no core to spare.
        for outcomes, listing, states, estimates in (
            _ahead(chunks, self._job) if recorder.is_traced else chunks
        ):
            self._record(outcomes, listing, states)
            if recorder.is_traced:  # The next chunk is under way, and these are for the one after.
                self._paths.work_out(recorder.slots + 2 * len(states))
            for slot, found in estimates:
                recorder.estimate_history.add(slot, found)

        controller.drain()
        self._record(*self._simulation.take_outcomes())
        while recorder.slots < controller.slot:
            outcomes, listing, states = self._simulation.take_outcomes()
            if not len(states):
                raise RunError(f"a stage of the network never passed on a poll of slot {recorder.slots:,}")
            self._record(outcomes, listing, states)
        controller.catch_up()
        recorder.estimate_history.add(controller.slot, controller.estimates(in_full=True))
        self._record_figures()

    def _chunks(self) -> Iterator[tuple[Outcomes, Listing | None, States, _Estimates]]:
        controller = self._controller
        length = self._setup.slots
        chunk = _FIRST_CHUNK
        while controller.slot != length and not self._job.stop.is_set():
            estimates: _Estimates = []
            while self._events and self._events[-1].slot <= controller.slot:
                estimates += self._apply(self._events.pop())
            if controller.learner:  # The report plots what was learned after each chunk.
                chunk = min(chunk, max((length or 0) // 400, _FIRST_CHUNK))
            end = controller.slot + chunk
            if length is not None:
                end = min(end, length)
            if self._events:
                end = min(end, self._events[-1].slot)
            began = time.monotonic()
            self._simulation.run(end - controller.slot)
            # A slow policy keeps short chunks, and so stays quick to stop.
            if time.monotonic() - began < 0.05:
                chunk = min(4 * chunk, self._largest_chunk)
            estimates.append((controller.slot, controller.estimates()))
            yield *self._simulation.take_outcomes(until=controller.slot), estimates

    def _apply(self, event: Event) -> _Estimates:
        controller = self._controller
        controller.take_events(controller.slot)
        if event.rewires:
            self._layout.apply(event)
            controller.rewire(self._layout.wiring)
        settings = event.settings(controller.plan.settings)
        if settings == controller.plan.settings:
            return []
        found = controller.estimates(in_full=True)
        controller.switch(replace(self._plans[settings.policy], settings=settings))
        return [(event.slot, found)]


def run_batch(job: Job) -> None:
    _Batch(job).run()
