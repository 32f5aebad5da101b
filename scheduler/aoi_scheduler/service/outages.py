"""Sensors that have really stopped answering, apart from what their emulated links lose.

Only the real clock has these. A run in which every answer comes on time is not touched.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from aoi_scheduler.controller import Controller
from aoi_scheduler.service.setup import Setup

_MISSES = 3
"""So many polls in a row must go unanswered."""
_FIRST_WAIT = 8
_LONGEST_QUEUE = 5
"""In seconds."""
_MOST_LISTED = 100


@dataclass
class _Outage:
    since: int
    wait: int  # slots from one retry to the next
    retry_at: int


class _Silence(NamedTuple):
    """An outage that is over, unless the next round trip shows that it was none."""

    since: int
    end: int


class Outages:
    """Keeps the policy away from sensors that have stopped answering, but for a retry now and then."""

    def __init__(self, controller: Controller, setup: Setup) -> None:
        self._controller = controller
        self._names = [sensor.name for sensor in setup.model.sensors]
        self._second = round(1 / setup.slot)
        self._misses: Counter[int] = Counter()
        self._first_miss: dict[int, int] = {}
        self._open: dict[int, _Outage] = {}
        self._unconfirmed: dict[int, _Silence] = {}
        self._over: list[dict[str, object]] = []
        self._avoided: set[int] = set()

    def missed(self, sensor: int, polled: int) -> None:
        """Note that the poll of slot `polled` has no receipt in the time that its link needs."""
        self._misses[sensor] += 1
        self._first_miss.setdefault(sensor, polled)

    def is_open(self, sensor: int) -> bool:
        """Say whether a sensor is taken to have stopped answering."""
        return sensor in self._open

    def heard(self, sensor: int) -> None:
        """Note an answer from a sensor, which ends its outage however late it is."""
        if self._first_miss.pop(sensor, None) is None:
            return
        del self._misses[sensor]
        outage = self._open.pop(sensor, None)
        now = self._controller.slot
        if outage is None or len(self._over) >= _MOST_LISTED:
            return
        if now - outage.since > self._second / 2:
            if sensor in self._unconfirmed:
                self._over.append(self._entry(sensor, *self._unconfirmed[sensor]))
            self._unconfirmed[sensor] = _Silence(outage.since, now)

    def timed(self, sensor: int, polled: int, transit: float, last_queue: float) -> None:
        """Note how long the answer to the poll of slot `polled` really took.

        A silence was no outage if the link is that slow, or if it was short and a queue has been found since.
        """
        silence = self._unconfirmed.get(sensor)
        if silence is None or polled < silence.end:
            return
        del self._unconfirmed[sensor]
        length = silence.end - silence.since
        was_queued = last_queue >= silence.since and length < _LONGEST_QUEUE * self._second
        if 2 * transit < length and not was_queued:
            self._over.append(self._entry(sensor, *silence))

    def _entry(self, sensor: int, since: int, end: int | None) -> dict[str, object]:
        return {"sensor": self._names[sensor], "from": since, "to": end}

    def steer(self, slot: int) -> set[int]:
        """Tell the controller whom to avoid in this slot, and give those sensors."""
        for sensor, since in self._first_miss.items():
            is_more_than_a_hiccup = slot - since >= min(self._second / 10, 20)
            if self._misses[sensor] >= _MISSES and is_more_than_a_hiccup and sensor not in self._open:
                self._open[sensor] = _Outage(since, _FIRST_WAIT, slot + _FIRST_WAIT)
        avoided = {sensor for sensor, outage in self._open.items() if slot < outage.retry_at}
        if avoided != self._avoided:
            self._avoided = avoided
            self._controller.avoid(avoided)
        return avoided

    def polled(self, sensor: int, slot: int) -> None:
        """Note a poll of a sensor. During an outage that is a retry, which puts off the next one."""
        outage = self._open.get(sensor)
        if outage:
            outage.wait = min(2 * outage.wait, max(self._second, 25))
            outage.retry_at = slot + outage.wait

    @property
    def listed(self) -> list[dict[str, object]]:
        """The outages for the summary. One that is not over has no `to`."""
        listed = list(self._over)
        for sensor, silence in self._unconfirmed.items():
            listed.append(self._entry(sensor, *silence))
        for sensor, outage in self._open.items():
            listed.append(self._entry(sensor, outage.since, None))
        return listed
