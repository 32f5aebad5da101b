"""How much the scheduler polls."""

import numpy as np

from aoi_scheduler.model import Model
from testbed.results.ledger import Rows
from testbed.results.metrics.definition import Metric


class _Polls:
    def __init__(self, model: Model) -> None:
        self._polls = 0
        self._slots = 0

    def add(self, rows: Rows) -> None:
        self._polls += int(np.count_nonzero(rows.sensors >= 0))
        self._slots += len(rows.sensors)

    def mean(self, sources: slice) -> float:
        return self._polls / self._slots


POLLS_PER_SLOT = Metric(
    "polls_per_slot",
    None,
    "share",
    "The mean number of polls in a slot.",
    _Polls,
    _Polls.mean,
    by_source=False,
)
