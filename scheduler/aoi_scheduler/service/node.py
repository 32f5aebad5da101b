"""The scheduler's SimPy process: in each slot it takes the news, makes any changes, decides and polls."""

import math
from collections.abc import Callable
from itertools import chain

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
    StateBlock,
)
from aoi_nodes.protocol.port import Port, Process
from aoi_nodes.protocol.state_buffer import StateBuffer
from aoi_scheduler.controller import Controller, Truth
from aoi_scheduler.policies.users import Knowledge
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.service.answers import Answers
from aoi_scheduler.service.changes import Changes
from aoi_scheduler.service.news import News
from aoi_scheduler.service.outages import Outages
from aoi_scheduler.service.polls import Poll, Unreported
from aoi_scheduler.service.reports import Reporter
from aoi_scheduler.service.requests import Requests
from aoi_scheduler.service.setup import REPORT_EVERY, Event, Setup

_CATCH_UP = 1.0
"""A scheduler that has fallen further behind than this many seconds skips slots."""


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
        self._polls: Unreported = {}
        self._reporter = Reporter(setup.slot, setup.settings.polls)
        self.changes = Changes(setup, progress, allow_code)
        reach = setup.reach(math.ceil(max(link.longest for link in setup.links)))
        self.controller = Controller(
            self.changes.plan(setup.settings), stream(setup.seed, "policy"), reach, may_wait=not setup.real
        )
        self._news = News(self.controller, setup, self._reporter.counts)
        self._outages = Outages(self.controller, setup)
        self._requests = Requests(port, setup, self.controller, self._news)
        self.answers = Answers(port, setup, self._polls, self._news, self._reporter)
        self.state_buffer = StateBuffer()
        self.agent: Callable[[], simpy.Event] | None = None
        """If set, it chooses in place of the policy, by giving an event whose value is the list of actions.
        """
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
        self._close_open_polls()
        self.controller.catch_up(is_deciding=True)
        self._report(self.controller.slot, timed=True, is_last=True)
        self._port.send(COORDINATOR, Finished())
        self.finished = True

    def truth(self) -> Truth:
        """The sources' states and ages in the present slot."""
        slot = self.controller.slot
        last_seen = self._news.last_seen
        states = self.state_buffer.states(slot) or [NO_STATE] * len(last_seen)
        return Truth(states, [max(slot - taken, 1) for taken in last_seen])

    def knowledge(self) -> Knowledge:
        """All that a policy may know in the present slot."""
        return self.controller.knowledge(self._allowed_truth())

    def _allowed_truth(self) -> Truth | None:
        plan = self.controller.plan
        return self.truth() if plan.basis == "truth" or plan.settings.observe == "full" else None

    def _handle(self, sender: str, message: Message) -> None:
        if isinstance(message, Answer):
            sensor = self._sensor_numbers[sender]
            if self._setup.real:
                self._outages.heard(sensor)
            self.answers.take(sensor, message)
        elif isinstance(message, StateBlock):
            self.state_buffer.add(message)

    def _run(self) -> Process:
        setup = self._setup
        slot = 0
        report_every = max(1, round(0.1 / setup.slot)) if setup.real else REPORT_EVERY
        while slot < self._stop_at or self._open_polls():
            self._news.begin(slot)
            if slot < self._stop_at:
                while event := self.changes.next_due(slot):
                    self._apply(event, slot)
                if self.watched and (slot + 1) % report_every == 0:
                    self._show_belief(slot)
                if self.agent:
                    actions = yield self.agent()
                    polls = self._requests.send(slot, self.controller.afford(actions))
                elif setup.real:
                    polls = self._poll_on_time(slot)
                else:
                    polls = self._requests.send(slot, self._choose())
                self._polls[slot] = polls
                self.controller.end_slot()
            slot += 1
            if slot % report_every == 0:
                self._report(slot, timed=setup.real and slot % (50 * report_every) == 0)
            yield self._env.timeout(1)
        self._news.begin(slot)
        if not setup.real:
            self._news.drain()
        self.finish()

    def _apply(self, event: Event, slot: int) -> None:
        self._requests.change_links(event.sensors, event.patch, slot)
        settings = event.settings(self.controller.plan.settings)
        if settings != self.controller.plan.settings:
            if not settings.learn:
                self._report(slot, timed=False, is_last=True)
            self.controller.switch(self.changes.plan(settings))

    def _choose(self) -> list[int]:
        users_policy = self.changes.users_policies.get(self.controller.plan.settings.policy)
        try:
            if users_policy is None:
                return self.controller.choose(self._allowed_truth())
            return self.controller.afford(users_policy.choose(self.knowledge()))
        except RunError:
            self._close_open_polls()
            self._report(self.controller.slot, timed=True)
            raise

    def _poll_on_time(self, slot: int) -> list[Poll]:
        """On the real clock: time the decision, or skip the slot if it is long past."""
        timings = self._reporter.timings
        began = self._port.now()
        timings["lateness"].add(began - slot)
        if began - slot > max(1.0, _CATCH_UP / self._setup.slot):
            self._reporter.counts.update(("skipped_slots", "late_slots"))
            return []
        self._outages.steer(slot)
        actions = self._choose()
        decided = self._port.now()
        timings["decision"].add(decided - began)
        polls = self._requests.send(slot, actions)
        for poll in polls:
            poll.sent = decided
            poll.late = decided >= slot + 1
            self._outages.polled(poll)
            if not poll.closed:
                self._news.plan(int(poll.planned_arrival) + 1, self._outages.check, poll)
        return polls

    def _show_belief(self, slot: int) -> None:
        belief = np.concatenate(self.knowledge().beliefs).astype("<f4")
        self._port.send(COORDINATOR, BeliefSnapshot(slot, belief.tobytes()))

    def _report(self, now: int, timed: bool, is_last: bool = False) -> None:
        """The last report before learning ends has all that was learned."""
        self._reporter.counts["impossible_observations"] = self.controller.impossible
        report = self._reporter.report(self._polls, now, timed)
        report.figures["learned"] = self.controller.estimates(in_full=is_last)
        report.figures["warnings"] = self.changes.warnings
        if self._setup.real:
            report.figures["outages"] = self._outages.listed
        self._port.send(COORDINATOR, report)

    def _open_polls(self) -> list[Poll]:
        return [poll for poll in chain.from_iterable(self._polls.values()) if not poll.closed]

    def _close_open_polls(self) -> None:
        """Close those whose outcome is certain, though the run ends before it."""
        for poll in self._open_polls():
            if poll.seen is not None:
                poll.usable = max(int(poll.planned_result) + 1, poll.arrived)
                poll.closed = True
            elif self._setup.real and poll.planned_result + 1 < self._env.now:
                self._news.expire(poll, poll.give_up)
