"""`max-age`: poll the sensor that is most likely to see the oldest source.

    score(a) = E[Δ_k] q_a Σ_s p(a, k, s) P(s_k = s),  where k has the highest E[Δ_k]

It ignores the sources' weights. If several sources are the oldest, any of them will do. One that no free
sensor could see now is passed over.
"""

from aoi_scheduler.beliefs.tables import views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import TIE, fill, total
from aoi_scheduler.policies.definition import Definition, Needs, Rule
from aoi_scheduler.policies.workspace import Workspace, best_action, has_unequal_lags

_TIE_BREAKER = 1e-5
_LEAST_AGE = 1e-3


@inlined
def _extra_lag(work: Workspace, k: int, now: int) -> int:
    """Say how much later the predicted slot is than the first in which any sensor could see source k.

    Without this, a source would always be oldest for the sensor that is farthest away.
    """
    lag = int(work.predicted.counters.slot - now)
    shortest = lag
    tables = work.tables
    for action in range(tables.watchers[k, 0], tables.watchers[k, 1]):
        begin, end = views(tables, k, action)
        if end > begin:
            sensor = tables.sensor[action]
            shortest = min(shortest, work.lags.of_sensor[sensor])
    return lag - shortest


@inner
def _see_the_oldest(work: Workspace, parameters: int, now: int) -> int:
    tables = work.tables
    moments = work.predicted.moments
    scores = work.scores
    fill(scores, 0.0, len(scores))
    highest_age = 0.0
    for k in range(len(tables.size)):
        age = total(moments[k, 1], tables.size[k])
        if has_unequal_lags(work):
            age = max(age - _extra_lag(work, k, now), _LEAST_AGE)
        if age < highest_age * (1 - TIE):
            continue
        for action in range(tables.watchers[k, 0], tables.watchers[k, 1]):
            begin, end = views(tables, k, action)
            seen = 0.0
            for view in range(begin, end):
                s = tables.state[view]
                seen += tables.chance[view] * moments[k, 0, s]
            is_barred = work.barred[-1] != 0 and work.barred[action] != 0
            if seen == 0 or is_barred:
                continue
            if age > highest_age * (1 + TIE):
                highest_age = age
                fill(scores, 0.0, len(scores))
            score = age * tables.success[action] * seen
            if has_unequal_lags(work):  # The age must also come first among the winners of each lag.
                score = age + _TIE_BREAKER * score
            scores[action] = max(scores[action], score)
    return best_action(work, now)


MAX_AGE = Definition(
    "max-age",
    Needs("belief", moments=2),
    lambda task: Rule(_see_the_oldest, parameters=0),
    rule="The sensor most likely to see the source with the highest expected age.",
    use="As the greedy baseline. It ignores weights, and keeps looking for a source that hides.",
)
