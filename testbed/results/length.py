"""How long a run must be for its 95% intervals to hold.

An interval from batch means fails in two ways. If rare, long gaps carry the mean, the mean is skewed, and a
run that misses them looks both low and precise. If ages stay correlated for longer than a batch, the batches
look too much alike. The model tells both, even of gaps that the run never met. It does not know how
long a queue remembers, so under load that is measured in the run.
"""

import math
import pickle
from functools import lru_cache

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.theory.closed_forms import AgeLaw, mode_rates, polling_distribution
from aoi_scheduler.theory.fluctuation import Fluctuation, fluctuation
from testbed.results.bursts import MOST_JOINT_STATES, bursts_of, with_bursts
from testbed.results.closed_form import polls_a_slot
from testbed.results.metrics.means import Ages
from testbed.results.metrics.quantiles import Histogram
from testbed.results.series import BATCHES, Series
from testbed.results.statistics import Statistics
from testbed.results.under_load.offered import offered_loads
from testbed.scenario.spec import RunSpec

_SKEWNESS = 0.5
"""The most that a run's mean may have. By Edgeworth's expansion the interval then covers about 91%."""
_BIAS = 0.2
"""The share of the variance that batch means may miss, which costs about as much."""


def slots_needed(spec: RunSpec, statistics: Statistics) -> float:
    """The slots after the warm-up that the intervals of both the mean and the weighted AoI need.

    Where servers have work, that includes the usable AoI. No run is long enough if an age grows without end.
    """
    setup = spec.setup
    histogram = statistics[Histogram]
    deviations = histogram.deviations
    if setup.has_work:
        deviations = np.maximum(deviations, histogram.usable.deviations)
    each = np.maximum(_of_the_model(spec), _of_the_run(deviations, deviations))
    cases = [(each, bool(bursts_of(setup.links)))]
    if setup.load:
        if any(load.ages_grow for load in offered_loads(spec.true_setup)):
            return math.inf
        ages = statistics[Ages]
        cases.append((_of_backlogs(ages.series, histogram), True))
        cases.append((_of_backlogs(ages.usable, histogram.usable), True))
    evenly = np.full(len(spec.sources), 1 / len(spec.sources))
    all_weights = (evenly, setup.model.weights)
    return max(_needed(each, weights, together) for each, together in cases for weights in all_weights)


def _needed(each: Floats, weights: Floats, together: bool) -> float:
    """The slots that a weighted mean needs: max(skew² / variance³ / _SKEWNESS², B memory / variance / _BIAS).

    B is the number of batches, and `each` (K, 3) holds each source's variance, skew and memory. Sources vary
    independently, unless a bad link or a backlog makes them all grow old `together`.
    """
    powers = np.array([2, 3, 2])
    if together:
        roots = each ** (1 / powers)
        variance, skew, memory = (weights @ roots) ** powers
    else:
        weighted = weights[:, None] ** powers * each
        variance, skew, memory = weighted.sum(axis=0)
    if variance < 1e-6:
        return 0.0
    for_skewness = skew**2 / variance**3 / _SKEWNESS**2
    for_bias = BATCHES * memory / variance / _BIAS
    return float(max(for_skewness, for_bias))


def _of_the_run(deviations: Floats, times: Floats) -> Floats:
    """(K, 3) the fluctuation of geometric ages with the run's spread, which shows what the policy adds.

    They stay correlated for `times` slots. Without a queue, that is as long as they spread.
    """
    scale = np.where(deviations < 1, 0, deviations)
    variance = 2 * scale**2 * times
    skew = 24 * scale**3 * times**2
    memory = 2 * scale**2 * times**2
    return np.stack([variance, skew, memory], axis=1)


def _of_backlogs(series: Series, histogram: Histogram) -> Floats:
    """(K, 3) the fluctuation of ages that stay correlated for longer than their deviation s explains.

    The batches show the correlation time T, as Var(mean) = 2 s² T / n. What exceeds 2 s is a backlog's.
    """
    deviations = histogram.deviations
    errors = [(series.interval(slice(k, k + 1)) or 0.0) / 2 for k in range(len(deviations))]
    times = series.counted * np.square(errors) / (2 * np.maximum(deviations, 1) ** 2)
    return _of_the_run(deviations, np.maximum(times - 2 * deviations, 0))


def _of_the_model(spec: RunSpec) -> Floats:
    """(K, 3) each source's fluctuation by the model, but for those that a real camera sees.

    Their model is only a guess, so they are left out.
    """
    setup = spec.true_setup
    model = setup.model
    is_random = setup.policies.keys() == {"random"} and not setup.is_pushed
    distribution = polling_distribution(model, setup.settings.distribution) if is_random else None
    known: dict[object, Fluctuation] = {}
    each = np.zeros((len(model.sources), 3))
    for k, source in enumerate(model.sources):
        if source.name in spec.world.real_sources:
            continue
        rates = None
        if distribution is not None:
            rates = mode_rates(model, distribution, k) * polls_a_slot(setup)
        rates_key = None if rates is None else rates.tobytes()
        key = (model.kinds[k], source.start, rates_key)
        if key not in known:
            law = _law(setup, k, rates)
            known[key] = _fluctuation(pickle.dumps(law))
        each[k] = np.abs(known[key])
    return each


@lru_cache(maxsize=4)
def _fluctuation(pickled_law: bytes) -> Fluctuation:
    """Work out a law's fluctuation once, since all runs of one point of a sweep ask about the same laws."""
    law = pickle.loads(pickled_law)
    return fluctuation(law) if law.is_finite else Fluctuation(0, 0, 0)


def _law(setup: Setup, k: int, rates: Floats | None) -> AgeLaw:
    """Give the age law of source k under random polling at these `rates`.

    Without them it is as if the best sensor were polled in every slot, which leaves just the gaps that no
    policy can avoid.
    """
    model = setup.model
    detection = model.sources[k].detection  # (M, S) the detection probabilities
    bursts = [burst for burst in bursts_of(setup.links) if model.in_sight[burst.sensor, k]]
    bursts.sort(key=lambda burst: burst.chain.leave)  # The slowest matter most.
    most_burst_states = MOST_JOINT_STATES // 4 // detection.shape[1]
    most_bursts = max(most_burst_states.bit_length() - 1, 1)
    joint = with_bursts(model, k, bursts[:most_bursts])
    if rates is None:
        success = joint.factors * [model.sensors[n].success for n in model.mode_sensors]
        by_mode = success[:, :, None] * detection
        refresh = by_mode.max(axis=1)
    else:
        refresh = (joint.factors * rates) @ detection
    return AgeLaw(joint.motion, joint.stationary, np.minimum(refresh, 1).ravel())
