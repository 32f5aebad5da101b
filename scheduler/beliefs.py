"""Each source's distribution over (state, age), and how evidence and time change it.

A belief holds the moments E[Δ^j; s] for j = 0, 1 and perhaps 2. They are exact under every update here, and
they are all that an index policy needs. Policies that need the distribution itself also carry *cohorts*: a
cohort is P(s, last seen in slot u) for one u. Cohorts that cannot matter are dropped, and their mass lives
on in the moments alone, so memory stays flat. While a source's age is known, its higher moments follow from
the zeroth, and are not kept.

Every observation multiplies the part that was seen, p(s), by a number `hit` and the part that was not,
1 - p(s), by a number `miss`, and sets the age of the first part to 0.
"""

from typing import NamedTuple

import numpy as np

from scheduler.chains import Floats, Ints
from scheduler.compiled import TIE, aligned_zeros, inlined, inner, kernel, total
from scheduler.evidence import ACTION, AWAITED, CONTENT, COUNTED, EMPTY, NAMED, PENDING, STATUS, UNSEEN
from scheduler.tables import Tables, entries, move

SLOT, IMPOSSIBLE = 0, 1
UNKNOWN = -1

# NumPy integers, because Numba would compile `advance` anew for each literal.
SETTLE, FORECAST = np.int64(0), np.int64(1)

_NEGLIGIBLE = 1e-12
_ZERO = 1e-280
_DOUBT = 1e-3


class Belief(NamedTuple):
    moments: Floats  # (K, 2 or 3, S)
    age: Ints  # (K,) or UNKNOWN
    cohorts: Floats  # (K, C, S); C is 0 if no policy needs them
    born: Ints  # (K, C) the slot in which each cohort was last seen
    held: Ints  # (K,) how many cohorts are in use
    tally: Ints  # at SLOT the slot whose start this describes; at IMPOSSIBLE the impossible observations
    max_age: int  # cohorts this old are dropped; 0 keeps those that may become the most likely
    work: Floats  # (K + 3, K + 1) scratch for counts


def new_belief(
    distributions: list[Floats], ages: list[int], slot: int, shape: tuple[int, int, int], max_age: int
) -> Belief:
    """A belief with known ages. `shape` gives the number of moments, of cohorts and of states."""
    count, (order, room, width) = len(ages), shape
    belief = Belief(
        moments=aligned_zeros(count, order, width),
        age=np.array(ages, dtype=np.int64),
        cohorts=aligned_zeros(count, room, width),
        born=np.zeros((count, room), dtype=np.int64),
        held=np.full(count, min(room, 1), dtype=np.int64),
        tally=np.array([slot, 0], dtype=np.int64),
        max_age=max_age,
        work=np.zeros((count + 3, count + 1)),
    )
    for k, (distribution, age) in enumerate(zip(distributions, ages, strict=True)):
        belief.moments[k, 0, : len(distribution)] = distribution
        belief.cohorts[k, :1], belief.born[k, :1] = belief.moments[k, 0], slot - age
    return belief


def state_ages(belief: Belief) -> Floats:
    """(K, S) E[Δ; s]"""
    age = belief.age[:, None]
    return np.where(age == UNKNOWN, belief.moments[:, 1], age * belief.moments[:, 0])


@inlined
def _kept(belief: Belief, k: int) -> int:
    """How many of source k's moments are up to date."""
    return int(belief.moments.shape[1]) if belief.age[k] == UNKNOWN else 1


@inner
def spell_out(belief: Belief, k: int, size: int) -> None:
    """From now on keep all moments of source k."""
    moments, age = belief.moments[k], belief.age[k]
    for j in range(_kept(belief, k), len(moments)):
        for s in range(size):
            moments[j, s] = age * moments[j - 1, s]
    belief.age[k] = UNKNOWN


@inlined
def _copy(source: Floats, target: Floats, size: int) -> None:
    for s in range(size):
        target[s] = source[s]


@inlined
def _scale(vector: Floats, size: int, factor: float) -> None:
    for s in range(size):
        vector[s] *= factor


@kernel
def copy_belief(t: Tables, source: Belief, target: Belief) -> None:
    target.tally[SLOT] = source.tally[SLOT]
    for k in range(len(t.size)):
        target.age[k] = source.age[k]
        for j in range(_kept(source, k)):
            _copy(source.moments[k, j], target.moments[k, j], t.size[k])
        target.held[k] = source.held[k]
        for c in range(source.held[k]):
            target.born[k, c] = source.born[k, c]
            _copy(source.cohorts[k, c], target.cohorts[k, c], t.size[k])


@inner
def _drop(belief: Belief, k: int, c: int, size: int) -> None:
    belief.held[k] -= 1
    belief.born[k, c] = belief.born[k, belief.held[k]]
    _copy(belief.cohorts[k, belief.held[k]], belief.cohorts[k, c], size)


