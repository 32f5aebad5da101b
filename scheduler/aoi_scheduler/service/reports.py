"""What the scheduler tells the coordinator: how its polls ended, and what it counted and timed."""

from collections import Counter
from operator import attrgetter
from typing import Any

from aoi_nodes.protocol.messages import Report
from aoi_scheduler.service.durations import Timing
from aoi_scheduler.service.polls import Unreported

_NO_POLL = (-1, -1, -1, -1, 0)
_IS_CLOSED = attrgetter("closed")


class Reporter:
    """`slot` is the length of one in seconds, and `polls` the most polls in one."""

    def __init__(self, slot: float, polls: int) -> None:
        self._width = polls
        self.counts: Counter[str] = Counter()
        self.timings = {name: Timing() for name in ("lateness", "decision", "round_trip", "processing")}
        self._milliseconds = slot * 1000
        self._next_slot = 0

    def report(self, polls: Unreported, now: int, timed: bool) -> Report:
        """Takes slots out of `polls`, up to the first with a poll that is still open."""
        first = self._next_slot
        numbers: list[int] = []
        seen: list[int] = []
        late = 0
        while (made := polls.get(self._next_slot)) is not None and all(map(_IS_CLOSED, made)):
            del polls[self._next_slot]
            self._next_slot += 1
            is_late = False
            for poll in made:
                held = poll.seen or ()
                numbers += (poll.sensor, poll.taken, poll.arrived, poll.usable, len(held))
                seen += held
                is_late |= poll.late
            numbers += _NO_POLL * (self._width - len(made))
            late += is_late
        self.counts["late_slots"] += late
        figures: dict[str, Any] = dict(self.counts)
        if timed:
            for name, timing in self.timings.items():
                figures[f"{name}_ms"] = timing.figures(self._milliseconds)
        return Report(now, first, numbers, seen, figures)
