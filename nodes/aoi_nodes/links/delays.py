"""Fixed and random durations, in slots."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

MAX_DELAY = 10_000
"""No single delay is longer than this many slots; random draws are cut off here."""

_GRAIN = 2**20
_RARE = 1e-3

Shape = Literal["fixed", "uniform", "normal", "exponential", "lognormal"]


def on_grid(slots: float) -> float:
    """Round up to a binary fraction, so that sums of times are exact and 0.3 + 0.7 is a whole slot."""
    return math.ceil(slots * _GRAIN - 1e-3) / _GRAIN


@dataclass(frozen=True)
class Delay:
    """A distribution with the given mean. `spread` is half the range if uniform, else the deviation."""

    shape: Shape = "fixed"
    mean: float = 0.0
    spread: float = 0.0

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
        return self.quantile(1 - (1e-6 if self.shape == "uniform" else _RARE))
