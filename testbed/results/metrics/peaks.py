"""Peak ages. A peak is the age in the last slot before it fails to grow."""

import numpy as np

from aoi_scheduler.model import Model
from testbed.results.ledger import Rows
from testbed.results.metrics.definition import Metric


class Peaks:
    """Each source's peaks."""

    def __init__(self, model: Model) -> None:
        sources = len(model.sources)
        self.counts = np.zeros(sources, dtype=np.int64)
        self._sums = np.zeros(sources)
        self._highest = np.zeros(sources, dtype=np.int64)
        self._last_row = np.zeros((0, sources), dtype=np.int64)

    def add(self, rows: Rows) -> None:
        ages = np.concatenate([self._last_row, rows.ages])
        sources = len(self.counts)
        is_peak = ages[1:] <= ages[:-1]
        slot, source = np.divmod(np.flatnonzero(is_peak), sources)
        peaks = ages[slot, source]
        np.maximum.at(self._highest, source, peaks)
        is_refresh = ages[slot + 1, source] > 0  # Or else the source has gone.
        refreshed = source[is_refresh]
        self._sums += np.bincount(refreshed, weights=peaks[is_refresh], minlength=sources)
        self.counts += np.bincount(refreshed, minlength=sources)
        np.maximum(self._highest, ages[-1], out=self._highest)
        self._last_row = ages[-1:].copy()

    def mean(self, sources: slice) -> float | None:
        count = int(self.counts[sources].sum())
        return float(self._sums[sources].sum()) / count if count else None

    def highest(self, sources: slice) -> int | None:
        return int(self._highest[sources].max()) or None


MEAN_PEAK = Metric(
    "mean_peak_aoi",
    "Mean peak",
    "slots",
    "The mean age in the slots just before a refresh.",
    Peaks,
    Peaks.mean,
)
HIGHEST = Metric("max_aoi", "Max", "slots", "The highest age.", Peaks, Peaks.highest, in_sweeps=False)
