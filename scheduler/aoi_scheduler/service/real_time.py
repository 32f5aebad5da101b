"""What only the real clock has: slots that begin late, and sensors that really fail to answer."""

import math
from collections.abc import Sequence

from aoi_nodes.protocol.messages import Answer, Result
from aoi_nodes.protocol.port import Port
from aoi_scheduler.controller import Controller
from aoi_scheduler.network.update import NOT_YET, OPEN, Update
from aoi_scheduler.service.real_links import RealLinks
from aoi_scheduler.service.reports import Reporter
from aoi_scheduler.service.requests import Requests
from aoi_scheduler.service.round_trips import Flight
from aoi_scheduler.service.setup import Setup

_CATCH_UP = 1.0
"""A scheduler that has fallen further behind than this many seconds skips slots."""
_FIRST_PATIENCE = 60.0
"""How many seconds a detector gets before its time has been measured."""
_MOST_PATIENCE = 6000
"""The most slots for that."""
_SLACK = 64
"""A padded answer may be short by so many bytes."""


def planned_arrival(update: Update) -> float:
    """Give the time at which the link is to pass on the receipt, as far as the air time is known."""
    return update.polled + update.request_delay + update.air - 1 + update.reply_delay


def _is_in_air(update: Update) -> bool:
    return update.is_held and update.arrived == NOT_YET


def _is_answered(update: Update) -> bool:
    return max(update.receipt_time, update.result_time) < math.inf


