"""All of a run's accumulators, and the metrics that they give."""

from typing import TypeVar, cast

import numpy as np

from aoi_scheduler.model import Model
from testbed.results.ledger import Rows
from testbed.results.metrics import METRICS
from testbed.results.metrics.definition import Accumulator

A = TypeVar("A", bound=Accumulator)


class Statistics:
    """`statistics[kind]` is the accumulator of that class."""

    def __init__(self, model: Model) -> None:
        self.slots = 0
        self.use = np.zeros((3, len(model.sensors)), dtype=np.int64)
        """Each sensor's polls, deliveries, and deliveries with a sighting."""
        self._accumulators = {metric.accumulator: metric.accumulator(model) for metric in METRICS}

    def __getitem__(self, kind: type[A]) -> A:
        return cast(A, self._accumulators[kind])

    def add(self, rows: Rows) -> None:
        if not len(rows.ages):
            return
        self.slots += len(rows.ages)
        for accumulator in self._accumulators.values():
            accumulator.add(rows)
        self._count_use(rows)

    def _count_use(self, rows: Rows) -> None:
        sensors = rows.sensors.ravel()
        sources = rows.ages.shape[1]
        is_hit = np.zeros(len(sensors), dtype=bool)
        is_hit[np.flatnonzero(rows.sightings) // sources] = True
        is_delivered = rows.deliveries.ravel()
        polls, deliveries, hits = self.use
        count = len(polls)
        polls += np.bincount(sensors[sensors >= 0], minlength=count)
        deliveries += np.bincount(sensors[is_delivered], minlength=count)
        hits += np.bincount(sensors[is_hit], minlength=count)

    def metrics(self, slot_ms: float | None, source: int | None = None) -> dict[str, float | None]:
        """Read the metrics of one source, or of all. With `slot_ms`, those in slots get twins in ms."""
        chosen = slice(None) if source is None else slice(source, source + 1)
        values: dict[str, float | None] = {}
        for metric in METRICS:
            if source is not None and not metric.by_source:
                continue
            accumulator = self[metric.accumulator]
            for key, read in metric.readings.items():
                value = read(accumulator, chosen) if self.slots else None
                values[key] = value
                if slot_ms and metric.unit == "slots":
                    values[f"{key}_ms"] = value and value * slot_ms
        return values
