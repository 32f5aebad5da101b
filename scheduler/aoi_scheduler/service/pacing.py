"""Spaces out the polls whose answers queue on a real network. Nothing here does any I/O.

As in the Age Control Protocol of Shreedhar, Kaul and Yates, the rate falls when a backlog builds up, which is
then let drain, and it rises while none does. Here the backlog shows as a *wait*: the part of an answer's
transit beyond the least that its sensor has needed. So a long link that is fast is left alone. Sensors whose
answers wait together are taken to share a bottleneck, and are paced as one.

Times are in slots, and sizes in bytes.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

_LEAST_WINDOW = 3
_WINDOW_GAIN = 2
_EVIDENCE = 4
"""So many answers in a row make a queue. So many that make none are a round."""
_HEADROOM = 1.08
"""After a queue, polls are spaced by this many times what its answers were."""
_ENOUGH = 32
"""So many answers even out the bursts of other traffic."""
_BOLD_STEP = 0.02
_CAREFUL_STEP = 0.001
_STEP_GROWTH = 1.1
_LARGEST_STEP = 0.06
"""Calm round k takes step · _STEP_GROWTH^k off the spacing's logarithm. The first step is bold
while one queue is all that is known of a bottleneck.
"""
_EASING = 1.02
"""A round with a wait widens the spacing by this factor, up to one more headroom."""
_PAUSE = 3
"""A least transit may hide a queue. A new bottleneck or a much lower least brings a pause of so many."""
_LONG_WAIT = 4
"""A single wait of so many times the tolerance is no chance."""
_RECENT = 32
"""So many of a sensor's waits tell its jitter."""
_REMEMBERED = 1024
_SIZE_CLASSES = 8
"""For each doubling of the size."""


class _Delivery(NamedTuple):
    sensor: int
    sent: float
    arrived: float
    size: int
    least: float  # the transit without a queue; infinite for a sensor's first answer
    is_queued: bool

    @property
    def wait(self) -> float:
        return self.arrived - self.sent - self.least

    @property
    def is_calm(self) -> bool:
        return not self.is_queued and self.least < math.inf


class _Doubt(NamedTuple):
    """A wait that draining did not end. If the link has only become longer, it lasts through a pause too."""

    wait: float
    pace_before: float


@dataclass(eq=False)
class _Bottleneck:
    pace: float  # slots for each byte
    first_pace: float
    pace_before: float  # the queue that set this one
    free_at: float
    since: float  # earlier polls tell nothing of this pace
    step: float
    doubt: _Doubt | None = None
    has_been_calm: bool = False
    calm_answers: int = 0  # in this round
    has_waited: bool = False  # some answer of this round
    round_began: float = 0.0


