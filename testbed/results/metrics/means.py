"""The mean ages, plain, usable and weighted, and their mean cost."""

from copy import deepcopy

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.model import Cost, Model
from testbed.results.ledger import Rows, absences
from testbed.results.metrics.definition import Metric, has_one_kind_of_age
from testbed.results.series import RealSeries, Series


class Ages:
    """The ages over time in `series`, the `usable` ages, and their `costs`. Equal ones share one series."""

    def __init__(self, model: Model) -> None:
        self.series = Series(len(model.sources))
        self.usable = self.series
        self.weights = model.weights
        self._costs = RealSeries(len(model.sources)) if model.has_costs else None
        self._sources_by_cost: dict[Cost, list[int]] = {}
        for k, source in enumerate(model.sources):
            self._sources_by_cost.setdefault(source.cost, []).append(k)

    def add(self, rows: Rows) -> None:
        absent = absences(rows)
        if self.usable is self.series and not has_one_kind_of_age(rows):
            self.usable = deepcopy(self.series)
        self.series.add(rows.ages, absent)
        if self.usable is not self.series:
            self.usable.add(rows.usable_ages, absent)
        if self._costs:
            self._costs.add(self._costs_of(rows.usable_ages), absent)

    def _costs_of(self, ages: Ints) -> Floats:
        costs = np.empty(ages.shape)
        for cost, sources in self._sources_by_cost.items():
            costs[:, sources] = cost(ages[:, sources])
        return costs

    @property
    def costs(self) -> Series:
        return self._costs or self.usable

    def mean_cost(self, sources: slice) -> float | None:
        """Give one source's mean cost, or the weighted mean of all."""
        if sources == slice(None):
            return self.costs.weighted_mean(self.weights)
        return self.costs.mean(sources)

    def cost_interval(self, sources: slice) -> float | None:
        """Give half the 95% interval of `mean_cost`."""
        if sources == slice(None):
            return self.costs.ci95(self.weights)
        return self.costs.interval(sources)


MEAN = Metric(
    "mean_aoi",
    "Mean AoI",
    "slots",
    "The mean [AoI](model.md#one-slot), never weighted.",
    Ages,
    lambda ages, sources: ages.series.mean(sources),
    interval=("ci95", lambda ages, sources: ages.series.interval(sources)),
)
USABLE = Metric(
    "mean_usable_aoi",
    "Usable",
    "slots",
    "The same, counting only measurements whose processing has ended.",
    Ages,
    lambda ages, sources: ages.usable.mean(sources),
    interval=("usable_ci95", lambda ages, sources: ages.usable.interval(sources)),
    in_trace=False,
)
WEIGHTED = Metric(
    "weighted_aoi",
    "Weighted AoI",
    "slots",
    "Σ wΔ / Σ w, which the policies minimise.",
    Ages,
    lambda ages, sources: ages.series.weighted_mean(ages.weights),
    interval=("weighted_ci95", lambda ages, sources: ages.series.ci95(ages.weights)),
    by_source=False,
)
WEIGHTED_USABLE = Metric(
    "weighted_usable_aoi",
    "Weighted usable AoI",
    "slots",
    "The same for the usable ages.",
    Ages,
    lambda ages, sources: ages.usable.weighted_mean(ages.weights),
    interval=("weighted_usable_ci95", lambda ages, sources: ages.usable.ci95(ages.weights)),
    by_source=False,
    in_trace=False,
)
COST = Metric(
    "mean_cost",
    None,
    "cost",
    "The weighted mean [cost](model.md#costs-of-age) of the usable ages; by default the weighted usable AoI.",
    Ages,
    Ages.mean_cost,
    interval=("cost_ci95", Ages.cost_interval),
    in_trace=False,
)
