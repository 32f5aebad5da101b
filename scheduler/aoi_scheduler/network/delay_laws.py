"""Random delays: the compiled twin of `aoi_nodes.links.delays.Delay.quantile`."""

import math

from aoi_scheduler.kernels.decorators import inlined, inner

SHAPES = ("fixed", "uniform", "normal", "exponential", "lognormal")
FIXED = SHAPES.index("fixed")
_UNIFORM = SHAPES.index("uniform")
_NORMAL = SHAPES.index("normal")
_EXPONENTIAL = SHAPES.index("exponential")

_GRAIN = 2.0**20
_MAX_DELAY = 10_000.0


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


@inner
def random_delay(shape: int, mean: float, spread: float, u: float) -> float:
    """Give the delay that a uniform draw `u` stands for, rounded up to the grid of times."""
    if shape == _UNIFORM:
        delay = mean + (2 * u - 1) * spread
    elif shape == _NORMAL:
        delay = mean + _normal_quantile(u) * spread
    elif shape == _EXPONENTIAL:
        delay = -mean * math.log1p(-u)
    else:
        variance = math.log1p((spread / mean) ** 2)
        delay = mean * math.exp(_normal_quantile(u) * math.sqrt(variance) - variance / 2)
    delay = min(max(delay, 0.0), _MAX_DELAY)
    return math.ceil(delay * _GRAIN - 1e-3) / _GRAIN
