"""Bayes' rule: how one measurement changes the belief.

A measurement splits a source's belief b into the part that it saw, b(s) p(s), and the part that it did not,
b(s) (1 − p(s)). Every observation multiplies the first by a number `hit` and the second by a number `miss`,
and sets the age of the first to 0:

    observation         hit             miss
    the source seen     1 / P(seen)     0
    not seen            0               1 / P(not seen)
    content unknown     1               1
    a count n           P(the others give n − 1) / P(n)     P(the others give n) / P(n)
"""

from aoi_scheduler.arrays import Floats
from aoi_scheduler.beliefs.age_distribution import age_row_of
from aoi_scheduler.beliefs.belief import (
    UNKNOWN,
    Belief,
    is_present,
    keep_all_moments,
    kept_moments,
)
from aoi_scheduler.beliefs.evidence import (
    PENDING,
    UNSEEN,
    Content,
    Entry,
)
from aoi_scheduler.beliefs.tables import Tables, views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import assume_non_negative, copy_to, fill, scale, total

_ZERO = 1e-280
"""An observation with a smaller chance is impossible."""
_DOUBT = 1e-3
"""The share of the belief that is spread over all states after an impossible observation."""


@inlined
def delivery_chance(tables: Tables, entry: Entry) -> float:
    """Give the chance that a log entry's measurement was delivered: q while that is open, else 1."""
    return float(tables.success[entry.action]) if entry.status == PENDING else 1.0


@inner
def _reweigh_all_states(
    moments: Floats, kept: int, chances: Floats, delivery: float, hit: float, miss: float
) -> None:
    """Do the arithmetic of `reweigh` for a sensor that sees every state, in loops that vectorise."""
    where = moments[0]
    for s in range(len(chances)):
        p = delivery * chances[s]
        unseen_part = where[s] * (1 - p) * miss
        seen_part = where[s] * p * hit
        where[s] = unseen_part + seen_part
    for j in range(1, kept):
        moment = moments[j]
        for s in range(len(chances)):
            p = delivery * chances[s]
            moment[s] = moment[s] * (1 - p) * miss


@inlined
def reweigh(
    tables: Tables, belief: Belief, k: int, action: int, delivery: float, hit: float, miss: float
) -> None:
    """Apply `hit` and `miss` for a measurement that sees source k with the chance `delivery` · p(s)."""
    begin, end = views(tables, k, action)
    size = assume_non_negative(tables.size[k])
    moments = belief.moments[k]
    age_rows = belief.age_rows[k]
    may_be_seen = hit > 0 and end > begin
    has_age_rows = len(age_rows) > 0
    if may_be_seen and miss > 0 and belief.age[k] != UNKNOWN:
        keep_all_moments(belief, k, size)
    elif miss == 0:
        belief.age[k] = 0
        belief.age_row_count[k] = 0
    kept = kept_moments(belief, k)
    fresh = -1
    if has_age_rows and may_be_seen:
        fresh = age_row_of(belief, k, size, belief.counters.slot)

    if end - begin == size > 8 and not has_age_rows:
        _reweigh_all_states(moments, kept, tables.chance[begin:end], delivery, hit, miss)
        return
    seen_part = tables.scratch
    for view in range(begin, end):
        s = tables.state[view]
        p = delivery * tables.chance[view]
        if may_be_seen:
            seen_part[s] = moments[0, s] * p * hit
        moments[0, s] *= 1 - p
        for j in range(1, kept):
            moments[j, s] *= 1 - p
        for c in range(belief.age_row_count[k]):
            age_rows[c, s] *= 1 - p
    if miss != 1.0:
        scale(moments[0], miss, size)
        for j in range(1, kept):
            scale(moments[j], miss, size)
        for c in range(belief.age_row_count[k]):
            scale(age_rows[c], miss, size)
    if not may_be_seen:
        return
    # The seen part has age 0, so it adds to no higher moment.
    for view in range(begin, end):
        s = tables.state[view]
        moments[0, s] += seen_part[s]
        if fresh >= 0:
            age_rows[fresh, s] += seen_part[s]


@inlined
def _chances(tables: Tables, belief: Belief, k: int, action: int) -> tuple[float, float]:
    """Give the chances that the action sees source k and that it does not."""
    begin, end = views(tables, k, action)
    if begin == end or not is_present(belief, k, belief.counters.slot):
        return 0.0, 1.0
    where = belief.moments[k, 0]
    size = assume_non_negative(tables.size[k])
    seen = 0.0
    for view in range(begin, end):
        seen += where[tables.state[view]] * tables.chance[view]
    if seen < 0.5:
        return seen, total(where, size) - seen
    # A difference would turn an impossible miss into rounding noise.
    unseen_part = tables.scratch
    copy_to(unseen_part, where, size)
    for view in range(begin, end):
        unseen_part[tables.state[view]] *= 1 - tables.chance[view]
    return seen, total(unseen_part, size)


