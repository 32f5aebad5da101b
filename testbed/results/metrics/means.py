"""The mean ages: plain, usable and weighted."""

import numpy as np

from aoi_scheduler.model import Model
from testbed.results.ledger import Rows, absences
from testbed.results.metrics.definition import Metric
from testbed.results.series import Series


class Ages:
    """The ages over time."""

    def __init__(self, model: Model) -> None:
        self.series = Series(len(model.sources))
        self._weights = model.weights

    def add(self, rows: Rows) -> None:
        self.series.add(rows.ages, absences(rows))

    def mean(self, sources: slice) -> float | None:
        return self.series.mean(sources)

    def interval(self, sources: slice) -> float | None:
        return self.series.interval(sources)

    def weighted_mean(self, sources: slice) -> float | None:
        return self.series.weighted_mean(self._weights)

    def weighted_interval(self, sources: slice) -> float | None:
        return self.series.ci95(self._weights)


class _UsableAges:
    def __init__(self, model: Model) -> None:
        self._sums = np.zeros(len(model.sources))
        self._slots = np.zeros(len(model.sources))

    def add(self, rows: Rows) -> None:
        self._sums += np.einsum("ij->j", rows.usable_ages)
        absent = absences(rows)
        self._slots += len(rows.ages)
        if absent is not None:
            self._slots -= absent.sum(axis=0)

    def mean(self, sources: slice) -> float | None:
        slots = float(self._slots[sources].sum())
        return float(self._sums[sources].sum()) / slots if slots else None


MEAN = Metric(
    "mean_aoi",
    "Mean AoI",
    "slots",
    "The mean [AoI](model.md#one-slot), never weighted.",
    Ages,
    Ages.mean,
    interval=("ci95", Ages.interval),
)
USABLE = Metric(
    "mean_usable_aoi",
    "Usable",
    "slots",
    "The same, counting only measurements whose processing has ended.",
    _UsableAges,
    _UsableAges.mean,
    in_trace=False,
)
WEIGHTED = Metric(
    "weighted_aoi",
    "Weighted AoI",
    "slots",
    "Σ wΔ / Σ w, which the policies minimise.",
    Ages,
    Ages.weighted_mean,
    interval=("weighted_ci95", Ages.weighted_interval),
    by_source=False,
)
