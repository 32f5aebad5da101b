"""A quantity over a run in flat memory, and the confidence interval of its mean."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from aoi_scheduler.arrays import Flags, Floats, Ints

_BINS = 1024
BATCHES = 20


def half_width(means: Sequence[float] | Floats) -> float | None:
    """Half the 95% confidence interval for the mean of n independent values: t s / √n.

    t is the 97.5% quantile of Student's distribution with n − 1 degrees of freedom, and s is the values'
    standard deviation.
    """
    n = len(means)
    if n < 2:
        return None
    t = stdtrit(n - 1, 0.975)
    s = np.std(means, ddof=1)
    return float(t * s / math.sqrt(n))


def _batch_means(values: Floats) -> Floats:
    """Average the values in batches. The first are one longer than the rest, if they cannot all be equal."""
    length, longer = divmod(len(values), BATCHES)
    split = longer * (length + 1)
    first = values[:split].reshape(-1, length + 1)
    rest = values[split:].reshape(-1, length)
    return np.concatenate([first.mean(axis=1), rest.mean(axis=1)])


def _merged_in_pairs(bins: Floats) -> Floats:
    """Add up neighbouring bins, which leaves the second half empty."""
    halved = bins[::2] + bins[1::2]
    return np.concatenate([halved, np.zeros_like(halved)])


class Series:
    """Each source's sums in at most 1024 bins of equal width, which doubles as slots come in."""

    def __init__(self, sources: int) -> None:
        self.slots = 0
        self.width = 1
        self._sums = np.zeros((_BINS, sources))
        self._gaps = np.zeros((_BINS, sources))  # the slots that do not count
        self._has_gaps = False

    def add(self, values: NDArray[Any], gaps: Flags | None = None) -> None:
        """Take the values (n, K) of the next n slots. In `gaps` a source does not count, and has 0."""
        while self.slots + len(values) > self.width * _BINS:
            self._sums = _merged_in_pairs(self._sums)
            self._gaps = _merged_in_pairs(self._gaps)
            self.width *= 2
        first_bin, filled = divmod(self.slots, self.width)
        starts = np.arange(-filled, len(values), self.width).clip(0)
        bins = slice(first_bin, first_bin + len(starts))
        self._add_to(self._sums[bins], values, starts)
        if gaps is not None and gaps.any():
            self._has_gaps = True
            self._gaps[bins] += np.add.reduceat(gaps, starts, axis=0, dtype=np.int64)
        self.slots += len(values)

    def _add_to(self, sums: Floats, values: NDArray[Any], starts: Ints) -> None:
        """Add to each bin's `sums` the values from its start on. They are whole, so any order is exact."""
        sums += np.add.reduceat(values, starts, axis=0, dtype=np.int64)

    @property
    def counted(self) -> Floats:
        """(K,) the number of slots in which each source counts."""
        counted: Floats = self.slots - self._gaps.sum(axis=0)
        return counted

    @property
    def means(self) -> Floats:
        """(bins, K) the mean in each bin, of which the last may be narrower. NaN where no slot counts."""
        starts = range(0, self.slots, self.width)
        widths = np.diff([*starts, self.slots])
        used = len(widths)
        counted = widths[:, None] - self._gaps[:used]
        means: Floats = self._sums[:used] / np.where(counted, counted, np.nan)
        return means

    def mean(self, sources: slice) -> float | None:
        """The mean over all slots in which these sources count."""
        counted = float((self.slots - self._gaps[:, sources].sum(axis=0)).sum())
        total = float(self._sums[:, sources].sum())
        return total / counted if counted else None

    def interval(self, sources: slice) -> float | None:
        """Half the 95% interval of the mean over these sources."""
        count = self._sums[:, sources].shape[1]
        return self.ci95(np.full(count, 1 / count), sources)

    def weighted_mean(self, weights: Floats) -> float | None:
        """The mean over all sources, with weights that sum to 1."""
        counted = float(self.counted @ weights) if self._has_gaps else self.slots
        total = float(self._sums.sum(axis=0) @ weights)
        return total / counted if counted else None

    def ci95(self, weights: Floats, sources: slice = slice(None)) -> float | None:
        """Half the 95% interval of a weighted mean, from 20 batches that are nearly independent.

        With gaps the mean is a ratio Σx / Σc, and the batches are those of its linear part,
        (x − c Σx / Σc) / mean(c). x is a bin's `values`, and c is the share of it that is `counted`.
        """
        full_bins = self.slots // self.width
        values = self._sums[:full_bins, sources] / self.width @ weights
        gaps = self._gaps[:full_bins, sources] / self.width @ weights
        if gaps.any():
            counted = np.maximum(1 - gaps, 0)
            if counted.sum() < 1e-9:
                return None
            expected = counted * values.sum() / counted.sum()
            values = (values - expected) / counted.mean()
        if len(values) > BATCHES:
            values = _batch_means(values)
        return half_width(values)


class RealSeries(Series):
    """A series of values that are not whole. Its sums round alike, however the slots are cut into parts."""

    def add(self, values: NDArray[Any], gaps: Flags | None = None) -> None:
        """Take the next slots in pieces, so that bins are only ever merged when all of them are full."""
        begin = 0
        while begin < len(values):
            room = self.width * _BINS - self.slots
            piece = slice(begin, begin + (room or self.slots))
            super().add(values[piece], None if gaps is None else gaps[piece])
            begin = piece.stop

    def _add_to(self, sums: Floats, values: NDArray[Any], starts: Ints) -> None:
        """Add the values one by one, in the order of their slots."""
        sources = sums.shape[1]
        lengths = np.diff(starts, append=len(values))
        bins = np.repeat(np.arange(len(starts)), lengths)
        cells = bins[:, None] * sources + np.arange(sources)
        np.add.at(sums.reshape(-1), cells.ravel(), values.ravel())
