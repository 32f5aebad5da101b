"""The scheduler's SimPy process. In each slot it takes the events, makes any changes, decides and polls."""

import math
from collections.abc import Callable

import numpy as np
import simpy

from aoi_nodes.draws import stream
from aoi_nodes.errors import RunError
from aoi_nodes.protocol.messages import (
    COORDINATOR,
    NO_STATE,
    Answer,
    BeliefSnapshot,
    Finished,
    Message,
    Report,
    StateBlock,
)
from aoi_nodes.protocol.port import Port, Process
from aoi_nodes.protocol.state_buffer import StateBuffer
from aoi_scheduler.controller import Controller
from aoi_scheduler.knowledge import Truth
from aoi_scheduler.network.load import QueueOverflow
from aoi_scheduler.network.update import NOT_YET, Update
from aoi_scheduler.policies.users import Knowledge
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.service.answers import Answers
from aoi_scheduler.service.changes import Changes
from aoi_scheduler.service.links import LinkLayout
from aoi_scheduler.service.real_links import RealLinks
from aoi_scheduler.service.real_time import RealTime, planned_arrival
from aoi_scheduler.service.reports import Reporter
from aoi_scheduler.service.requests import Requests
from aoi_scheduler.service.setup import REPORT_EVERY, Event, Setup
from aoi_scheduler.service.traffic import overflow_error, traffic_figures

_TIMED_REPORTS = 50
"""On the real clock, one report in so many has the timings and the figures of the traffic."""


