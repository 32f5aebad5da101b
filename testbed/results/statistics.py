"""All of a run's accumulators, and the figures that they give."""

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
        self._accumulators = {figure.accumulator: figure.accumulator(model) for figure in METRICS}

    def __getitem__(self, kind: type[A]) -> A:
        return cast(A, self._accumulators[kind])

    def add(self, rows: Rows) -> None:
        if not len(rows.ages):
            return
        self.slots += len(rows.ages)
        for accumulator in self._accumulators.values():
            accumulator.add(rows)
        hits = np.zeros(rows.sensors.size, dtype=bool)
        hits[np.flatnonzero(rows.sightings) // rows.ages.shape[1]] = True
        sensors = rows.sensors.ravel()
        for counter, chosen in zip(self.use, (sensors >= 0, rows.deliveries.ravel(), hits), strict=True):
            counter += np.bincount(sensors[chosen], minlength=len(counter))

    def figures(self, slot_ms: float | None, source: int | None = None) -> dict[str, float | None]:
        """Those of one source, or of all together. With `slot_ms`, the ones in slots get their twins."""
        chosen = slice(None) if source is None else slice(source, source + 1)
        found: dict[str, float | None] = {}
        for figure in METRICS:
            if source is not None and not figure.by_source:
                continue
            for key, read in filter(None, [(figure.key, figure.value), figure.interval]):
                found[key] = value = read(self[figure.accumulator], chosen) if self.slots else None
                if slot_ms and figure.unit == "slots":
                    found[f"{key}_ms"] = value and value * slot_ms
        return found
