"""Random delays: the compiled twin of `aoi_nodes.links.delays.Delay.quantile`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import uniform
from aoi_scheduler.kernels.records import new_records, record

SHAPES = ("uniform", "normal", "exponential", "lognormal", "geometric", "pareto", "table")
_UNIFORM, _NORMAL, _EXPONENTIAL, _LOGNORMAL, _GEOMETRIC, _PARETO, _TABLE = range(len(SHAPES))

FIXED = 0
"""In place of the number of a law."""

_GRAIN = 2.0**20
_MAX_DELAY = 10_000.0
_LARGEST_EXPONENT = 100.0


@record
class Law:
    """A distribution, whose fields are those of `Delay`."""

    shape: int
    mean: float
    spread: float
    first_value: int  # where its values begin in `Laws`
    end_of_values: int


class Laws(NamedTuple):
    """All distributions of a run. That with the number FIXED is not used."""

    laws: Sequence[Law]
    values: Floats
    cumulative: Floats


def no_laws() -> Laws:
    """Give the laws of a run in which no delay is random."""
    return Laws(new_records(Law, 1), np.zeros(0), np.zeros(0))


@inlined
def _normal_quantile(u: float) -> float:
    """Start from Hastings's rough formula, and take two steps of Halley's method on the error function."""
    tail = max(min(u, 1 - u), 1e-300)
    t = math.sqrt(-2 * math.log(tail))
    z = (2.30753 + 0.27061 * t) / (1 + 0.99229 * t + 0.04481 * t * t) - t
    for _ in range(2):
        error = math.erfc(-z / math.sqrt(2)) / 2 - tail
        step = error * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z -= step / (1 + z * step / 2)
    return z if u < 0.5 else -z


@inlined
def _table_quantile(laws: Laws, law: Law, u: float) -> float:
    low = law.first_value
    high = law.end_of_values - 1
    while low < high:
        middle = (low + high) // 2
        if u < laws.cumulative[middle]:
            high = middle
        else:
            low = middle + 1
    return float(laws.values[low])


@inner
def _quantile(laws: Laws, number: int, u: float) -> float:
    """Give the delay that a uniform draw `u` stands for, rounded up to the grid of times."""
    law = laws.laws[number]
    mean = law.mean
    spread = law.spread
    if law.shape == _UNIFORM:
        delay = mean + (2 * u - 1) * spread
    elif law.shape == _NORMAL:
        delay = mean + _normal_quantile(u) * spread
    elif law.shape == _EXPONENTIAL:
        delay = -mean * math.log1p(-u)
    elif law.shape == _GEOMETRIC:
        delay = 1.0 + math.floor(math.log1p(-u) / math.log1p(-1 / mean))
    elif law.shape == _PARETO:
        exponent = min(-math.log1p(-u) / spread, _LARGEST_EXPONENT)
        delay = laws.values[law.first_value] * math.exp(exponent)
    elif law.shape == _TABLE:
        delay = _table_quantile(laws, law, u)
    else:
        variance = math.log1p((spread / mean) ** 2)
        delay = mean * math.exp(_normal_quantile(u) * math.sqrt(variance) - variance / 2)
    delay = min(max(delay, 0.0), _MAX_DELAY)
    return math.ceil(delay * _GRAIN - 1e-3) / _GRAIN


@inlined
def draw_delay(laws: Laws, law: int, fixed: float, key: int, slot: int) -> float:
    """Give a slot's delay from the stream with this key; or the `fixed` one, if the law is FIXED."""
    if law == FIXED:
        return fixed
    return _quantile(laws, law, uniform(key, slot))
