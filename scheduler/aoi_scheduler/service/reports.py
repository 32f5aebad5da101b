"""What the scheduler tells the coordinator: how its polls ended, and what it counted and timed."""

from collections import Counter
from typing import Any

import numpy as np

from aoi_nodes.protocol.messages import Report
from aoi_scheduler.network.accounts import Listing
from aoi_scheduler.network.outcomes import Outcomes
from aoi_scheduler.service.durations import Timing


class Reporter:
    """Holds the service's own counts and timings. `slot` is the length of one in seconds."""

    def __init__(self, slot: float) -> None:
        self.counts: Counter[str] = Counter()
        self.timings = {name: Timing() for name in ("lateness", "decision", "round_trip", "processing")}
        self.reported_slots = 0
        self._milliseconds = slot * 1000

    def report(
        self, outcomes: Outcomes, listing: Listing | None, counts: dict[str, int], now: int, timed: bool
    ) -> Report:
        """Give the message for the next slots' `outcomes`. The controller's `counts` add to ours."""
        held = outcomes.seen.sum(axis=2)
        table = np.stack([outcomes.sensor, outcomes.taken, outcomes.arrived, outcomes.usable, held], axis=2)
        seen = np.nonzero(outcomes.seen)[2]
        figures: dict[str, Any] = dict(self.counts)
        for name, count in counts.items():
            figures[name] = self.counts[name] + count
        if timed:
            for name, timing in self.timings.items():
                figures[f"{name}_ms"] = timing.figures(self._milliseconds)
        first = self.reported_slots
        self.reported_slots += len(table)
        report = Report(now, first, table.ravel().tolist(), seen.tolist(), figures)
        if listing:
            report.lines = [column.tolist() for column in listing.lines]
            report.sightings = [column.tolist() for column in listing.sightings]
        return report
