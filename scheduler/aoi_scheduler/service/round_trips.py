"""What the real network does between the scheduler and one sensor, apart from all that is emulated.

An answer's *transit* is the time from its request leaving the scheduler to its receipt coming in, in slots.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median_low

from aoi_scheduler.service.durations import Timing

_RECENT = 16
_USUAL = 5
"""The timeout goes by so many of the newest transits, and the usual transit by so many."""
_MARGIN = 1.25
_MOST_AWAITED = 8192
HEADER_BYTES = 150
"""About what an answer without padding takes on the wire."""


@dataclass
class Flight:
    """A request that has really been sent."""

    slot: int
    sent: float
    padding: int  # the bytes that its answer was asked to have
    transit: float = math.inf
    is_overdue: bool = False  # it has missed the slot that the emulation planned for it
    is_given_up: bool = False

    @property
    def size(self) -> int:
        return self.padding + HEADER_BYTES


class RoundTrips:
    """Holds one sensor's unanswered requests, and how long its answers have taken."""

    def __init__(self, least_slow: float) -> None:
        """A transit below `least_slow` may be the hosts' own work, and is never put down to the link."""
        self._least_slow = least_slow
        self._awaited: dict[int, Flight] = {}  # by slot
        self._transits: deque[float] = deque(maxlen=_RECENT)
        self._missed: deque[bool] = deque(maxlen=_RECENT)
        self.usual = 0.0
        self.answers = 0
        self.last_heard = -math.inf
        self.newest_answered = -math.inf  # when that request was sent
        self.is_presumed_dead = False

        self.timing = Timing()
        self.slow_answers = 0
        self.held_slots = 0
        self.unpadded = 0

    def send(self, flight: Flight) -> None:
        """Await the answer to a request."""
        self._awaited[flight.slot] = flight
        if len(self._awaited) > _MOST_AWAITED:
            del self._awaited[next(iter(self._awaited))]

    def padding_asked(self, slot: int) -> int:
        """Give the bytes that the answer to the poll of a slot should have, if it is still awaited."""
        flight = self._awaited.get(slot)
        return flight.padding if flight else 0

    def land(self, slot: int, now: float) -> Flight | None:
        """Time the first answer to the poll of a slot, and give its flight."""
        flight = self._awaited.pop(slot, None)
        if flight is None:
            return None
        flight.transit = max(now - flight.sent, 0.0)
        self.answers += 1
        self.newest_answered = max(self.newest_answered, flight.sent)
        self._transits.append(flight.transit)
        self.usual = median_low(list(self._transits)[-_USUAL:])
        return flight

    def note_punctuality(self, is_in_time: bool) -> None:
        """Note whether the newest answer came in the slot that was planned for it."""
        self._missed.append(not is_in_time)

    @property
    def is_slow(self) -> bool:
        """Whether answers usually take a time that only a link can explain."""
        return self.usual >= self._least_slow

    @property
    def longest(self) -> float:
        """The longest of the recent transits."""
        return max(self._transits, default=0.0)

    @property
    def allowance(self) -> int:
        """The whole slots that are added to the timeouts. It is 0 for as long as all answers are in time."""
        if not self.is_slow or not any(self._missed):
            return 0
        return math.ceil(_MARGIN * self.longest)

    def in_flight(self) -> list[Flight]:
        """Give the requests whose answers can still be on their way. A connection keeps their order."""
        flights = []
        for flight in reversed(self._awaited.values()):
            if flight.is_given_up:
                break
            if flight.sent > self.newest_answered:
                flights.append(flight)
        return flights
