"""What only the real clock has: slots that begin late, and sensors that really fail to answer."""

import math
from collections.abc import Sequence

from aoi_nodes.protocol.messages import Answer, Result
from aoi_nodes.protocol.port import Port
from aoi_scheduler.controller import Controller
from aoi_scheduler.network.update import Update
from aoi_scheduler.service.outages import Outages
from aoi_scheduler.service.reports import Reporter
from aoi_scheduler.service.setup import Setup

_CATCH_UP = 1.0
"""A scheduler that has fallen further behind than this many seconds skips slots."""
_FIRST_PATIENCE = 60.0
"""How many seconds a detector gets before its time has been measured."""
_MOST_PATIENCE = 6000
"""The most slots for that."""


def planned_arrival(update: Update) -> float:
    """Give the time at which the link is to pass on the receipt, as far as the air time is known."""
    return update.polled + update.request_delay + update.air - 1 + update.reply_delay


def _is_answered(update: Update) -> bool:
    return max(update.receipt_time, update.result_time) < math.inf


class RealTime:
    """Times the slots and the answers, and stops waiting for those that never come."""

    def __init__(self, port: Port, setup: Setup, controller: Controller, reporter: Reporter) -> None:
        self._port = port
        self._setup = setup
        self._controller = controller
        self._counts = reporter.counts
        self._timings = reporter.timings
        self.outages = Outages(controller, setup)
        self._began = 0.0
        self._processing: dict[int, float] = {}  # each sensor's longest recent τ, as measured

    def begin_decision(self, slot: int) -> bool:
        """Say whether to poll in this slot. One that is long past is skipped."""
        self._began = self._port.now()
        lateness = self._began - slot
        self._timings["lateness"].add(lateness)
        if lateness > max(1.0, _CATCH_UP / self._setup.slot):
            self._counts.update(("skipped_slots", "late_slots"))
            return False
        self.outages.steer(slot)
        return True

    def end_decision(self, slot: int, updates: list[Update]) -> None:
        """Note the time of a slot's polls, and plan the checks on their answers."""
        decided = self._port.now()
        self._timings["decision"].add(decided - self._began)
        for update in updates:
            update.sent = decided
            update.is_late = decided >= slot + 1
            if update.is_lost:
                continue
            self.outages.polled(update.sensor, slot)
            arrival = planned_arrival(update)
            self._port.later(int(arrival) + 1 - slot, self._check_receipt, update.number)
            last_chance = int(arrival + update.tau) + self._setup.timeout_margin
            self._port.later(last_chance - slot, self._expire, update.number)

    def hear(self, sensor: int, answers: Sequence[Answer]) -> None:
        """Note any answer, however late."""
        self.outages.heard(sensor)
        for answer in answers:
            if isinstance(answer, Result):
                self._processing[sensor] = max(answer.after, 0.98 * self._processing.get(sensor, 0.0))

    def note_receipt(self, update: Update) -> None:
        """Time the round trip. The belief waits for a real sensor's result by that sensor's measured τ."""
        arrival = max(update.receipt_time, planned_arrival(update))
        self._timings["round_trip"].add(max(arrival, self._port.now()) - update.sent)
        if not update.has_truth and not self._setup.timeout:
            self._controller.extend_deadline(update.number, int(arrival) + 1 + self._patience(update))

    def note_processing(self, slots: float) -> None:
        """Note how long a sensor took from its receipt to its result."""
        self._timings["processing"].add(slots)

    def give_up_on_overdue(self) -> None:
        """As the run ends, count the polls whose answers should have come as unanswered."""
        for update in self._controller.open_updates():
            is_overdue = planned_arrival(update) + update.tau + 1 < self._port.env.now
            if is_overdue and not _is_answered(update):
                self._give_up(update)

    def _patience(self, update: Update) -> int:
        if update.sensor in self._processing:
            return math.ceil(3 * self._processing[update.sensor] + update.tau) + self._setup.timeout_margin
        first = min(math.ceil(_FIRST_PATIENCE / self._setup.slot), _MOST_PATIENCE)
        return first + math.ceil(update.tau)

    def _check_receipt(self, number: int) -> None:
        update = self._controller.open_update(number)
        if update and update.receipt_time == math.inf:
            self.outages.missed(update.sensor, update.polled, round(self._port.env.now))

    def _expire(self, number: int) -> None:
        update = self._controller.open_update(number)
        if update is None or _is_answered(update):
            return
        left = self._controller.deadline_of(number) - round(self._port.env.now)
        if left > 0:
            self._port.later(left, self._expire, number)
        else:
            self._give_up(update)

    def _give_up(self, update: Update) -> None:
        self._controller.abandon(update)
        self._counts["unanswered"] += 1
