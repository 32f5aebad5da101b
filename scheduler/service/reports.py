"""What the scheduler tells the coordinator: how its polls ended, and what it counted and timed."""

from collections import Counter
from typing import Any

from nodes.messages import Report
from scheduler.service.polls import Poll
from scheduler.service.timing import Timing


class Reporter:
    def __init__(self, slot: float) -> None:
        self.counts: Counter[str] = Counter()
        self.timings = {name: Timing() for name in ("lateness", "decision", "round_trip", "processing")}
        self._milliseconds, self._next = slot * 1000, 0

    def report(self, polls: dict[int, Poll], now: int, timed: bool) -> Report:
        """Takes the closed polls out of `polls`, up to the first that is still open."""
        first, numbers, seen = self._next, list[int](), list[int]()
        while (poll := polls.get(self._next)) and poll.closed:
            held = poll.seen or []
            numbers += (poll.sensor, poll.taken, poll.arrived, poll.usable, len(held))
            seen += held
            self.counts["late_slots"] += poll.late
            del polls[self._next]
            self._next += 1
        figures: dict[str, Any] = dict(self.counts)
        if timed:
            figures |= {
                f"{name}_ms": timing.figures(self._milliseconds) for name, timing in self.timings.items()
            }
        return Report(now, first, numbers, seen, figures)