class Service:
    """The scheduler as a node. An engine gives it a port, calls `start`, and waits for `finished`."""

    def __init__(
        self, port: Port, setup: Setup, progress: Progress = quietly, allow_code: bool = False
    ) -> None:
        self._port = port
        self._env = port.env
        self._setup = setup
        self._sensor_numbers = {sensor.name: n for n, sensor in enumerate(setup.model.sensors)}
        self._stop_at = math.inf if setup.slots is None else setup.slots
        self._report_every = max(1, round(0.1 / setup.slot)) if setup.real else REPORT_EVERY
        self._buffered_slots = self._report_every + 64
        self._reporter = Reporter(setup.slot)
        self.changes = Changes(setup, progress, allow_code)
        self._layout = LinkLayout(setup)
        self.controller = Controller(
            self.changes.plan(setup.settings),
            stream(setup.seed, "policy"),
            self._layout.wiring,
            setup.first_ages,
            self._buffered_slots,
            may_wait=not setup.real,
            warmup=setup.warmup,
            lists_updates=setup.lists_updates,
        )
        self._requests = Requests(port, setup)
        self._real_time = None
        if setup.real:
            self._real_time = RealTime(port, setup, self.controller, self._requests, self._reporter)
        self.controller.compile()
        self.state_buffer = StateBuffer()
        true_states = self.state_buffer if setup.mode_shares else None
        counts = self._reporter.counts
        self.answers = Answers(port, self.controller, self._requests, counts, self._real_time, true_states)
        self.agent: Callable[[], simpy.Event] | None = None
        """If set, it chooses in place of the policy, by an event whose value is the list of actions."""
        self.watched = False
        """Whether a live page wants to see the belief."""
        self.finished = False
        port.env.process(port.serve(self._handle))

    def start(self) -> None:
        """Begin slot 0."""
        self._env.process(self._run())

    def stop(self) -> None:
        """Poll no more, and finish once nothing is in flight."""
        self._stop_at = min(self._stop_at, self.controller.slot)

    def change(self, event: Event) -> int:
        """Make a change before the next poll. Gives that slot."""
        self.changes.add(event, self.controller.slot)
        return self.controller.slot

    def finish(self) -> None:
        """Report every poll up to the first whose outcome is still open."""
        self.stop()
        self._close_open_updates()
        self.controller.catch_up()
        self._report(self.controller.slot, timed=True, is_last=True)
        self._port.send(COORDINATOR, Finished())
        self.finished = True

    def truth(self) -> Truth:
        """Give the sources' states and ages in the present slot."""
        return Truth(self._true_states(), self.controller.true_ages())

    def knowledge(self) -> Knowledge:
        """Give all that a policy may know in the present slot."""
        plan = self.controller.plan
        sees_truth = plan.basis == "truth" or plan.settings.observe == "full"
        return self.controller.knowledge(self.truth() if sees_truth else None)

    def _true_states(self) -> list[int]:
        return self.state_buffer.states(self.controller.slot) or [NO_STATE] * len(self._setup.model.sources)

    def _handle(self, sender: str, message: Message) -> None:
        if isinstance(message, Answer):
            self.answers.take(self._sensor_numbers[sender], (message,))
        elif isinstance(message, StateBlock):
            self.state_buffer.add(message)

    def _run(self) -> Process:
        controller = self.controller
        traffic = controller.core.network.traffic
        slot = 0
        controller.take_events(slot)
        while slot < self._stop_at or traffic.open_updates:
            if slot < self._stop_at:
                while event := self.changes.next_due(slot):
                    self._apply(event, slot)
                if self.watched and (slot + 1) % self._report_every == 0:
                    self._show_belief(slot)
                if self.agent:
                    actions = yield self.agent()
                    updates = controller.poll(actions)
                elif self._real_time:
                    updates = self._poll_on_time(self._real_time, slot)
                else:
                    updates = self._poll()
                self._requests.send(slot, updates)
            slot += 1
            if slot % self._report_every == 0:
                timed = self._setup.real and slot % (_TIMED_REPORTS * self._report_every) == 0
                self._report(slot, timed)
            yield self._env.timeout(1)
            self._take_events(slot)
        if not self._setup.real:
            controller.drain()
        self.finish()

    def _take_events(self, slot: int) -> None:
        if slot >= self._stop_at:
            self.controller.end_polling()
        try:
            self.controller.take_events(slot)
        except QueueOverflow:
            error = overflow_error(self._setup, self.controller.core)
            self._report_before_failing()
            raise error from None

    def _report_before_failing(self) -> None:
        self.stop()
        self._close_open_updates()
        self._report(self.controller.slot, timed=True)

    def _apply(self, event: Event, slot: int) -> None:
        controller = self.controller
        if event.rewires:
            self._layout.apply(event)
            controller.rewire(self._layout.wiring)
        settings = event.settings(controller.plan.settings)
        if settings != controller.plan.settings:
            if not settings.learn:
                self._report(slot, timed=False, is_last=True)
            controller.switch(self.changes.plan(settings))
        controller.take_events(slot)  # Other links may need more room.

    def _poll(self) -> list[Update]:
        controller = self.controller
        plan = controller.plan
        users_policy = self.changes.users_policies.get(plan.settings.policy)
        try:
            if users_policy:
                return controller.poll(users_policy.choose(self.knowledge()))
            return controller.step(self._true_states() if plan.basis == "truth" else None)
        except RunError:
            self._report_before_failing()
            raise

    def _poll_on_time(self, real_time: RealTime, slot: int) -> list[Update]:
        if not real_time.begin_decision(slot):
            return self.controller.skip()
        updates = self._poll()
        real_time.end_decision(slot, updates)
        return updates

    def _show_belief(self, slot: int) -> None:
        belief = np.concatenate(self.knowledge().beliefs).astype("<f4")
        self._port.send(COORDINATOR, BeliefSnapshot(slot, belief.tobytes()))

    def _report(self, now: int, timed: bool, is_last: bool = False) -> None:
        """The last report before learning ends has all that was learned."""
        controller = self.controller
        while True:
            outcomes, listing = controller.take_outcomes()
            report = self._reporter.report(outcomes, listing, controller.counts, now, timed)
            if timed:
                report.figures |= traffic_figures(self._setup, controller.core)
            report.figures["learned"] = controller.estimates(in_full=is_last)
            report.figures["warnings"] = self.changes.warnings
            if self._real_time:
                self._add_real_links(report, self._real_time.links, in_full=timed and now >= self._stop_at)
            self._port.send(COORDINATOR, report)
            if len(outcomes.sensor) < self._buffered_slots:
                break
        self._requests.forget_before(self._reporter.reported_slots)

    def _add_real_links(self, report: Report, links: RealLinks, in_full: bool) -> None:
        """Each sensor's figures take too long to work out while there are slots to keep."""
        report.transits = links.take_transits(self._reporter.reported_slots)
        report.holds = links.take_holds(self._reporter.reported_slots)
        report.figures["outages"] = links.outages.listed
        report.figures["late_slots"] += links.late_starts
        if in_full:
            report.figures |= links.figures()

    def _close_open_updates(self) -> None:
        """Close those whose outcome is certain, though the run ends before it."""
        for update in self.controller.open_updates():
            is_known = update.has_truth or update.result_time < math.inf
            is_in_air = update.is_held and update.arrived == NOT_YET
            if is_in_air or update.is_void or (update.receipt_time < math.inf and is_known):
                self.controller.close_early(update, planned_arrival(update))
        if self._real_time:
            self._real_time.give_up_on_overdue()
