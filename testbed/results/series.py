"""A quantity over a run in flat memory, and the confidence interval of its mean."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from aoi_scheduler.arrays import Flags, Floats, Ints

_BINS = 1024
BATCHES = 20


def half_width(means: Sequence[float] | Floats) -> float | None:
    """Half the 95% confidence interval for the mean of independent values."""
    if len(means) < 2:
        return None
    return float(stdtrit(len(means) - 1, 0.975) * np.std(means, ddof=1) / math.sqrt(len(means)))


def _batch_means(values: Floats) -> Floats:
    """The first batches are one longer than the rest, if they cannot all be equal."""
    length, longer = divmod(len(values), BATCHES)
    first = values[: longer * (length + 1)]
    rest = values[longer * (length + 1) :]
    return np.concatenate([first.reshape(-1, length + 1).mean(axis=1), rest.reshape(-1, length).mean(axis=1)])


class Series:
    """Each source's sums in at most 1024 bins of equal width, which doubles as slots come in."""

    def __init__(self, sources: int) -> None:
        self.slots = 0
        self.width = 1
        self._sums = np.zeros((2, _BINS, sources))  # of the values, and of the slots that do not count
        self._has_gaps = False

    def add(self, values: Ints | Flags, gaps: Flags | None = None) -> None:
        """(n, K) the next n slots. In `gaps` a source does not count, and its value is 0."""
        while self.slots + len(values) > self.width * _BINS:
            halved = self._sums[:, ::2] + self._sums[:, 1::2]
            self._sums = np.concatenate([halved, np.zeros_like(halved)], axis=1)
            self.width *= 2
        starts = np.arange(-(self.slots % self.width), len(values), self.width).clip(0)
        bins = slice(self.slots // self.width, self.slots // self.width + len(starts))
        self._sums[0, bins] += np.add.reduceat(values, starts, axis=0, dtype=np.int64)
        if gaps is not None and gaps.any():
            self._has_gaps = True
            self._sums[1, bins] += np.add.reduceat(gaps, starts, axis=0, dtype=np.int64)
        self.slots += len(values)

    @property
    def counted(self) -> Floats:
        """(K,) each source's slots."""
        counted: Floats = self.slots - self._sums[1].sum(axis=0)
        return counted

    @property
    def means(self) -> Floats:
        """(bins, K), of which the last may be narrower. It is NaN where a source never counted."""
        widths = np.diff([*range(0, self.slots, self.width), self.slots])
        counted = widths[:, None] - self._sums[1, : len(widths)]
        means: Floats = self._sums[0, : len(widths)] / np.where(counted, counted, np.nan)
        return means

    def mean(self, sources: slice) -> float | None:
        """Over all slots in which these sources count."""
        counted = float(self.counted[sources].sum())
        return float(self._sums[0, :, sources].sum()) / counted if counted else None

    def interval(self, sources: slice) -> float | None:
        """That of `mean`."""
        shares = np.zeros(self._sums.shape[2])
        shares[sources] = 1 / len(shares[sources])
        return self.ci95(shares)

    def weighted_mean(self, weights: Floats) -> float | None:
        """The weights sum to 1."""
        counted = float(self.counted @ weights) if self._has_gaps else self.slots
        return float(self._sums[0].sum(axis=0) @ weights) / counted if counted else None

    def ci95(self, weights: Floats) -> float | None:
        """By batch means: 20 consecutive batches are long enough to be nearly independent.

        With gaps the mean is a ratio of two sums, and the batches are those of its linear part.
        """
        whole, gaps = self._sums[:, : self.slots // self.width] / self.width @ weights
        if gaps.any():
            counted = np.maximum(1 - gaps, 0)
            if counted.sum() < 1e-9:
                return None
            whole = (whole - counted * whole.sum() / counted.sum()) / counted.mean()
        return half_width(_batch_means(whole) if len(whole) > BATCHES else whole)
