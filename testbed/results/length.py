"""How long a run must be for its 95% intervals to hold.

An interval from batch means fails in two ways. If rare, long gaps carry the mean, the mean is skewed, and a
run that misses them looks both low and precise. If ages stay correlated for longer than a batch, the batches
look too much alike. The model tells both, even of gaps that the run never met.
"""

import pickle
from functools import lru_cache

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.theory.closed_forms import AgeLaw, polling_distribution, sensor_rates
from aoi_scheduler.theory.fluctuation import Fluctuation, fluctuation
from testbed.results.bursts import MOST_JOINT_STATES, bursts_of, with_bursts
from testbed.results.closed_form import polls_a_slot
from testbed.results.metrics.quantiles import Histogram
from testbed.results.series import BATCHES
from testbed.results.statistics import Statistics
from testbed.scenario.spec import RunSpec

_SKEWNESS = 0.5
"""The most that a run's mean may have. By Edgeworth's expansion the interval then covers about 91%."""
_BIAS = 0.2
"""The share of the variance that batch means may miss, which costs about as much."""


def slots_needed(spec: RunSpec, statistics: Statistics) -> float:
    """After the warm-up, for both the mean and the weighted AoI."""
    setup = spec.setup
    count = len(spec.sources)
    each = np.maximum(_of_the_model(spec), _of_the_run(statistics[Histogram].deviations))
    together = bool(bursts_of(setup.links))
    return max(
        _needed(each, weights, together) for weights in (np.full(count, 1 / count), setup.model.weights)
    )


def _needed(each: Floats, weights: Floats, together: bool) -> float:
    """`each` is (K, 3). Sources vary independently, unless a bad link makes them all grow old `together`."""
    powers = np.array([2, 3, 2])
    if together:
        variance, skew, memory = (weights @ each ** (1 / powers)) ** powers
    else:
        variance, skew, memory = (weights[:, None] ** powers * each).sum(axis=0)
    if variance < 1e-6:
        return 0.0
    return float(max(skew**2 / variance**3 / _SKEWNESS**2, BATCHES * memory / variance / _BIAS))


def _of_the_run(deviations: Floats) -> Floats:
    """(K, 3) as if the ages were geometric with the spread that they had. That shows what the policy adds."""
    scale = np.where(deviations < 1, 0, deviations)
    return np.stack([2 * scale**3, 24 * scale**5, 2 * scale**4], axis=1)


def _of_the_model(spec: RunSpec) -> Floats:
    """(K, 3). The model of a source that a real camera sees is only a guess, and is left out."""
    setup = spec.true_setup
    model = setup.model
    is_random = setup.policies.keys() == {"random"}
    distribution = polling_distribution(model, setup.settings.distribution) if is_random else None
    known: dict[object, Fluctuation] = {}
    each = np.zeros((len(model.sources), 3))
    for k, source in enumerate(model.sources):
        if source.name in spec.world.real_sources:
            continue
        rates = None if distribution is None else sensor_rates(model, distribution, k) * polls_a_slot(setup)
        key = model.kinds[k], source.start, None if rates is None else rates.tobytes()
        if key not in known:
            known[key] = _fluctuation(pickle.dumps(_law(setup, k, rates)))
        each[k] = np.abs(known[key])
    return each


@lru_cache(maxsize=4)
def _fluctuation(pickled_law: bytes) -> Fluctuation:
    """All runs of one point of a sweep ask about the same laws."""
    law = pickle.loads(pickled_law)
    return fluctuation(law) if law.is_finite else Fluctuation(0, 0, 0)


def _law(setup: Setup, k: int, rates: Floats | None) -> AgeLaw:
    """Under random polling at these `rates`. Without them, as if the best sensor were polled in every slot,
    which leaves just the gaps that no policy can avoid.
    """
    model = setup.model
    sight = setup.model.sources[k].sight
    bursts = [(n, burst) for n, burst in bursts_of(setup.links) if sight[n].any()]
    room = max((MOST_JOINT_STATES // 4 // sight.shape[1]).bit_length() - 1, 1)
    slowest = sorted(bursts, key=lambda pair: pair[1].leave)[:room]
    motion, stationary, factors = with_bursts(model, k, slowest)
    if rates is None:
        success = factors * [sensor.success for sensor in model.sensors]
        refresh = np.array([(row[:, None] * sight).max(axis=0) for row in success])
    else:
        refresh = (factors * rates) @ sight
    return AgeLaw(motion, stationary, np.minimum(refresh, 1).ravel())
