"""How much of its stated chances each sensor still has.

A sensor is at one of a few levels ℓ, and then sees with ℓ p. With σ_k = Σ_s b_k(s) p(s) from the belief, a
result has the likelihood Π ℓ σ_k over the sources seen, times Π (1 − ℓ σ_k) over the others.

Beliefs go by the likeliest level, so a healthy sensor's stay exact. Policies go by the mean level, which
creeps back up while a blind sensor is not polled, so that it is retried.
"""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import (
    COUNTED,
    UNSEEN,
    Entry,
)
from aoi_scheduler.beliefs.tables import Tables, views
from aoi_scheduler.kernels.decorators import inner
from aoi_scheduler.kernels.numerics import fill, scale, total
from aoi_scheduler.learning.estimator import Estimator
from aoi_scheduler.model import Model

_LEVELS = np.array([1.0, 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.62, 0.75, 0.87, 1.12, 1.25, 1.6, 2.0, 3.0, 4.5])
"""The stated one is first. Those above it are for a model that states too little."""
_HAZARD = 1e-6
"""The chance in each slot of a jump to any other level. With more, bad luck makes healthy sensors suspect."""
_RECOVERY = 2e-3
"""The chance in each slot that a blind sensor recovers. It is less for a level that is harder to tell from 1.
"""
_DOUBT = 1e-4
"""The chance at the start that a sensor is not as stated."""
_SURE = 0.95
"""No sighting is taken to be surer than this, because the belief may be wrong too."""


class DetectionScales(NamedTuple):
    """N sensors and L levels."""

    levels: Floats  # (L,)
    recovery: Floats  # (L,)
    jumps: Floats  # (N, L) where a jump lands; never where a chance would pass 1
    weight: Floats  # (N, L)
    found: Floats  # (N, L) likewise, but with no hope of recovery; this is what reports show
    likeliest: Floats  # (N,) the level that beliefs go by
    mean: Floats  # (N,) the level that policies go by
    chances: Floats  # (K,) scratch for σ
    counts: Floats  # (K + 1,) scratch


def _start(model: Model, polls: int) -> DetectionScales:
    sensors = len(model.sensors)
    sources = len(model.sources)
    best = np.zeros(sensors)
    for k in model.leaders:
        best = np.maximum(best, model.sources[k].sight.max(axis=1, initial=0))
    jumps = (np.outer(best, _LEVELS) < 1.01).astype(float)
    jumps[:, 1] = 4.0
    jumps /= jumps.sum(axis=1, keepdims=True)
    weight = _DOUBT * jumps
    weight[:, 0] += 1 - _DOUBT
    recovery = _RECOVERY * np.maximum(1 - _LEVELS, 0) ** 5
    scratch = np.zeros(sources), np.zeros(sources + 1)
    return DetectionScales(
        _LEVELS.copy(), recovery, jumps, weight, weight.copy(), np.ones(sensors), np.ones(sensors), *scratch
    )


@inner
def _normalise(weight: Floats) -> None:
    scale(weight, 1 / total(weight, len(weight)), len(weight))


@inner
def _chance_of_count(sight: DetectionScales, level: float, count: int) -> float:
    counts = sight.counts
    fill(counts, 0.0, count + 1)
    counts[0] = 1.0
    for k in range(len(sight.chances)):
        seen = min(level * sight.chances[k], _SURE)
        for n in range(count, 0, -1):
            counts[n] = (1 - seen) * counts[n] + seen * counts[n - 1]
        counts[0] *= 1 - seen
    return float(counts[count])


@inner
def take_sightings(
    sight: DetectionScales, tables: Tables, stated: Floats, belief: Belief, entry: Entry, content: Ints
) -> None:
    """Weigh the levels by a result that the belief has not yet taken in. `stated` is (E,) the model's p."""
    action = entry.action
    sources = len(sight.chances)
    sensor = tables.sensor[action]
    weight = sight.weight[sensor]
    found = sight.found[sensor]
    levels = sight.levels
    for k in range(sources):
        begin, end = views(tables, k, action)
        chance = 1e-6 if end > begin else 0.0
        for view in range(begin, end):
            chance += belief.moments[k, 0, tables.state[view]] * stated[view]
        sight.chances[k] = chance

    if entry.status == COUNTED:
        for i in range(len(levels)):
            chance = _chance_of_count(sight, levels[i], min(entry.count, sources)) + 1e-200
            weight[i] *= chance
            found[i] *= chance
    else:
        for k in range(sources):
            for i in range(len(levels) if sight.chances[k] > 0 else 0):
                seen = min(levels[i] * sight.chances[k], _SURE)
                chance = 1 - seen if content[k] == UNSEEN else seen
                weight[i] *= chance
                found[i] *= chance
            if k % 16 == 15:  # Or many sources would make the weights underflow.
                _normalise(weight)
                _normalise(found)
    _normalise(weight)
    _normalise(found)
    for i in range(len(levels)):
        found[i] += _HAZARD * (sight.jumps[sensor, i] - found[i])

    best = 0
    for i in range(len(levels)):
        if weight[i] > weight[best]:
            best = i
    if levels[best] != sight.likeliest[sensor]:
        sight.likeliest[sensor] = levels[best]
        write_chances(sight, tables, stated, sensor)


@inner
def write_chances(sight: DetectionScales, tables: Tables, stated: Floats, sensor: int) -> None:
    """Put a sensor's likeliest level into the tables."""
    for kind in range(len(tables.first_view)):
        for view in range(tables.first_view[kind, sensor], tables.first_view[kind, sensor + 1]):
            tables.chance[view] = min(stated[view] * sight.likeliest[sensor], max(stated[view], 0.99))


@inner
def let_scales_drift(sight: DetectionScales) -> None:
    """One slot passes."""
    for sensor in range(len(sight.mean)):
        weight = sight.weight[sensor]
        recovered = 0.0
        mean = 0.0
        for i in range(len(weight)):
            recovering = weight[i] * sight.recovery[i]
            recovered += recovering
            weight[i] += _HAZARD * (sight.jumps[sensor, i] - weight[i]) - recovering
            mean += weight[i] * sight.levels[i]
        weight[0] += recovered
        sight.mean[sensor] = mean + recovered


def needs_results(model: Model, observe: str) -> str | None:
    if observe == "none":
        return "under observe: none no result is ever read; learn only links, or observe more"
    return None


ESTIMATOR = Estimator(
    takes="Whom it held, against whom the belief expected.",
    changes="A factor on each sensor's chances of seeing.",
    start=_start,
    unsupported_reason=needs_results,
)
