"""Distributions of measured times, in flat memory."""

import math
from collections import Counter

_STEPS = 256


class Timing:
    """Keeps times in buckets 0.3% wide."""

    def __init__(self) -> None:
        self._buckets: Counter[int] = Counter()
        self._sum = 0.0
        self._max = 0.0

    def add(self, time: float) -> None:
        doublings = math.log2(max(time, 1e-9))
        self._buckets[round(doublings * _STEPS)] += 1
        self._sum += time
        self._max = max(self._max, time)

    def figures(self, unit: float) -> dict[str, float] | None:
        """Give the mean, median, 99th percentile and maximum, each multiplied by `unit`."""
        count = self._buckets.total()
        if not count:
            return None
        metrics = {"mean": self._sum / count}
        below = 0
        for bucket in sorted(self._buckets):
            below += self._buckets[bucket]
            for name, level in (("median", 0.5), ("p99", 0.99)):
                if below >= level * count:
                    time = 2 ** (bucket / _STEPS)
                    metrics.setdefault(name, min(time, self._max))
        metrics["max"] = self._max
        return {name: round(value * unit, 4) for name, value in metrics.items()}
