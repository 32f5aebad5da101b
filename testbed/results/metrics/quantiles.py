"""The distribution of the ages."""

from copy import deepcopy
from functools import partial

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.model import Model
from testbed.results.ledger import Rows
from testbed.results.metrics.definition import Metric, has_one_kind_of_age

_EXACT_AGES = 4096
_STEPS = 256  # buckets for each doubling of the age past the exact ones


def _bucket(ages: Ints) -> Ints:
    if ages.max() < _EXACT_AGES:
        return ages
    buckets = ages.copy()
    is_high = ages > _EXACT_AGES
    doublings = np.log2(ages[is_high] / _EXACT_AGES)
    buckets[is_high] = _EXACT_AGES + (doublings * _STEPS).astype(np.int64)
    return buckets


class Histogram:
    """How often each source had each age. `usable` is the histogram of the usable ages."""

    def __init__(self, model: Model) -> None:
        self.counts = np.zeros((1, len(model.sources)), dtype=np.int64)  # (buckets, K)
        self._room = self.counts  # the same rows, and spare ones after them
        self._usable: Histogram | None = None  # from the first slots in which they can differ

    @property
    def usable(self) -> "Histogram":
        return self._usable or self

    def add(self, rows: Rows) -> None:
        if self._usable is None and not has_one_kind_of_age(rows):
            self._usable = deepcopy(self)
        self.count(rows.ages)
        if self._usable:
            self._usable.count(rows.usable_ages)

    def count(self, ages: Ints) -> None:
        """Count the ages (n, K) of n slots."""
        room, sources = self._room.shape
        buckets = _bucket(ages)
        needed = max(int(buckets.max()) + 1, len(self.counts))
        if needed > room:
            more = np.zeros((max(needed - room, room), sources), dtype=np.int64)
            self._room = np.concatenate([self._room, more])
        cells = buckets * sources + np.arange(sources)
        table = self._room[:needed].reshape(-1)
        if len(table) < cells.size:
            table += np.bincount(cells.ravel(), minlength=len(table))
        else:  # With many sources and high ages, most of the table stays as it is.
            np.add.at(table, cells.ravel(), 1)
        self._room[0] = 0  # Absent sources do not count.
        self.counts = self._room[:needed]

    @property
    def ages(self) -> Floats:
        """(buckets,) the age that each bucket stands for."""
        buckets = np.arange(len(self.counts))
        steps = np.maximum(buckets - _EXACT_AGES, 0)
        exact = np.minimum(buckets, _EXACT_AGES)
        ages: Floats = np.ceil(exact * 2 ** (steps / _STEPS))
        return ages

    @property
    def deviations(self) -> Floats:
        """(K,) the standard deviation of each source's age."""
        shares = self.counts / np.maximum(self.counts.sum(axis=0), 1)
        ages = self.ages
        variances = ages**2 @ shares - (ages @ shares) ** 2
        deviations: Floats = np.sqrt(np.maximum(variances, 0))
        return deviations

    def share_above(self, age: int) -> float:
        counts = self.counts.sum(axis=1)
        above = counts[self.ages > age].sum()
        return float(above / max(counts.sum(), 1))

    def quantile(self, sources: slice, percent: int) -> int | None:
        below = np.cumsum(self.counts[:, sources].sum(axis=1))
        total = int(below[-1])
        bucket = np.searchsorted(100 * below, percent * total)
        return int(self.ages[bucket]) or None


def _quantile(percent: int, is_shown: bool) -> Metric:
    meaning = f"The age that is not passed {percent}% of the time; exact up to 4,096, and within 0.3% above."
    label = f"{percent}%" if is_shown else None
    value = partial(Histogram.quantile, percent=percent)
    return Metric(f"p{percent}_aoi", label, "slots", meaning, Histogram, value, in_sweeps=is_shown)


def _usable_quantile(percent: int) -> Metric:
    def value(histogram: Histogram, sources: slice) -> int | None:
        return histogram.usable.quantile(sources, percent)

    meaning = f"The usable age that is not passed {percent}% of the time."
    return Metric(
        f"p{percent}_usable_aoi", None, "slots", meaning, Histogram, value, in_sweeps=False, in_trace=False
    )


USABLE_QUANTILES = {percent: _usable_quantile(percent) for percent in (95, 99)}
QUANTILES = (_quantile(50, is_shown=False), _quantile(95, is_shown=True), _quantile(99, is_shown=True))