@inner
def _doubt(belief: Belief, k: int, size: int) -> None:
    """Spread a share of source k's belief over all states, since it might be anywhere, whatever its age."""
    kept = kept_moments(belief, k)
    moments = belief.moments[k]
    age_rows = belief.age_rows[k]
    for j in range(kept + belief.age_row_count[k]):
        vector = moments[j] if j < kept else age_rows[j - kept]
        spread = _DOUBT * total(vector, size) / size
        for s in range(size):
            vector[s] = (1 - _DOUBT) * vector[s] + spread


@inner
def _mark_seen(belief: Belief, k: int, size: int, state: int) -> None:
    """Note that source k has just been seen: in `state`, or if that is negative, where the belief has it."""
    where = belief.moments[k, 0]
    belief.age[k] = 0
    if state >= 0:
        fill(where, 0.0, size)
        where[state] = 1.0
    if belief.age_rows.shape[1] > 0:
        belief.age_row_count[k] = 1
        belief.last_seen[k, 0] = belief.counters.slot
        copy_to(belief.age_rows[k, 0], where, size)


@inner
def _chance_after_doubt(tables: Tables, belief: Belief, k: int, action: int, is_seen: bool) -> float:
    """Doubt a belief that rules out what was observed, and give the observation's chance after that."""
    _doubt(belief, k, assume_non_negative(tables.size[k]))
    seen, unseen = _chances(tables, belief, k, action)
    return seen if is_seen else unseen


@inner
def take_names(tables: Tables, belief: Belief, action: int, content: Content) -> None:
    """Take in which sources were seen. What the model rules out is believed all the same, and counted."""
    for k in range(len(tables.size)):
        found = content[k]
        is_seen = found != UNSEEN
        seen, unseen = _chances(tables, belief, k, action)
        chance = seen if is_seen else unseen
        is_possible = chance > _ZERO
        if not is_possible:
            chance = _chance_after_doubt(tables, belief, k, action, is_seen)
        if chance > _ZERO:
            if is_seen:
                reweigh(tables, belief, k, action, 1.0, 1 / chance, 0.0)
            else:
                reweigh(tables, belief, k, action, 1.0, 0.0, 1 / chance)
        if found >= 0 and belief.moments[k, 0, found] <= 0:
            is_possible = False
        if is_seen:
            _mark_seen(belief, k, assume_non_negative(tables.size[k]), found)
        if not is_possible:
            belief.counters.impossible += 1


@inner
def _count_weights(tables: Tables, belief: Belief, action: int, count: int) -> bool:
    """Put each source's `hit` and `miss` in the last two rows of the scratch, if the count is possible."""
    sources = len(tables.size)
    if count > sources:
        return False
    later = belief.scratch  # later[k, n] = P(n of the sources from k on are seen)
    hits = belief.scratch[sources + 1]
    misses = belief.scratch[sources + 2]
    fill(later[sources], 0.0, count + 1)
    later[sources, 0] = 1.0
    for k in range(sources - 1, -1, -1):
        seen, unseen = _chances(tables, belief, k, action)
        hits[k] = seen
        misses[k] = unseen
        after = later[k + 1]
        for n in range(count + 1):
            with_k = seen * after[n - 1] if n else 0.0
            later[k, n] = unseen * after[n] + with_k
    chance = later[0, count]
    if chance <= _ZERO:
        return False

    earlier = belief.scratch[0]  # earlier[n] = P(n of the sources before k are seen)
    fill(earlier, 0.0, count + 1)
    earlier[0] = 1.0
    for k in range(sources):
        seen = hits[k]
        unseen = misses[k]
        after = later[k + 1]
        hit = 0.0
        miss = 0.0
        for n in range(count, -1, -1):
            miss += earlier[n] * after[count - n]
            if n < count:
                hit += earlier[n] * after[count - n - 1]
            with_k = seen * earlier[n - 1] if n else 0.0
            earlier[n] = unseen * earlier[n] + with_k
        hits[k] = hit / chance
        misses[k] = miss / chance
    return True


@inner
def take_count(tables: Tables, belief: Belief, action: int, count: int) -> None:
    """Take in how many sources were seen: replace each source's distribution by its marginal given that."""
    sources = len(tables.size)
    is_possible = False
    for attempt in range(2):
        is_possible = _count_weights(tables, belief, action, count)
        if is_possible or attempt:
            break
        belief.counters.impossible += 1
        for k in range(sources):
            _doubt(belief, k, assume_non_negative(tables.size[k]))
    hits = belief.scratch[sources + 1]
    misses = belief.scratch[sources + 2]
    for k in range(sources):
        if not is_possible:
            hits[k] = misses[k] = 1.0
        reweigh(tables, belief, k, action, 1.0, hits[k], misses[k])
