"""The distribution of the ages."""

from functools import partial

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.model import Model
from testbed.results.ledger import Rows
from testbed.results.metrics.definition import Metric

_EXACT_AGES = 4096
_STEPS = 256  # buckets for each doubling of the age past the exact ones


def _bucket(ages: Ints) -> Ints:
    if ages.max() < _EXACT_AGES:
        return ages
    steps = (np.log2(np.maximum(ages, _EXACT_AGES) / _EXACT_AGES) * _STEPS).astype(np.int64)
    return np.minimum(ages, _EXACT_AGES) + steps


class Histogram:
    """How often each source had each age."""

    def __init__(self, model: Model) -> None:
        self.counts = np.zeros((1, len(model.sources)), dtype=np.int64)  # (buckets, K)

    def add(self, rows: Rows) -> None:
        buckets, sources = self.counts.shape
        added = np.bincount((_bucket(rows.ages) * sources + np.arange(sources)).ravel())
        needed = -(-len(added) // sources)
        if needed > buckets:
            self.counts = np.pad(self.counts, ((0, needed - buckets), (0, 0)))
        self.counts.reshape(-1)[: len(added)] += added
        self.counts[0] = 0  # Absent sources do not count.

    @property
    def ages(self) -> Floats:
        """(buckets,) the age that each stands for."""
        buckets = np.arange(len(self.counts))
        steps = np.maximum(buckets - _EXACT_AGES, 0)
        ages: Floats = np.ceil(np.minimum(buckets, _EXACT_AGES) * 2 ** (steps / _STEPS))
        return ages

    @property
    def deviations(self) -> Floats:
        """(K,) the standard deviation of each source's age."""
        shares = self.counts / np.maximum(self.counts.sum(axis=0), 1)
        ages = self.ages
        deviations: Floats = np.sqrt(np.maximum(ages**2 @ shares - (ages @ shares) ** 2, 0))
        return deviations

    def share_above(self, age: int) -> float:
        counts = self.counts.sum(axis=1)
        return float(counts[self.ages > age].sum() / max(counts.sum(), 1))

    def quantile(self, sources: slice, percent: int) -> int | None:
        below = np.cumsum(self.counts[:, sources].sum(axis=1))
        return int(self.ages[np.searchsorted(100 * below, percent * int(below[-1]))]) or None


def _quantile(percent: int, is_shown: bool) -> Metric:
    meaning = f"The age that is not passed {percent}% of the time; exact up to 4,096, and within 0.3% above."
    label = f"{percent}%" if is_shown else None
    value = partial(Histogram.quantile, percent=percent)
    return Metric(f"p{percent}_aoi", label, "slots", meaning, Histogram, value, in_sweeps=is_shown)


QUANTILES = (_quantile(50, is_shown=False), _quantile(95, is_shown=True), _quantile(99, is_shown=True))