class Pacer:
    """Is told of polls and their answers, and says which sensors must not be polled yet."""

    def __init__(self, tolerance: float, bytes_in_flight: Callable[[int], int]) -> None:
        """A wait up to the `tolerance` is no queue. `bytes_in_flight` gives those awaited from a sensor."""
        self._tolerance = tolerance
        self._bytes_in_flight = bytes_in_flight
        self._quickest: dict[int, dict[int, tuple[float, int]]] = {}  # transit and size, by sensor and class
        self._waits: dict[int, deque[float]] = {}  # by sensor, since its pace was last set
        self._deliveries: deque[_Delivery] = deque(maxlen=_REMEMBERED)
        self._bottlenecks: dict[int, _Bottleneck] = {}  # by sensor

    def held(self, slot: int) -> set[int]:
        """Give the sensors whose answers would only queue if they were polled in this slot."""
        return {sensor for sensor, bottleneck in self._bottlenecks.items() if bottleneck.free_at > slot}

    def is_full(self, sensor: int, slot: int, overdue: int) -> bool:
        """Say whether so many overdue polls fill a sensor's window, which bounds a queue until that is found.

        The window is _LEAST_WINDOW + _WINDOW_GAIN · n, for the n answers within the last least transit.
        """
        if overdue < _LEAST_WINDOW:
            return False
        answers = 0
        for delivery in reversed(self._deliveries):
            if delivery.sensor != sensor:
                continue
            if slot - delivery.arrived > min(delivery.least, delivery.arrived - delivery.sent):
                break
            answers += 1
        return overdue >= _LEAST_WINDOW + _WINDOW_GAIN * answers

    def last_queue(self, sensor: int) -> float:
        """Give the time at which a sensor was last found to be behind a queue."""
        return self._bottlenecks[sensor].since if sensor in self._bottlenecks else -math.inf

    def polled(self, sensor: int, slot: int, size: int) -> None:
        """Note a poll whose answer will have this size."""
        bottleneck = self._bottlenecks.get(sensor)
        if bottleneck is None:
            return
        if bottleneck.free_at <= slot - 1:  # Only the fraction of a slot is carried over.
            bottleneck.free_at = slot
        bottleneck.free_at += bottleneck.pace * size

    def answered(self, sensor: int, sent: float, arrived: float, size: int, is_in_time: bool) -> None:
        """Note an answer. One that `is_in_time` for its slot has cost nothing, and never counts as queued."""
        transit = arrived - sent
        least = self._least(sensor, size)
        wait = max(transit - least, 0.0)
        is_queued = not is_in_time and wait > max(self._tolerance, least / 4) + self._jitter(sensor)
        delivery = _Delivery(sensor, sent, arrived, size, least, is_queued)
        self._deliveries.append(delivery)
        bottleneck = self._bottlenecks.get(sensor)
        if bottleneck is None or sent >= bottleneck.since:
            self._waits.setdefault(sensor, deque(maxlen=_RECENT)).append(wait)
            self._judge(delivery, bottleneck, is_in_time)
        quickest = self._quickest.setdefault(sensor, {})
        size_class = round(_SIZE_CLASSES * math.log2(size))
        before = quickest.get(size_class, (transit, size))
        if bottleneck and self._is_much_quicker(transit, before[0]):
            others = min(self._least(member, size) for member in self._members(bottleneck))
            if self._is_much_quicker(transit, others):
                bottleneck.free_at = max(bottleneck.free_at, arrived + _PAUSE * transit)
        quickest[size_class] = min(before, (transit, size))

    def _is_much_quicker(self, transit: float, least: float) -> bool:
        return least - transit > max(self._tolerance, least / 4)

    def _members(self, bottleneck: _Bottleneck) -> set[int]:
        return {sensor for sensor, own in self._bottlenecks.items() if own is bottleneck}

    def _least(self, sensor: int, size: int) -> float:
        """Give min_i transit_i · max(1, size / size_i) over a sensor's answers i."""
        known = self._quickest.get(sensor, {}).values()
        return min((transit * max(1.0, size / other) for transit, other in known), default=math.inf)

    def _jitter(self, sensor: int) -> float:
        """Give the largest recent fall of a sensor's wait. A queue of our making does not fall unaided."""
        highest = 0.0
        fall = 0.0
        for wait in self._waits.get(sensor, ()):
            highest = max(highest, wait)
            fall = max(fall, highest - wait)
        return fall

    def _judge(self, delivery: _Delivery, bottleneck: _Bottleneck | None, is_in_time: bool) -> None:
        if bottleneck and bottleneck.doubt:
            doubt = bottleneck.doubt
            bottleneck.doubt = None
            if delivery.wait > doubt.wait / 2:
                self._accept_longer_link(bottleneck, doubt, delivery.arrived)
                return
        if bottleneck and not is_in_time and delivery.wait > max(self._tolerance, delivery.least):
            bottleneck.has_waited = True
        if delivery.is_queued:
            self._look_for_queue(delivery, bottleneck)
        elif bottleneck and delivery.is_calm:
            self._count_calm(bottleneck, delivery)

    def _accept_longer_link(self, bottleneck: _Bottleneck, doubt: _Doubt, now: float) -> None:
        bottleneck.pace = doubt.pace_before
        bottleneck.first_pace = doubt.pace_before
        bottleneck.since = now
        bottleneck.has_been_calm = True
        for sensor in self._members(bottleneck):
            self._quickest.pop(sensor, None)

    def _count_calm(self, bottleneck: _Bottleneck, delivery: _Delivery) -> None:
        bottleneck.calm_answers += 1
        if bottleneck.calm_answers < _EVIDENCE or delivery.sent < bottleneck.round_began:
            return
        bottleneck.has_been_calm = True
        if bottleneck.has_waited:
            bottleneck.pace = min(bottleneck.pace * _EASING, _HEADROOM * bottleneck.first_pace)
        else:
            bottleneck.pace *= math.exp(-bottleneck.step)
            bottleneck.step = min(bottleneck.step * _STEP_GROWTH, _LARGEST_STEP)
        bottleneck.has_waited = False
        bottleneck.calm_answers = 0
        bottleneck.round_began = delivery.arrived

    def _busy_period(self, bottleneck: _Bottleneck | None) -> tuple[list[_Delivery], Counter[int]]:
        """Give the queued answers that lead up to the newest without a break, oldest first.

        Also count the calm answers that each other sensor has given meanwhile.
        """
        newest = self._deliveries[-1]
        queued: list[_Delivery] = []
        suspects = set[int]()
        calm: Counter[int] = Counter()
        busy_since = newest.sent
        spacing = bottleneck.pace * newest.size if bottleneck else 0.0
        for delivery in reversed(self._deliveries):
            if delivery.arrived < busy_since - spacing - 1:
                break
            own = self._bottlenecks.get(delivery.sensor)
            if bottleneck and own and delivery.sent < own.since:
                continue
            if delivery.is_calm and delivery.sensor in suspects:
                break
            if delivery.is_calm and delivery.wait < newest.wait / 4:
                calm[delivery.sensor] += 1
            elif delivery.is_queued and not calm[delivery.sensor]:
                suspects.add(delivery.sensor)
                queued.append(delivery)
                busy_since = min(busy_since, delivery.sent)
        queued.reverse()
        return queued, calm

    def _sharers(self, queued: list[_Delivery], calm: Counter[int]) -> set[int]:
        """Give the sensors that are behind a queue. One stray answer moves no sensor in or out."""
        counts = Counter(delivery.sensor for delivery in queued)
        sharers = set[int]()
        for delivery in queued:
            if counts[delivery.sensor] > 1 or delivery.wait > _LONG_WAIT * self._tolerance:
                sharers.add(delivery.sensor)
        shared = {self._bottlenecks.get(sensor) for sensor in sharers}
        shared.add(self._bottlenecks.get(queued[-1].sensor))
        for sensor, bottleneck in self._bottlenecks.items():
            if bottleneck in shared and calm[sensor] < 2:
                sharers.add(sensor)
        return sharers

    def _look_for_queue(self, newest: _Delivery, bottleneck: _Bottleneck | None) -> None:
        queued, calm = self._busy_period(bottleneck)
        sharers = self._sharers(queued, calm)
        queued = [delivery for delivery in queued if delivery.sensor in sharers]
        if len(queued) < _EVIDENCE or newest.sensor not in sharers:
            return
        first = queued[0]
        span = newest.arrived - first.arrived
        is_burst = span < (newest.sent - first.sent) * 0.75  # as after a lost packet or a frozen process
        if is_burst or span < max(newest.least, 1.0):
            return
        self._slow_down(sharers, queued, bottleneck)

    def _spacing(self, sharers: set[int], since: float) -> float:
        """Give the slots that each byte of these sensors has taken since a time. Idle slots add to it."""
        carried = sum(
            each.size for each in self._deliveries if each.sensor in sharers and each.arrived > since
        )
        return (self._deliveries[-1].arrived - since) / carried

    def _start_of_evidence(self, sharers: set[int], before: _Bottleneck) -> float:
        """Give the time from which the later half of the answers under a pace came, or enough of them."""
        arrivals = [each.arrived for each in self._deliveries if each.sensor in sharers]
        count = max(sum(arrived > before.since for arrived in arrivals) // 2, _ENOUGH)
        return arrivals[max(len(arrivals) - 1 - count, 0)]

    def _slow_down(self, sharers: set[int], queued: list[_Delivery], before: _Bottleneck | None) -> None:
        """Pace the sensors by what their bottleneck takes for a byte, once its backlog has drained."""
        newest = queued[-1]
        service = self._spacing(sharers, queued[0].arrived)
        pace = _HEADROOM * service
        step = _BOLD_STEP
        if before and sharers == self._members(before):
            since = min(self._start_of_evidence(sharers, before), queued[0].arrived)
            pace = min(pace, _HEADROOM * max(self._spacing(sharers, since), before.pace))
            step = _CAREFUL_STEP
        backlog = service * sum(map(self._bytes_in_flight, sharers))
        least = min(self._least(sensor, newest.size) for sensor in sharers)
        free_at = newest.arrived + max(backlog + service * newest.size - least, newest.wait)
        if step == _BOLD_STEP:
            free_at += _PAUSE * least
        pace_before = before.pace if before else 0.0
        doubt = None
        if before and not before.has_been_calm:
            pace_before = before.pace_before
            doubt = _Doubt(min(delivery.wait for delivery in queued), pace_before)
            free_at += newest.wait
        bottleneck = _Bottleneck(pace, pace, pace_before, free_at, newest.arrived, step, doubt)
        for sensor in sharers:
            self._bottlenecks[sensor] = bottleneck
            self._waits.pop(sensor, None)
