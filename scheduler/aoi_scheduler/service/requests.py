"""Turns the controller's new polls into messages to the sensors."""

from typing import NamedTuple

from aoi_nodes.protocol.messages import Request
from aoi_nodes.protocol.port import Port
from aoi_scheduler.network.update import Update
from aoi_scheduler.service.setup import Setup

LOST_ON_LINK = -1
"""In place of the number of a poll whose answers will never arrive."""
_HEAD_START = 0.002
"""On the real clock, up to this many seconds of real transit count toward an emulated delay.

Without it a delay that ends just before a slot boundary would always miss it.
"""


class HeadStart(NamedTuple):
    """By how many slots each of a poll's emulated delays is shortened."""

    request: float
    reply: float
    tau: float


_NO_HEAD_START = HeadStart(0.0, 0.0, 0.0)


class Requests:
    """Remembers each poll by its slot and its sensor, which is what it goes by on the wire."""

    def __init__(self, port: Port, setup: Setup) -> None:
        self._port = port
        self._names = [sensor.name for sensor in setup.model.sensors]
        self._asked_for = [list(action.sources) for action in setup.model.actions]
        self._head_start = _HEAD_START / setup.slot if setup.real else 0.0
        self._pads = setup.has_real_channel
        self._oldest = 0
        self.numbers: dict[int, dict[int, int]] = {}
        """For each slot that is not reported yet, its polls' numbers by sensor."""

    def send(self, slot: int, updates: list[Update]) -> None:
        """Send each copy of the slot's requests, after as long as its link keeps it."""
        numbers = self.numbers[slot] = {}
        for update in updates:
            sensor = update.sensor
            numbers[sensor] = LOST_ON_LINK if update.is_lost else update.number
            if update.is_request_lost:
                continue
            ahead = self.head_start(update) if self._head_start else _NO_HEAD_START
            delay = update.request_delay
            sources = self._asked_for[update.action]
            request = Request(
                slot, update.look, update.tau - ahead.tau, sources, delay % 1, self.padding(update)
            )
            self._port.send(self._names[sensor], request, delay - ahead.request)
            if update.copy_delay >= 0:
                self._port.send(self._names[sensor], request, update.copy_delay - ahead.request)

    def padding(self, update: Update) -> int:
        """Give the bytes to which a new update's sensor is to pad its answer, or 0."""
        return int(update.unsent) if self._pads and update.is_in_bytes else 0

    def head_start(self, update: Update) -> HeadStart:
        """The head start comes off the request's delay, then off the reply's, and then off τ."""
        request = min(self._head_start, update.request_delay)
        reply = min(self._head_start - request, update.reply_delay)
        tau = min(self._head_start - request - reply, update.tau)
        return HeadStart(request, reply, tau)

    def forget_before(self, slot: int) -> None:
        """Drop the polls of the slots that have been reported."""
        for past in range(self._oldest, slot):
            self.numbers.pop(past, None)
        self._oldest = slot
