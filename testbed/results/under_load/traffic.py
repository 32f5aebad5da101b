"""How often each sensor gets to send, where that does not depend on what happens in the run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aoi_nodes.links.faults import Leg, LinkSpec
from aoi_nodes.links.load import LoadSpec, SenderSpec
from aoi_scheduler.arrays import Floats
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.theory.channel import aloha_success
from aoi_scheduler.theory.closed_forms import polling_distribution
from testbed.results.left_out import ALL_OF_THE_LOAD
from testbed.results.whole_slots import air_time_law, follows_trace, mean_of, work_law
from testbed.scenario.unread import unread

READS = ALL_OF_THE_LOAD | {LinkSpec: "both request reply tau has_requests", Leg: "loss delay"}
"""What anything here allows for. Bursts, recordings, copies and events are not among it."""


def sampling_rate(sender: SenderSpec) -> float:
    """Give the measurements a slot that a sensor can have to send."""
    return sender.samples.chance / sender.samples.every if sender.samples else 1.0


@dataclass(frozen=True, eq=False)
class Traffic:
    """A load under the setup's policy, or under pushing."""

    setup: Setup
    load: LoadSpec

    @property
    def lanes(self) -> int:
        return self.setup.settings.polls

    @property
    def under(self) -> str:
        """Who decides what is sent: `pushing`, or the policy."""
        return "pushing" if self.load.is_pushed else self.setup.settings.policy

    @cached_property
    def air_times(self) -> list[Floats]:
        """The law of each mode's air time."""
        return [air_time_law(self.load.channel, demand.size, self.setup.slot) for demand in self.load.demands]

    @cached_property
    def mean_air_times(self) -> Floats:
        """(M,) each mode's mean air time."""
        return np.array([mean_of(law) for law in self.air_times])

    @cached_property
    def works(self) -> list[Floats]:
        """The law of each mode's work."""
        return [work_law(demand.work) for demand in self.load.demands]

    @cached_property
    def takes_one_slot(self) -> bool:
        """Whether every transmission does."""
        return all(len(law) == 2 for law in self.air_times)

    @cached_property
    def has_lane_each(self) -> bool:
        """Whether no sensor ever waits for another, and each has one action."""
        actions = len(self.setup.model.actions)
        return actions <= self.lanes and self.setup.settings.budget is None

    @cached_property
    def shares(self) -> Floats | None:
        """(A,) each action's share of the polls, under a policy that ignores all results."""
        model = self.setup.model
        settings = self.setup.settings
        if self.under == "random":
            return polling_distribution(model, settings.distribution)
        if self.under == "round-robin":
            order = settings.order or range(len(model.actions))
            return np.bincount(order, minlength=len(model.actions)) / len(order)
        return None

    @cached_property
    def push_chances(self) -> Floats | None:
        """(N,) the chance to push, if all sensors push for one slot, and none waits for an age."""
        pushes = [sender.push for sender in self.load.senders]
        chances = [push.chance for push in pushes if push and push.age <= 1]
        return np.array(chances) if len(chances) == len(pushes) and self.takes_one_slot else None

    @cached_property
    def turns(self) -> Floats | None:
        """(M,) how often in a slot each mode would send, if its sensor always had something to send."""
        if self.load.is_pushed:
            return self.push_chances
        if self.shares is None:
            return None
        model = self.setup.model
        shares: Floats = np.bincount(model.mode_of, weights=self.shares).astype(float)
        polls = self.setup.settings.budget or self.lanes
        is_even = len(model.actions) == len(model.sensors) and np.ptp(shares) == 0
        has_plain_order = self.under == "random" or not self.setup.settings.order
        if self.takes_one_slot and (self.lanes == 1 or (is_even and has_plain_order)):
            return (shares * float(polls)).clip(max=1)
        if self.has_lane_each and is_even and (self.under == "random" or self.lanes == 1):
            return 1 / self.mean_air_times
        is_never_empty = all(sampling_rate(sender) == 1 for sender in self.load.senders)
        is_never_cut = not any(sender.queue.preempt for sender in self.load.senders)
        if self.setup.settings.is_one_a_slot and is_never_empty and is_never_cut:
            return shares / float(shares @ self.mean_air_times)
        return None

    @cached_property
    def clear(self) -> Floats | None:
        """(N,) the chance that a transmission meets no collision."""
        senders = self.load.senders
        if not self.load.is_pushed or self.has_lane_each:
            return np.ones(len(senders))
        if self.push_chances is None or any(sampling_rate(sender) < 1 for sender in senders):
            return None
        return aloha_success(self.push_chances, np.eye(len(senders)), self.lanes) / self.push_chances

    @cached_property
    def is_always_idle(self) -> list[bool]:
        """For each server, whether its work is always done before the next measurement can come."""
        return [self._is_always_idle(modes) for modes in self.modes_by_server]

    @cached_property
    def modes_by_server(self) -> list[list[int]]:
        by_server: list[list[int]] = [[] for _ in self.load.servers]
        for mode, n in enumerate(self.setup.model.mode_sensors):
            by_server[self.load.senders[n].server].append(mode)
        return by_server

    def _is_always_idle(self, modes: list[int]) -> bool:
        most_work = max((len(self.works[mode]) - 1 for mode in modes), default=0)
        if most_work == 0:
            return True
        sensors = set(self.setup.model.mode_sensors[modes].tolist())
        links = [self.setup.links[n] for n in sensors]
        timings = {(link.request.delay, link.reply.delay) for link in links}
        is_steady = len(timings) == 1 and all(delay.is_fixed for delay in timings.pop())
        is_one_at_a_time = self.lanes == 1 or len(sensors) == 1
        least_gap = min(int(np.flatnonzero(self.air_times[mode])[0]) for mode in modes)
        return is_steady and is_one_at_a_time and most_work <= least_gap


def traffic_of(setup: Setup) -> Traffic | None:
    """Give a setup's traffic. None if it has no load, or has something that makes the rates unknown."""
    load = setup.load
    if load is None or any(unread(setup, READS)):
        return None
    has_trace = any(follows_trace(load.channel, demand.size) for demand in load.demands)
    loses_requests = any(link.request.loss for link in setup.links)
    has_pushers = any(sender.push for sender in load.senders)
    if has_trace or loses_requests or has_pushers != load.is_pushed:
        return None
    return Traffic(setup, load)
