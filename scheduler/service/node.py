"""The scheduler's SimPy process."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import simpy

from nodes.delays import MAX_DELAY
from nodes.draws import stream
from nodes.errors import RunError
from nodes.link import Link
from nodes.messages import (
    COORDINATOR,
    Answer,
    Finished,
    Glimpse,
    Message,
    Receipt,
    Request,
    Result,
    Scene,
)
from nodes.port import Port, Process
from nodes.scenery import Scenery
from nodes.usercode import Code
from scheduler.controller import Controller, Truth
from scheduler.custom import Knowledge
from scheduler.plans import Plan
from scheduler.policies import prepare
from scheduler.service.custom import UsersPolicy
from scheduler.service.polls import Poll
from scheduler.service.reports import Reporter
from scheduler.service.setup import Event, Setup
from scheduler.settings import Progress, quietly

_HEAD_START = 0.002
"""On the real clock, up to this many seconds of real transit count toward an emulated delay.

Without it a delay that ends just before a slot boundary would always miss it.
"""
_CATCH_UP = 1.0
"""A scheduler that has fallen further behind than this many seconds skips slots."""

Step = Callable[[Poll], None]


class Service:
    """Polls once a slot. Whatever happens at time x is put off until slot floor(x) + 1 begins."""

    def __init__(
        self, port: Port, setup: Setup, progress: Progress = quietly, allow_code: bool = False
    ) -> None:
        model = setup.model
        self._port, self._env, self._setup = port, port.env, setup
        self._names = [sensor.name for sensor in model.sensors]
        self._sizes = [len(source.states) for source in model.sources]
        self._actions = [(action.sensor, list(action.sources)) for action in model.actions]
        self._links = [
            Link(spec, setup.seed, name) for spec, name in zip(setup.links, self._names, strict=True)
        ]
        self._events = list(reversed(setup.events))
        self._plans: dict[str, Plan] = {}
        self._users: dict[str, UsersPolicy] = {}
        self._allow_code = allow_code
        progress("compiling", 0.0)
        for policy, code in setup.policies.items():
            self.prepare(policy, code, progress)
        self.controller = Controller(
            model, self._plans[setup.settings.policy], stream(setup.seed, "policy"), self._reach
        )
        self._observe = setup.settings.observe
        self.scenery = Scenery()
        self._newest = [-source.age for source in model.sources]
        self._polls: dict[int, Poll] = {}
        self._due: defaultdict[int, list[tuple[Step, Poll]]] = defaultdict(list)
        self._frames: dict[int, tuple[int, int, int]] = {}
        self._stop_at = math.inf if setup.slots is None else setup.slots
        self._reporter = Reporter(setup.slot)
        self._counts, self._timings = self._reporter.counts, self._reporter.timings
        self.agent: Callable[[], simpy.Event] | None = None
        """If set, it chooses in place of the policy, by giving an event whose value is the action."""
        self.watched = self.finished = False
        port.env.process(port.serve(self._handle))

    @property
    def _reach(self) -> int:
        longest = max(link.longest for link in self._links)
        return (self._setup.timeout or math.ceil(longest)) + 2 * self._setup.grace + self._setup.staleness

    def prepare(self, policy: str, code: Code | None, progress: Progress = quietly) -> None:
        """Do a policy's slow work ahead of time. Another thread may call this."""
        if policy not in self._plans:
            model = self._setup.model
            if code:
                self._users[policy] = UsersPolicy(code, self._allow_code, model)
            plan = prepare(model, replace(self._setup.settings, policy=policy), progress)
            Controller(model, plan, 0, 1)  # Compiles its kernels.
            self._plans[policy] = plan

    def start(self) -> None:
        self._env.process(self._run())

    def stop(self) -> None:
        """Poll no more, and finish once nothing is in flight."""
        self._stop_at = min(self._stop_at, self.controller.slot)

    def change(self, event: Event) -> int:
        """Make a change before the next poll, after any that the scenario has for then. Gives that slot."""
        slot = self.controller.slot
        later = sum(other.slot > slot for other in self._events)
        self._events.insert(later, replace(event, slot=slot))
        return slot

    def truth(self) -> Truth:
        slot = self.controller.slot
        return self.scenery.states(slot) or [-1] * len(self._newest), [slot - taken for taken in self._newest]

    def knowledge(self) -> Knowledge:
        return self.controller.knowledge(self._allowed_truth())

    def _allowed_truth(self) -> Truth | None:
        return self.truth() if self.controller.plan.settings.observed == "full" else None

    def _choose(self) -> int:
        if own := self._users.get(self.controller.plan.settings.policy):
            try:
                return own.choose(self.knowledge())
            except RunError:
                self._close_open_polls()
                self._report(self.controller.slot, timed=True)
                raise
        return self.controller.choose(self._allowed_truth())

    def _run(self) -> Process:
        env, setup = self._env, self._setup
        every = max(1, round(0.1 / setup.slot)) if setup.real else 256
        slot = 0
        while slot < self._stop_at or not all(poll.closed for poll in self._polls.values()):
            self._take_news(slot)
            if slot < self._stop_at:
                while self._events and self._events[-1].slot <= slot:
                    self._apply(self._events.pop(), slot)
                if self.watched and (slot + 1) % every == 0:
                    self._port.send(
                        COORDINATOR,
                        Glimpse(slot, np.concatenate(self.knowledge().beliefs).astype("<f4").tobytes()),
                    )
                if self.agent:
                    self._poll(slot, (yield self.agent()))
                elif setup.real:
                    self._poll_on_time(slot)
                else:
                    self._poll(slot, self._choose())
            slot += 1
            if slot % every == 0:
                self._report(slot, timed=setup.real and slot % (50 * every) == 0)
            yield env.timeout(1)
        self._take_news(slot)
        self.finish()

    def _take_news(self, slot: int) -> None:
        # In the order of the polls, because the order of arrival within a slot differs between engines.
        for step, poll in sorted(self._due.pop(slot, ()), key=lambda news: news[1].slot):
            step(poll)

    def _apply(self, event: Event, slot: int) -> None:
        for n in event.sensors:
            self._links[n].change(self._links[n].spec.patched(event.patch), slot)
        self.controller.reach = max(self.controller.reach, self._reach)
        if event.policy and self._plans[event.policy] is not self.controller.plan:
            self.controller.switch(self._plans[event.policy])

    def _poll_on_time(self, slot: int) -> None:
        began = self._port.now()
        self._timings["lateness"].add(began - slot)
        if began - slot > max(1.0, _CATCH_UP / self._setup.slot):
            self._polls[slot] = Poll(slot, -1, late=True, closed=True)
            self._counts["skipped_slots"] += 1
            self.controller.poll(None)
            return
        action = self._choose()
        decided = self._port.now()
        self._timings["decision"].add(decided - began)
        poll = self._poll(slot, action)
        poll.sent, poll.late = decided, decided >= slot + 1

    def _poll(self, slot: int, action: int) -> Poll:
        sensor, sources = self._actions[action]
        link, setup = self._links[sensor], self._setup
        requests, replies, tau = fate = link.fate(slot)
        poll = self._polls[slot] = Poll(slot, sensor, action, fate, closed=not (requests and replies))
        if requests:
            poll.look = slot + int(requests[0])
            ahead = 0.0
            poll.hold = replies[0] if replies else 0.0
            if setup.real:
                spare = _HEAD_START / setup.slot
                ahead = min(spare, requests[0])
                poll.early = min(max(spare - ahead - poll.hold, 0.0), tau)
                poll.hold -= min(spare - ahead, poll.hold)
            request = Request(slot, poll.look, tau - poll.early, sources, requests[0] % 1)
            for delay in requests:
                self._port.send(self._names[sensor], request, after=delay - ahead)
        self.controller.poll(action, slot + int(link.typical_request))
        self._due[slot + int(link.round_trip) + 1].append((self._check, poll))
        poll.give_up = slot + 1 + (setup.timeout or int(link.longest) + setup.grace)
        if setup.timeout and setup.timeout < link.round_trip:
            self._due[poll.give_up].append((self._check, poll))
        if setup.real and not poll.closed:
            self._due[max(int(poll.planned_arrival + tau) + setup.grace, poll.give_up)].append(
                (self._expire, poll)
            )
        return poll

    # Messages come in here, pass the reply link, and arrive.

    def is_sound(self, sensor: int, message: Answer) -> bool:
        """Whether an answer from the wire is well formed, and one that this sensor may give."""
        poll, sizes = self._polls.get(message.slot), self._sizes
        if poll and poll.sensor != sensor:
            return False
        seen = message.seen if isinstance(message, Result) else getattr(message, "truth", None)
        if seen and (min(seen) < 0 or max(seen) >= len(sizes) or len(set(seen)) < len(seen)):
            return False
        if isinstance(message, Result):
            pairs = zip(message.seen, message.states, strict=False)
            sound = len(message.seen) == len(message.states) and all(-1 <= s < sizes[k] for k, s in pairs)
            return sound and message.after <= 2 * MAX_DELAY
        return True

    def _handle(self, message: Message) -> None:
        if isinstance(message, Answer):
            poll = self._polls.get(message.slot)
            if poll is None or poll.closed:
                if poll is None or poll.fate.replies:
                    self._counts["stale_messages"] += 1
                return
            replies = poll.fate.replies
            hold = poll.hold
            if self._setup.real:
                planned = poll.planned_arrival + (poll.fate.tau if isinstance(message, Result) else 0.0)
                hold = max(hold, planned - self._env.now)
            for delay in replies:
                if (after := hold + (delay - replies[0])) > 0:
                    self._port.later(after, self._arrive, poll, message)
                else:
                    self._arrive(poll, message)
        elif isinstance(message, Scene):
            self.scenery.add(message)

    def _arrive(self, poll: Poll, message: Answer) -> None:
        real = self._setup.real
        counts_from = int(self._env.now + 1e-7) + 1
        if poll.closed or (poll.arrived >= 0 and not isinstance(message, Result)):
            self._counts["stale_messages"] += 1
        elif isinstance(message, Result) and poll.arrived < 0:
            poll.result = message  # It has overtaken its receipt.
        elif isinstance(message, Result):
            poll.usable, poll.result, poll.closed = counts_from, message, True
            self._due[counts_from].append((self._tell_result, poll))
            if real:
                self._timings["processing"].add(message.after + poll.early)
                poll.late |= poll.seen is not None and counts_from > poll.planned_arrival + poll.fate.tau + 1
            if poll.seen is None:
                poll.seen = message.seen
        elif isinstance(message, Receipt):
            poll.arrived, poll.seen, poll.taken = counts_from, message.truth, poll.look
            poll.informs = message.frame is None or self._date_frame(poll, message.frame, message.frame_age)
            self._due[counts_from].append((self._tell_receipt, poll))
            if real:
                self._timings["round_trip"].add(self._port.now() - poll.sent)
                poll.late |= counts_from > poll.planned_arrival + 1
            if poll.result:
                self._arrive(poll, poll.result)
        else:
            poll.closed = True
            self._counts["no_measurement"] += 1

    def _date_frame(self, poll: Poll, frame: int, age: float) -> bool:
        """Set when a camera's frame was taken, and say whether it is news.

        The request reached the camera no sooner than planned, so the frame never looks fresher than it is.
        """
        poll.taken = math.floor(poll.slot + poll.fate.requests[0] - age + 1e-7)
        last_frame, taken, action = self._frames.get(poll.sensor, (None, 0, 0))
        if frame == last_frame:
            poll.taken = min(taken, poll.look)
        self._frames[poll.sensor] = frame, poll.taken, poll.action
        return (frame, poll.action) != (last_frame, action)

    # These steps run when a slot begins. They alone pass news to the controller.

    def _check(self, poll: Poll) -> None:
        if not 0 <= poll.arrived <= self._env.now:
            self.controller.lost(poll.slot)

    def _tell_receipt(self, poll: Poll) -> None:
        for k in poll.seen or ():
            self._newest[k] = max(self._newest[k], poll.taken)
        now = self._env.now
        if not poll.informs or now > poll.give_up:
            self._counts["given_up"] += poll.informs
            poll.informs = False
            self.controller.lost(poll.slot)
            return
        poll.informs = self._observe != "none"
        self.controller.delivered(poll.slot, poll.taken, poll.informs)
        if poll.informs and not 0 <= poll.usable <= poll.give_up:
            if now < poll.give_up:
                self._due[poll.give_up].append((self._give_up, poll))
            else:
                self._give_up(poll)

    def _tell_result(self, poll: Poll) -> None:
        for k in poll.seen or ():  # A camera's receipt cannot say what it holds.
            self._newest[k] = max(self._newest[k], poll.taken)
        if poll.informs and poll.result:
            poll.informs = False
            if self._observe == "count":
                self.controller.reveal_count(poll.slot, len(poll.result.seen))
            else:
                states = None if self._observe == "identity" else poll.result.states
                self.controller.reveal(poll.slot, poll.result.seen, states)

    def _give_up(self, poll: Poll) -> None:
        if poll.informs and not 0 <= poll.usable <= poll.give_up:
            poll.informs = False
            self._counts["given_up"] += 1
            self.controller.give_up(poll.slot)

    def _expire(self, poll: Poll) -> None:
        if not poll.closed:
            poll.closed = True
            self._counts["unanswered"] += 1

    # Reports

    def _report(self, now: int, timed: bool = False) -> None:
        self._counts["impossible_observations"] = self.controller.impossible
        self._port.send(COORDINATOR, self._reporter.report(self._polls, now, timed))

    def finish(self) -> None:
        """Report every poll up to the first whose outcome is still open."""
        self._close_open_polls()
        self.controller.catch_up()
        self._report(self.controller.slot, timed=True)
        self._port.send(COORDINATOR, Finished())
        self.finished = True

    def _close_open_polls(self) -> None:
        for poll in self._polls.values():
            if poll.closed:
                continue
            if poll.seen is not None:
                poll.usable, poll.closed = (
                    max(int(poll.planned_arrival + poll.fate.tau) + 1, poll.arrived),
                    True,
                )
            elif self._setup.real and poll.planned_arrival + poll.fate.tau + 1 < self._env.now:
                self._expire(poll)