class RealTime:
    """Times the slots and the answers, and stops waiting for those that never come."""

    def __init__(
        self, port: Port, setup: Setup, controller: Controller, requests: Requests, reporter: Reporter
    ) -> None:
        self._port = port
        self._setup = setup
        self._controller = controller
        self._requests = requests
        self._counts = reporter.counts
        self._timings = reporter.timings
        self.links = RealLinks(setup, controller)
        self._began = 0.0
        self._processing: dict[int, float] = {}  # each sensor's longest recent τ, as measured
        self._flights: dict[int, Flight] = {}  # by the numbers of the polls that are being watched

    def begin_decision(self, slot: int) -> bool:
        """Say whether to poll in this slot. One that is long past is skipped."""
        self._began = self._port.now()
        lateness = self._began - slot
        self._timings["lateness"].add(lateness)
        if lateness > max(1.0, _CATCH_UP / self._setup.slot):
            self._counts.update(("skipped_slots", "late_slots"))
            return False
        self.links.steer(slot)
        return True

    def end_decision(self, slot: int, updates: list[Update]) -> None:
        """Note the time of a slot's polls, and plan the checks on their answers."""
        decided = self._port.now()
        self._timings["decision"].add(decided - self._began)
        self.links.end_decision(slot, len(updates))
        for update in updates:
            update.sent = decided
            update.is_late = decided >= slot + 1
            if update.is_request_lost:
                continue
            leaves = slot + update.request_delay - self._requests.head_start(update).request
            flight = Flight(slot, max(decided, leaves), self._requests.padding(update))
            update.is_padded = flight.padding > 0
            self.links.sent(update.sensor, flight)
            if update.is_lost:
                continue
            self._flights[update.number] = flight
            arrival = planned_arrival(update)
            self._port.later(int(arrival) + 1 - slot, self._check_receipt, update.number)
            last_chance = int(arrival + update.tau) + self._setup.timeout_margin
            self._port.later(last_chance - slot, self._expire, update.number)

    def hear(self, sensor: int, answers: Sequence[Answer], update: Update | None) -> None:
        """Note any answer, however late. Its `update` is None if that is closed."""
        now = self._port.env.now
        self.links.heard(sensor, now)
        for answer in answers:
            if isinstance(answer, Result):
                self._processing[sensor] = max(answer.after, 0.98 * self._processing.get(sensor, 0.0))
            elif flight := self.links[sensor].land(answer.slot, now):
                self._note_landing(sensor, flight, update)

    def note_padding(self, sensor: int, slot: int, size: int) -> None:
        """Note how many bytes a sensor has sent up to its receipt for the poll of a slot."""
        if size < self.links[sensor].padding_asked(slot) - _SLACK:
            self.links[sensor].unpadded += 1

    def _note_landing(self, sensor: int, flight: Flight, update: Update | None) -> None:
        if update is None or update.is_lost:
            # Nothing was planned for it, so it tells of a queue only on a link that is known to be slow.
            if self.links[sensor].allowance or flight.is_given_up:
                self.links.landed(sensor, flight, spare=None)
            return
        now = self._port.env.now
        planned = planned_arrival(update)
        if _is_in_air(update):
            planned += int(now) - update.polled
        held_for = update.reply_delay - self._requests.head_start(update).reply
        update.is_excused = self.links.landed(sensor, flight, spare=int(planned) + 1 - now - held_for)

    def note_receipt(self, update: Update) -> None:
        """Time the round trip. The wait for the result begins; a real sensor's goes by its measured τ."""
        planned = planned_arrival(update)
        arrival = max(update.receipt_time, planned)
        round_trip = max(arrival, self._port.now()) - update.sent
        self._timings["round_trip"].add(round_trip)
        self.links[update.sensor].timing.add(round_trip)
        if self._setup.timeout:
            return
        if not update.has_truth:
            self._controller.extend_deadline(update.number, int(arrival) + 1 + self._patience(update))
        elif int(arrival) > int(planned) and not _is_in_air(update):
            deadline = self._controller.deadline_of(update.number)
            self._controller.extend_deadline(update.number, deadline + int(arrival) - int(planned))

    def note_processing(self, slots: float) -> None:
        """Note how long a sensor took from its receipt to its result."""
        self._timings["processing"].add(slots)

    def give_up_on_overdue(self) -> None:
        """As the run ends, close the polls whose answers should have come by the emulation's plan."""
        for update in self._controller.open_updates():
            is_overdue = planned_arrival(update) + update.tau + 1 < self._port.env.now
            if is_overdue and not _is_answered(update):
                self._end_with_the_run(update)

    def _patience(self, update: Update) -> int:
        if update.sensor in self._processing:
            return math.ceil(3 * self._processing[update.sensor] + update.tau) + self._setup.timeout_margin
        first = min(math.ceil(_FIRST_PATIENCE / self._setup.slot), _MOST_PATIENCE)
        return first + math.ceil(update.tau)

    def _check_receipt(self, number: int) -> None:
        """Count a miss if a receipt is overdue, and nothing else has come from its sensor for as long."""
        update = self._controller.open_update(number)
        if update is None or update.receipt_time < math.inf:
            return
        link = self.links[update.sensor]
        now = round(self._port.env.now)
        due = int(planned_arrival(update)) + 1
        if _is_in_air(update):
            due = max(due, now + 1)
        if now >= due:
            self.links.overdue(update.sensor, self._flights[number])
        if link.allowance:
            due = max(due, math.ceil(link.last_heard)) + link.allowance
        if now < due:
            self._port.later(1 if _is_in_air(update) else due - now, self._check_receipt, number)
        else:
            self.links.outages.missed(update.sensor, update.polled)

    def _expire(self, number: int) -> None:
        """Give up on a poll's answers, or look again later."""
        update = self._controller.open_update(number)
        now = round(self._port.env.now)
        margin = self._setup.timeout_margin
        if update is None or _is_answered(update):
            del self._flights[number]
            return
        has_receipt = update.receipt_time < math.inf
        left = self._controller.deadline_of(number) - now
        is_over = now > self._controller.slot + margin
        if not has_receipt and is_over and self.links[update.sensor].allowance:
            self._end_with_the_run(update)
        elif left > 0 or self.links.may_yet_answer(update.sensor, self._flights[number], update.tau, now):
            if not has_receipt and not _is_in_air(update):
                self._controller.reach_back(now - update.polled + 2 * margin)
            self._port.later(min(left, margin) if left > 0 else max(margin // 4, 1), self._expire, number)
            return
        else:
            self._give_up(update)
        del self._flights[number]

    def _end_with_the_run(self, update: Update) -> None:
        """An answer that is only on a slow link as the run ends has not been lost."""
        link = self.links[update.sensor]
        is_alive = self._port.env.now - link.last_heard <= link.allowance + 1
        is_due = self._port.env.now > planned_arrival(update) + update.tau + 1 + link.allowance
        if link.allowance and (is_alive or not is_due):
            self._controller.abandon(update, OPEN)
        else:
            self._give_up(update)

    def _give_up(self, update: Update) -> None:
        flight = self._flights.get(update.number)
        if flight and flight.transit == math.inf:
            flight.is_given_up = True
        self._controller.abandon(update)
        self._counts["unanswered"] += 1