@inner
def newborn(belief: Belief, k: int, size: int, slot: int) -> int:
    """The place of the cohort last seen in `slot`. A new one is empty, and may evict the lightest."""
    c = belief.held[k]
    if c > 0 and belief.born[k, c - 1] == slot:
        return int(c - 1)
    if c == belief.cohorts.shape[1]:
        lightest, least = c - 1, np.inf
        for other in range(c):
            mass = total(belief.cohorts[k, other], size)
            if mass < least:
                lightest, least = other, mass
        _drop(belief, k, lightest, size)
        c -= 1
    belief.held[k], belief.born[k, c] = c + 1, slot
    for s in range(size):
        belief.cohorts[k, c, s] = 0.0
    return int(c)


@inner
def _prune(belief: Belief, k: int, size: int) -> None:
    """Drop cohorts that are too old, negligible, or below the heaviest in every state (and so for ever)."""
    cohorts, champion, most = belief.cohorts[k], -1, 0.0
    for c in range(belief.held[k] - 1, -1, -1):
        if belief.max_age > 0:
            if belief.tally[SLOT] - belief.born[k, c] >= belief.max_age:
                _drop(belief, k, c, size)
        elif belief.held[k] > 1 and total(cohorts[c], size) < _NEGLIGIBLE:
            _drop(belief, k, c, size)
    if belief.max_age > 0 or belief.held[k] < 2:
        return
    for c in range(belief.held[k]):
        mass = total(cohorts[c], size)
        if mass > most:
            champion, most = c, mass
    for c in range(belief.held[k] - 1, -1, -1):
        s = 0
        while s < size and cohorts[c, s] <= cohorts[champion, s] * (1 - 2 * TIE):
            s += 1
        if s == size:
            _drop(belief, k, c, size)
            if champion == belief.held[k]:
                champion = c


@inlined
def _weigh(t: Tables, belief: Belief, k: int, action: int, share: float, hit: float, miss: float) -> None:
    """Apply an observation in which the source is seen with chance `share` · p(s)."""
    begin, end = entries(t, k, action)
    size, moments, cohorts = t.size[k], belief.moments[k], belief.cohorts[k]
    if hit > 0 and miss > 0 and end > begin and belief.age[k] != UNKNOWN:
        spell_out(belief, k, size)
    elif miss == 0:
        belief.age[k] = 0
    kept, tracked = _kept(belief, k), len(cohorts) > 0
    if tracked and miss == 0.0:
        belief.held[k] = 0
    young = newborn(belief, k, size, belief.tally[SLOT]) if tracked and hit > 0 and end > begin else -1
    # The seen part waits in the scratch line while the rest is scaled.
    for i in range(begin, end):
        s, p = t.state[i], share * t.chance[i]
        t.line[s] = moments[0, s] * p * hit
        for j in range(kept):
            moments[j, s] *= 1 - p
        for c in range(belief.held[k]):
            cohorts[c, s] *= 1 - p
    if miss != 1.0:
        for j in range(kept):
            _scale(moments[j], size, miss)
        for c in range(belief.held[k]):
            _scale(cohorts[c], size, miss)
    for i in range(begin, end):
        s = t.state[i]
        moments[0, s] += t.line[s]
        if young >= 0:
            cohorts[young, s] += t.line[s]


@inlined
def _chances(t: Tables, belief: Belief, k: int, action: int) -> tuple[float, float]:
    """The chances that the action sees source k and that it does not."""
    begin, end = entries(t, k, action)
    if begin == end:
        return 0.0, 1.0
    b, size, seen = belief.moments[k, 0], t.size[k], 0.0
    for i in range(begin, end):
        seen += b[t.state[i]] * t.chance[i]
    if seen < 0.5:
        return seen, total(b, size) - seen
    # A difference would turn an impossible miss into rounding noise.
    _copy(b, t.line, size)
    for i in range(begin, end):
        t.line[t.state[i]] *= 1 - t.chance[i]
    return seen, total(t.line, size)


@inner
def _doubt(belief: Belief, k: int, size: int) -> None:
    """Admit that the source might be anywhere, whatever its age."""
    order = _kept(belief, k)
    for j in range(order + belief.held[k]):
        vector = belief.moments[k, j] if j < order else belief.cohorts[k, j - order]
        spread = _DOUBT * total(vector, size) / size
        for s in range(size):
            vector[s] = (1 - _DOUBT) * vector[s] + spread


@inner
def _place(belief: Belief, k: int, size: int, state: int) -> None:
    """Source k has just been seen: in `state`, or if that is negative, wherever the belief has it."""
    moments = belief.moments[k]
    belief.age[k] = 0
    for s in range(size if state >= 0 else 0):
        moments[0, s] = 1.0 if s == state else 0.0
    if belief.cohorts.shape[1] > 0:
        belief.held[k], belief.born[k, 0] = 1, belief.tally[SLOT]
        _copy(moments[0], belief.cohorts[k, 0], size)


