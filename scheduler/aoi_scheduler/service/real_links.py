"""Measures the real links to all sensors, has the timeouts follow them, and keeps them from flooding.

A run in which every answer comes in the slot that was planned for it is not touched.
"""

import math
from collections import deque
from typing import Any

from aoi_scheduler.controller import Controller
from aoi_scheduler.service.outages import Outages
from aoi_scheduler.service.pacing import Pacer
from aoi_scheduler.service.round_trips import Flight, RoundTrips
from aoi_scheduler.service.setup import Setup

_HOSTS_WORK = 0.005
"""Up to this many seconds of a transit may be spent in the hosts."""
_TOLERANCE = 0.01
"""A wait of this many seconds is no queue, and nor is one of half a slot."""
_SILENCE = 5.0
"""After so many seconds without a word, a sensor's answers are no longer waited for."""
_LONGEST_WAIT = 60.0
_MOST_SLOTS = 6000
"""No answer is waited for longer than these seconds, or these slots."""
_ON_TRUST = 3
"""So many answers tell a slow link from a slow start."""
LOST = -1
"""In a report, in place of a transit."""


class RealLinks:
    """Is told of every request that is sent and every answer that comes. Times are in slots."""

    def __init__(self, setup: Setup, controller: Controller) -> None:
        self._setup = setup
        self._controller = controller
        self._of = [RoundTrips(_HOSTS_WORK / setup.slot) for _ in setup.model.sensors]
        self._pacer = Pacer(max(0.5, _TOLERANCE / setup.slot), self._bytes_in_flight)
        self._behind: set[int] = set()  # the sensors that may have overdue polls
        self.outages = Outages(controller, setup)
        self._longest_wait = min(math.ceil(_LONGEST_WAIT / setup.slot), _MOST_SLOTS)
        self.late_starts = 0
        """The answers that were put down to a slow link, which then proved quick."""
        self._held: set[int] = set()  # in this slot
        self._held_slots = 0
        self._unreported: deque[tuple[int, Flight]] = deque()
        self._unreported_holds: deque[list[int]] = deque()

    def __getitem__(self, sensor: int) -> RoundTrips:
        return self._of[sensor]

    def steer(self, slot: int) -> None:
        """Keep the policy from the sensors that do not answer, and from those whose answers would queue."""
        silent = self.outages.steer(slot)
        paced = self._pacer.held(slot) | self._full(slot)
        self._held = silent | paced
        if not self._controller.hold_back(self._held):
            self._held = set()
            return
        if paced:
            self._held_slots += 1
        for sensor in paced:
            self._of[sensor].held_slots += 1

    def end_decision(self, slot: int, polls: int) -> None:
        """Note how many polls the policy has made in a slot."""
        if self._held and polls < self._setup.settings.polls:
            self._unreported_holds.append([slot, *self._held])

    def _full(self, slot: int) -> set[int]:
        """Give the sensors with as many overdue polls as they may have. An outage has its own retries."""
        full = set()
        for sensor in list(self._behind):
            overdue = sum(flight.is_overdue for flight in self._of[sensor].in_flight())
            if not overdue:
                self._behind.remove(sensor)
            elif not self.outages.is_open(sensor) and self._pacer.is_full(sensor, slot, overdue):
                full.add(sensor)
        return full

    def _bytes_in_flight(self, sensor: int) -> int:
        return sum(flight.size for flight in self._of[sensor].in_flight())

    def overdue(self, sensor: int, flight: Flight) -> None:
        """Note that an answer has missed the slot that the emulation planned for it."""
        flight.is_overdue = True
        self._behind.add(sensor)

    def sent(self, sensor: int, flight: Flight) -> None:
        """Note a request that has left, or will once its emulated delay is over."""
        self._of[sensor].send(flight)
        self._unreported.append((sensor, flight))
        self._pacer.polled(sensor, flight.slot, flight.size)
        self.outages.polled(sensor, flight.slot)

    def heard(self, sensor: int, now: float) -> None:
        """Note any message from a sensor."""
        self._of[sensor].last_heard = now
        self._of[sensor].is_presumed_dead = False
        self.outages.heard(sensor)

    def landed(self, sensor: int, flight: Flight, spare: float | None) -> bool:
        """Take in an answer that had so many slots to `spare`; fewer than none if it missed its slot.

        Says whether a slow link accounts for a miss. `spare` is None if no poll waited for the answer.
        """
        link = self._of[sensor]
        is_in_time = flight.transit < 1 if spare is None else spare > 0
        link.note_punctuality(is_in_time)
        self._pacer.answered(sensor, flight.sent, flight.sent + flight.transit, flight.size, is_in_time)
        self.outages.timed(sensor, flight.slot, flight.transit, self._pacer.last_queue(sensor))
        if not self._setup.timeout:
            self._controller.allow_for_transit(sensor, min(link.allowance, self._longest_wait))
        if link.answers <= _ON_TRUST and not link.is_slow:
            self.late_starts += link.slow_answers
            link.slow_answers = 0
        if spare is None or is_in_time:
            return False
        is_usual = link.is_slow and 2 * link.usual >= flight.transit + spare
        is_explained = is_usual or self._pacer.last_queue(sensor) > -math.inf
        if is_explained:
            link.slow_answers += 1
        return is_explained

    def may_yet_answer(self, sensor: int, flight: Flight, tau: float, now: float) -> bool:
        """Say whether an overdue receipt, or the result that follows it by `tau`, can still be in a queue.

        It cannot once a later request has been answered, or once its sensor has long been silent.
        """
        link = self._of[sensor]
        follows_by = 0.0 if flight.transit == math.inf else flight.transit + tau
        if link.is_presumed_dead or link.newest_answered > flight.sent + follows_by:
            return False
        silence = now - max(flight.sent, link.last_heard)
        patience = max(_SILENCE / self._setup.slot, 2 * link.longest)
        link.is_presumed_dead = silence >= min(patience, self._longest_wait)
        return not link.is_presumed_dead and now - flight.sent < self._longest_wait

    def take_transits(self, until: int) -> list[list[int]]:
        """Give [slot, sensor, microseconds or LOST] for each poll before a slot whose outcome is known."""
        transits = []
        while self._unreported and self._unreported[0][1].slot < until:
            sensor, flight = self._unreported.popleft()
            if flight.is_given_up:
                transits.append([flight.slot, sensor, LOST])
            elif flight.transit < math.inf:
                transits.append([flight.slot, sensor, round(flight.transit * self._setup.slot * 1e6)])
        return transits

    def take_holds(self, until: int) -> list[list[int]]:
        """Give [slot, sensor, ...] for each slot before this one in which the policy idled, kept from those."""
        holds = []
        while self._unreported_holds and self._unreported_holds[0][0] < until:
            holds.append(self._unreported_holds.popleft())
        return holds

    def figures(self) -> dict[str, Any]:
        """Give what the summary says of the links."""
        by_sensor = {}
        for sensor, link in zip(self._setup.model.sensors, self._of, strict=True):
            by_sensor[sensor.name] = {
                "round_trip_ms": link.timing.figures(1000 * self._setup.slot),
                "slow_answers": link.slow_answers,
                "held_slots": link.held_slots,
                "unpadded": link.unpadded,
            }
        return {
            "slow_answers": sum(link.slow_answers for link in self._of),
            "held_slots": self._held_slots,
            "links": by_sensor,
        }
