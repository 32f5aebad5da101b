"""Turns the sensors' messages into answers for the controller."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from aoi_nodes.protocol.messages import Answer, Receipt, Result
from aoi_nodes.protocol.port import Port
from aoi_nodes.protocol.state_buffer import StateBuffer
from aoi_scheduler.controller import Controller
from aoi_scheduler.network.calendar import ROUNDING
from aoi_scheduler.network.update import EMPTY, Update
from aoi_scheduler.service.real_time import RealTime
from aoi_scheduler.service.requests import LOST_ON_LINK, Requests


class _Frame(NamedTuple):
    """The last frame that a camera answered with."""

    number: int
    taken: int
    action: int


class Answers:
    """An answer may come twice, late, or before the one that it follows."""

    def __init__(
        self,
        port: Port,
        controller: Controller,
        requests: Requests,
        counts: Counter[str],
        real_time: RealTime | None,
        true_states: StateBuffer | None,
    ) -> None:
        """The emulation needs the `true_states` only if sensors have modes."""
        self._true_states = true_states
        self._port = port
        self._controller = controller
        self._requests = requests
        self._counts = counts
        self._real_time = real_time
        self._frames: dict[int, _Frame] = {}

    def is_misdirected(self, sensor: int, slot: int) -> bool:
        """Say whether this sensor is known not to have been polled in the slot."""
        numbers = self._requests.numbers.get(slot)
        return numbers is not None and sensor not in numbers

    def weigh(self, sensor: int, slot: int, size: int) -> None:
        """Note the bytes that a sensor has sent for the poll of a slot, before its receipt is taken."""
        if self._real_time:
            self._real_time.note_padding(sensor, slot, size)

    def take(self, sensor: int, answers: Sequence[Answer], are_ahead: bool = False) -> None:
        """Pass on messages about one poll that have just come from its sensor.

        A sensor that runs ahead of the virtual clock has not waited with its result, so we do.
        """
        real_time = self._real_time
        numbers = self._requests.numbers.get(answers[0].slot)
        number = numbers.get(sensor) if numbers else None
        update = None if number is None or number == LOST_ON_LINK else self._controller.open_update(number)
        if real_time:
            real_time.hear(sensor, answers, update)
        if number == LOST_ON_LINK:
            return
        if update is None:
            if number is None or not self._controller.was_lost(number):
                self._count_stale()
            return

        hold = update.reply_delay
        if real_time:
            hold -= self._requests.head_start(update).reply
        time = self._port.env.now + hold
        for answer in answers:
            if isinstance(answer, Result):
                self._take_result(update, answer, time + answer.after if are_ahead else time)
            elif update.receipt_time < math.inf:
                self._count_stale(update)
            elif not isinstance(answer, Receipt):
                self._controller.abandon(update, EMPTY)
                self._counts["no_measurement"] += 1
                self._counts["stale_messages"] += update.copies - 1
            elif answer.frame is not None and hold > 0:
                # Whether a frame is a repeat depends on the order in which the link passes the receipts on.
                self._port.later(hold, self._take_held_receipt, update.number, answer)
            else:
                self._take_receipt(update, answer, time)

    def _count_stale(self, update: Update | None = None) -> None:
        """The network counts the copies that it makes, and the virtual clock has no other stale messages."""
        if self._real_time and (update is None or update.copy_delay < 0):
            self._counts["stale_messages"] += 1

    def _take_held_receipt(self, number: int, receipt: Receipt) -> None:
        update = self._controller.open_update(number)
        if update and update.receipt_time == math.inf:
            self._take_receipt(update, receipt, self._port.env.now)

    def _take_receipt(self, update: Update, receipt: Receipt, time: float) -> None:
        if receipt.frame is not None:
            self._date_frame(update, receipt.frame, receipt.frame_age)
        states = self._true_states.states(update.look) if self._true_states else None
        self._controller.give_receipt(update, time, receipt.truth, states)
        if self._real_time:
            self._real_time.note_receipt(update)

    def _take_result(self, update: Update, result: Result, time: float) -> None:
        if update.result_time < math.inf:
            self._count_stale(update)
            return
        self._controller.give_result(update, time, result.seen, result.states)
        if self._real_time:
            self._real_time.note_processing(result.after + self._requests.head_start(update).tau)

    def _date_frame(self, update: Update, frame: int, age: float) -> None:
        """Set when a camera's frame was taken, and whether it is a repeat.

        The request reached the camera no sooner than planned, so the frame never looks fresher than it is.
        """
        last = self._frames.get(update.sensor)
        if last and last.number == frame:
            update.taken = min(last.taken, update.taken)
            update.is_repeat = last.action == update.action
        else:
            update.taken = math.floor(update.polled + update.request_delay - age + ROUNDING)
        self._frames[update.sensor] = _Frame(frame, update.taken, update.action)