@inner
def _take_names(t: Tables, belief: Belief, action: int, content: Ints) -> None:
    """Bayes' rule for each source. What the model rules out is believed all the same, and counted."""
    for k in range(len(t.size)):
        found, possible = content[k], True
        for attempt in range(2):
            seen, unseen = _chances(t, belief, k, action)
            chance = unseen if found == UNSEEN else seen
            if chance > _ZERO:
                hit, miss = (0.0, 1 / chance) if found == UNSEEN else (1 / chance, 0.0)
                _weigh(t, belief, k, action, 1.0, hit, miss)
                break
            possible = False
            if attempt == 0:
                _doubt(belief, k, t.size[k])
        if found >= 0 and belief.moments[k, 0, found] <= 0:
            possible = False
        if found != UNSEEN:
            _place(belief, k, t.size[k], found)
        belief.tally[IMPOSSIBLE] += not possible


@inner
def _count_weights(t: Tables, belief: Belief, action: int, count: int) -> bool:
    """Put each source's `hit` and `miss` given the count in the last two rows of `work`, if it is possible.

    Row k of `work` first becomes the distribution of the number seen among sources k and later.
    """
    sources, work = len(t.size), belief.work
    if count > sources:
        return False
    hits, misses = work[sources + 1], work[sources + 2]
    for n in range(count + 1):
        work[sources, n] = 1.0 if n == 0 else 0.0
    for k in range(sources - 1, -1, -1):
        hits[k], misses[k] = _chances(t, belief, k, action)
        for n in range(count + 1):
            work[k, n] = misses[k] * work[k + 1, n] + (hits[k] * work[k + 1, n - 1] if n else 0.0)
    chance, before = work[0, count], work[0]
    if chance <= _ZERO:
        return False
    for n in range(count + 1):
        before[n] = 1.0 if n == 0 else 0.0
    for k in range(sources):
        seen, unseen, hit, miss = hits[k], misses[k], 0.0, 0.0
        for n in range(count, -1, -1):
            miss += before[n] * work[k + 1, count - n]
            if n < count:
                hit += before[n] * work[k + 1, count - n - 1]
            before[n] = unseen * before[n] + (seen * before[n - 1] if n else 0.0)
        hits[k], misses[k] = hit / chance, miss / chance
    return True


@inner
def _take_count(t: Tables, belief: Belief, action: int, count: int) -> None:
    """Replace each source's distribution by its marginal given the count."""
    sources, possible = len(t.size), False
    for attempt in range(2):
        possible = _count_weights(t, belief, action, count)
        if possible or attempt:
            break
        belief.tally[IMPOSSIBLE] += 1
        for k in range(sources):
            _doubt(belief, k, t.size[k])
    for k in range(sources):
        hit, miss = (belief.work[sources + 1, k], belief.work[sources + 2, k]) if possible else (1.0, 1.0)
        _weigh(t, belief, k, action, 1.0, hit, miss)


@inlined
def share_of(t: Tables, place: Ints) -> float:
    """The chance that a measurement of unknown content was delivered."""
    return float(t.success[place[ACTION]]) if place[STATUS] == PENDING else 1.0


@inlined
def _first_with(log: Ints, begin: int, end: int, low: int, high: int) -> int:
    """The first slot from `begin` with a status between `low` and `high`, or else `end`."""
    for slot in range(begin, end):
        for w in range(log.shape[1]):
            if low <= log[slot & (len(log) - 1), w, STATUS] <= high:
                return slot
    return end


@kernel
def advance(t: Tables, belief: Belief, log: Ints, sources: Ints, now: int, mode: np.int64) -> bool:
    """Carry the given sources to slot `now` (FORECAST), or up to the first open poll (SETTLE).

    Says whether all content on the rest of the way is unknown. That way is then linear, which lets
    policies take short cuts. Revealed content needs all the sources.
    """
    until = _first_with(log, belief.tally[SLOT], now, PENDING, AWAITED) if mode == SETTLE else now
    for slot in range(belief.tally[SLOT], until):
        row = log[slot & (len(log) - 1)]
        for w in range(len(row)):
            place = row[w]
            if place[STATUS] == NAMED:
                _take_names(t, belief, place[ACTION], place[CONTENT:])
            elif place[STATUS] == COUNTED:
                _take_count(t, belief, place[ACTION], place[CONTENT])
            elif place[STATUS] != EMPTY:
                for i in range(len(sources)):
                    _weigh(t, belief, sources[i], place[ACTION], share_of(t, place), 1.0, 1.0)
        belief.tally[SLOT] = slot + 1
        for i in range(len(sources)):
            k = sources[i]
            moments, size, kept = belief.moments[k], t.size[k], _kept(belief, k)
            belief.age[k] += kept == 1
            if kept > 2:
                for s in range(size):
                    moments[2, s] += 2 * moments[1, s] + moments[0, s]
            for s in range(size if kept > 1 else 0):
                moments[1, s] += moments[0, s]
            if belief.held[k] > 0:
                _prune(belief, k, size)
            for j in range(kept + belief.held[k]):
                move(t, k, moments[j] if j < kept else belief.cohorts[k, j - kept])
    return _first_with(log, until, now, NAMED, COUNTED) == now
