"""A slow, obvious twin of the network and the tracker, which shares no code with them.

It fixes a poll's whole future when the poll is made, and keeps a calendar of what the scheduler is told.
"""

from collections import defaultdict
from dataclasses import dataclass

from aoi_nodes.draws import stream, uniform
from tests.support.reference_link import Link


@dataclass
class Poll:
    slot: int
    sensor: int
    deadline: int
    taken: int | None = None
    arrived: int | None = None
    usable: int | None = None
    truth: tuple[int, ...] = ()
    # What the scheduler has been told
    delivered: bool | None = None
    seen: tuple[int, ...] | None = None


class Feedback:
    """Call `begin` for every slot, and then `poll` for each of its polls."""

    def __init__(self, spec, states):
        """`states` is (slots, K) the sources' true states, as far as any sensor looks."""
        self._setup = spec.setup
        self._model = spec.model
        self._states = states
        pairs = zip(spec.setup.links, spec.sensors, strict=True)
        self._links = [Link(link, spec.setup.seed, name) for link, name in pairs]
        self._calendar = defaultdict(list)
        self.polls = []
        self.in_flight = []
        self.last_ended = None
        self.last_seen = [-age for age in spec.setup.first_ages]
        self.given_up = 0
        self.stale_messages = 0

    def begin(self, slot):
        """The steps were planned in the order of the polls, and so are taken in that order."""
        for step, poll in self._calendar.pop(slot, ()):
            step(poll)
        for event in self._setup.events:
            for n in event.sensors if event.slot == slot else ():
                self._links[n].change(self._links[n].spec.patched(event.patch), slot)

    def drain(self):
        while self._calendar:
            for step, poll in self._calendar.pop(min(self._calendar)):
                step(poll)

    def poll(self, slot, action):
        sensor = self._model.actions[action].sensor
        link = self._links[sensor]
        wait = self._setup.timeout or int(link.spec.longest) + self._setup.timeout_margin
        poll = Poll(slot, sensor, deadline=slot + 1 + wait)
        overdue = min(slot + int(link.spec.round_trip) + 1, poll.deadline)
        self.polls.append(poll)
        self.in_flight.append(poll)

        outcome = link.outcome(slot)
        if not outcome.requests or not outcome.replies:
            self._calendar[overdue].append((self._take_for_lost, poll))
            return
        self.stale_messages += 2 * (len(outcome.requests) * len(outcome.replies) - 1)
        poll.taken = slot + int(outcome.requests[0])
        poll.arrived = slot + int(outcome.requests[0] + outcome.replies[0]) + 1
        poll.usable = slot + int(outcome.requests[0] + outcome.replies[0] + outcome.tau) + 1
        poll.truth = self._measure(poll, action, outcome.detection_scale)
        if poll.arrived > overdue:
            self._calendar[overdue].append((self._take_for_lost, poll))
        self._calendar[poll.arrived].append((self._tell_receipt, poll))
        if poll.arrived <= poll.deadline and self._setup.settings.observe != "none":
            step = self._tell_result if poll.usable <= poll.deadline else self._give_up
            self._calendar[min(poll.usable, poll.deadline)].append((step, poll))

    def _measure(self, poll, action, scale):
        seed = self._setup.seed
        salt = self._setup.salts[poll.sensor]
        seen = []
        for k, source in enumerate(self._model.sources):
            state = self._states[poll.taken, k]
            chance = self._model.sight(k)[action, state] if state >= 0 else 0
            is_seen = uniform(stream(seed, "sight", source.name) ^ salt, poll.slot) < chance
            is_kept = uniform(stream(seed, "dimming", source.name) ^ salt, poll.slot) < scale
            if is_seen and is_kept:
                seen.append(k)
        return tuple(seen)

    def _end(self, poll):
        self.in_flight = [other for other in self.in_flight if other is not poll]
        self.last_ended = poll

    def _take_for_lost(self, poll):
        poll.delivered = False
        self._end(poll)

    def _tell_receipt(self, poll):
        for k in poll.truth:
            self.last_seen[k] = max(self.last_seen[k], poll.taken)
        if poll.arrived > poll.deadline:
            self.given_up += 1
            return
        if poll.delivered is False:
            self.in_flight.append(poll)
        poll.delivered = True
        if self._setup.settings.observe == "none":
            self._end(poll)

    def _tell_result(self, poll):
        if self._setup.settings.observe != "count":
            poll.seen = poll.truth
        self._end(poll)

    def _give_up(self, poll):
        self.given_up += 1
        self._end(poll)
