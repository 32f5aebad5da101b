"""Each sensor's detection scale: the factor on its stated detection probabilities.

A sensor's scale is at one of a few levels ℓ, and it then sees with ℓ p. With σ_k = Σ_s b_k(s) p(s) from the
belief, a result has the likelihood Π ℓ σ_k over the sources seen, times Π (1 − ℓ σ_k) over the others.

Beliefs go by the likeliest level, so a healthy sensor's stay exact. Policies go by the mean level, which
creeps back up while a blind sensor is not polled, so that it is retried.
"""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import (
    COUNTED,
    UNSEEN,
    Content,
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
"""No detection is taken to be surer than this, because the belief may be wrong too."""


class DetectionScales(NamedTuple):
    """The weights of L levels of the detection scale, for each of N sensors."""

    levels: Floats  # (L,)
    recovery: Floats  # (L,)
    jumps: Floats  # (N, L) where a jump lands; never where a chance would pass 1
    weight: Floats  # (N, L)
    found: Floats  # (N, L) the weights without any hope of recovery; this is what reports show
    likeliest: Floats  # (N,) the level that beliefs go by
    mean: Floats  # (N,) the level that policies go by
    chances: Floats  # (K,) scratch for σ
    counts: Floats  # (K + 1,) scratch


def _start(model: Model, polls: int) -> DetectionScales:
    sensors = len(model.sensors)
    sources = len(model.sources)
    best = np.zeros(sensors)
    for k in model.leaders:
        best_by_sensor = model.sources[k].sight.max(axis=1, initial=0)
        best = np.maximum(best, best_by_sensor)
    jumps = (np.outer(best, _LEVELS) < 1.01).astype(float)
    jumps[:, 1] = 4.0
    jumps /= jumps.sum(axis=1, keepdims=True)
    weight = _DOUBT * jumps
    weight[:, 0] += 1 - _DOUBT
    recovery = _RECOVERY * np.maximum(1 - _LEVELS, 0) ** 5
    return DetectionScales(
        levels=_LEVELS.copy(),
        recovery=recovery,
        jumps=jumps,
        weight=weight,
        found=weight.copy(),
        likeliest=np.ones(sensors),
        mean=np.ones(sensors),
        chances=np.zeros(sources),
        counts=np.zeros(sources + 1),
    )


@inner
def _normalise(weight: Floats) -> None:
    scale(weight, 1 / total(weight, len(weight)), len(weight))


@inner
def _chance_of_count(scales: DetectionScales, level: float, count: int) -> float:
    counts = scales.counts
    fill(counts, 0.0, count + 1)
    counts[0] = 1.0
    for k in range(len(scales.chances)):
        seen = min(level * scales.chances[k], _SURE)
        for n in range(count, 0, -1):
            counts[n] = (1 - seen) * counts[n] + seen * counts[n - 1]
        counts[0] *= 1 - seen
    return float(counts[count])


@inner
def take_detections(
    scales: DetectionScales, tables: Tables, stated: Floats, belief: Belief, entry: Entry, content: Content
) -> None:
    """Weigh the levels by a result that the belief has not yet taken in. `stated` is (E,) the model's p."""
    action = entry.action
    sources = len(scales.chances)
    sensor = tables.sensor[action]
    weight = scales.weight[sensor]
    found = scales.found[sensor]
    levels = scales.levels
    for k in range(sources):
        begin, end = views(tables, k, action)
        chance = 1e-6 if end > begin else 0.0
        for view in range(begin, end):
            s = tables.state[view]
            chance += belief.moments[k, 0, s] * stated[view]
        scales.chances[k] = chance

    if entry.status == COUNTED:
        count = min(entry.count, sources)
        for i in range(len(levels)):
            chance = _chance_of_count(scales, levels[i], count) + 1e-200
            weight[i] *= chance
            found[i] *= chance
    else:
        for k in range(sources):
            level_count = len(levels) if scales.chances[k] > 0 else 0
            for i in range(level_count):
                seen = min(levels[i] * scales.chances[k], _SURE)
                chance = 1 - seen if content[k] == UNSEEN else seen
                weight[i] *= chance
                found[i] *= chance
            if k % 16 == 15:  # Or many sources would make the weights underflow.
                _normalise(weight)
                _normalise(found)
    _normalise(weight)
    _normalise(found)
    for i in range(len(levels)):
        found[i] += _HAZARD * (scales.jumps[sensor, i] - found[i])

    best = 0
    for i in range(len(levels)):
        if weight[i] > weight[best]:
            best = i
    if levels[best] != scales.likeliest[sensor]:
        scales.likeliest[sensor] = levels[best]
        write_chances(scales, tables, stated, sensor)


@inner
def write_chances(scales: DetectionScales, tables: Tables, stated: Floats, sensor: int) -> None:
    """Put a sensor's likeliest level into the tables."""
    level = scales.likeliest[sensor]
    for kind in range(len(tables.first_view)):
        begin = tables.first_view[kind, tables.first_mode[sensor]]
        end = tables.first_view[kind, tables.first_mode[sensor + 1]]
        for view in range(begin, end):
            ceiling = max(stated[view], 0.99)
            tables.chance[view] = min(stated[view] * level, ceiling)


@inner
def let_scales_drift(scales: DetectionScales) -> None:
    """Let one slot pass, in which each sensor may jump to another level, or recover."""
    for sensor in range(len(scales.mean)):
        weight = scales.weight[sensor]
        recovered = 0.0
        mean = 0.0
        for i in range(len(weight)):
            recovering = weight[i] * scales.recovery[i]
            recovered += recovering
            jumping = _HAZARD * (scales.jumps[sensor, i] - weight[i])
            weight[i] += jumping - recovering
            mean += weight[i] * scales.levels[i]
        weight[0] += recovered
        scales.mean[sensor] = mean + recovered


def needs_results(model: Model, observe: str) -> str | None:
    """Give the unsupported reason of an estimator that reads results, if `observe` hides them."""
    if observe == "none":
        return "under observe: none no result is ever read; learn only links, or observe more"
    return None


ESTIMATOR = Estimator(
    takes="Whom it held, against whom the belief expected.",
    changes="A factor on each sensor's chances of seeing.",
    start=_start,
    unsupported_reason=needs_results,
)
