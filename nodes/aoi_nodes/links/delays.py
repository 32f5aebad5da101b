"""Fixed and random durations, in slots."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

MAX_DELAY = 10_000
"""No single delay is longer than this many slots; random draws are cut off here."""

_GRAIN = 2**20
_RARE = 1e-3
_LARGEST_EXPONENT = 100.0

Shape = Literal["fixed", "uniform", "normal", "exponential", "lognormal", "geometric", "pareto", "table"]


def on_grid(slots: float) -> float:
    """Round up to a binary fraction, so that sums of times are exact and 0.3 + 0.7 is a whole slot."""
    return math.ceil(slots * _GRAIN - 1e-3) / _GRAIN


@dataclass(frozen=True)
class Delay:
    """A distribution with the given mean.

    `spread` is half the range if it is uniform, the shape if it is Pareto's, and else the deviation.
    """

    shape: Shape = "fixed"
    mean: float = 0.0
    spread: float = 0.0
    values: tuple[float, ...] = ()  # a table's, in rising order; or the least of Pareto's
    cumulative: tuple[float, ...] = ()  # a table's chance of each value or a lower one

    @property
    def is_fixed(self) -> bool:
        return self.shape == "fixed"

    def quantile(self, u: float) -> float:
        """Give the delay that a uniform draw `u` stands for. A normal delay below 0 becomes 0."""
        if self.is_fixed:
            value = self.mean
        elif self.shape == "uniform":
            value = self.mean + (2 * u - 1) * self.spread
        elif self.shape == "exponential":
            value = -self.mean * math.log1p(-u)
        elif self.shape == "geometric":
            value = 1 + math.floor(math.log1p(-u) / math.log1p(-1 / self.mean))
        elif self.shape == "pareto":
            exponent = min(-math.log1p(-u) / self.spread, _LARGEST_EXPONENT)
            value = self.values[0] * math.exp(exponent)
        elif self.shape == "table":
            value = self.values[bisect_right(self.cumulative, u)]
        else:
            z = NormalDist().inv_cdf(max(u, 1e-300))
            if self.shape == "normal":
                value = self.mean + z * self.spread
            else:
                variance = math.log1p((self.spread / self.mean) ** 2)
                exponent = z * math.sqrt(variance) - variance / 2
                value = self.mean * math.exp(exponent)
        return on_grid(min(max(value, 0.0), MAX_DELAY))

    @property
    def longest(self) -> float:
        """The upper bound, or the 99.9% quantile where there is none."""
        if self.shape == "table":
            return self.limit
        return self.quantile(1 - (1e-6 if self.shape == "uniform" else _RARE))

    @property
    def limit(self) -> float:
        """The longest delay that can be drawn at all."""
        return self.quantile(1 - 2.0**-53)


def pareto(least: float, shape: float) -> Delay:
    """Give the law P(delay > x) = (least / x)^shape. Being cut off at `MAX_DELAY`, it always has a mean."""
    span = math.log(MAX_DELAY / least)
    tail = span if shape == 1 else math.expm1((1 - shape) * span) / (1 - shape)
    return Delay("pareto", least * (1 + tail), shape, values=(least,))
