"""Carries a belief through the slots, taking in the log of polls on its way.

The scheduler has two beliefs. The *filtered* one stops at the first poll whose outcome is still open. The
*predicted* one starts from it for every decision, and goes on to the present slot.
"""

from aoi_scheduler.arrays import Ints
from aoi_scheduler.beliefs.age_distribution import prune
from aoi_scheduler.beliefs.belief import Belief, come_or_go, kept_moments
from aoi_scheduler.beliefs.evidence import (
    COUNTED,
    NAMED,
    PENDING,
    Log,
    end_of_filtering,
    first_with,
    places_of,
)
from aoi_scheduler.beliefs.observations import delivery_chance, reweigh, take_count, take_names
from aoi_scheduler.beliefs.tables import Tables, move
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.numerics import add_to, assume_non_negative, copy_to

FILTER = 0
PREDICT = 1


@inlined
def _grow_older(belief: Belief, k: int, size: int) -> None:
    """Add a slot to source k's age: Δ ← Δ + 1, so E[Δ²] gains 2 E[Δ] + 1, and E[Δ] gains 1."""
    moments = belief.moments[k]
    kept = kept_moments(belief, k)
    if kept == 1:
        belief.age[k] += 1
        return
    if kept > 2:
        for s in range(size):
            moments[2, s] += 2 * moments[1, s] + moments[0, s]
    add_to(moments[1], moments[0], 1.0, size)


@inlined
def take_entry(tables: Tables, belief: Belief, log: Log, place: int, sources: Ints) -> None:
    """Take in one entry of the log. Revealed content needs all the sources."""
    entry = log.entries[place]
    action = entry.action
    if entry.status == NAMED:
        take_names(tables, belief, action, log.content[place])
    elif entry.status == COUNTED:
        take_count(tables, belief, action, entry.count)
    elif entry.status >= PENDING:
        delivery = delivery_chance(tables, entry)
        for i in range(len(sources)):
            k = assume_non_negative(sources[i])
            reweigh(tables, belief, k, action, delivery, 1.0, 1.0)


@inlined
def _age_and_move(tables: Tables, belief: Belief, sources: Ints) -> None:
    belief.counters.slot += 1
    for i in range(len(sources)):
        k = assume_non_negative(sources[i])
        size = assume_non_negative(tables.size[k])
        _grow_older(belief, k, size)
        if belief.age_row_count[k] > 0:
            prune(belief, k, size)
        kept = kept_moments(belief, k)
        count = belief.age_row_count[k]
        moments = belief.moments[k]
        age_rows = belief.age_rows[k]
        is_one_age = kept == count == 1  # With its age known, that is the whole belief.
        vectors = 1 if is_one_age else kept + count
        for j in range(vectors):
            vector = moments[j] if j < kept else age_rows[j - kept]
            move(tables, k, vector)
        if is_one_age:
            copy_to(age_rows[0], moments[0], size)


@inlined
def pass_a_slot(tables: Tables, belief: Belief, sources: Ints) -> None:
    """Let the sources grow older and move by one slot, and let those come or go that are due to."""
    _age_and_move(tables, belief, sources)
    slot = belief.counters.slot
    for k in range(len(belief.presence)):
        comes = belief.presence[k, 0]
        goes = belief.presence[k, 1]
        if slot == comes or slot == goes:  # noqa: SIM109 (Numba would loop over a tuple)
            come_or_go(belief, k, assume_non_negative(tables.size[k]))


@kernel
def advance(tables: Tables, belief: Belief, log: Log, sources: Ints, now: int, mode: int) -> bool:
    """Carry the given sources to slot `now` (PREDICT), or up to the first open poll (FILTER).

    Says whether all content on the rest of the way is unknown, and nobody comes or goes. That way is then
    linear, which lets policies take short cuts.
    """
    begin = belief.counters.slot
    end = end_of_filtering(log, begin, now) if mode == FILTER else now
    for slot in range(begin, end):
        for place in places_of(log, slot):
            take_entry(tables, belief, log, place, sources)
        pass_a_slot(tables, belief, sources)
    for k in range(len(belief.presence)):
        comes = belief.presence[k, 0]
        goes = belief.presence[k, 1]
        if end < comes <= now or end < goes <= now:
            return False
    return first_with(log, end, now, NAMED, COUNTED) == now


@inner
def look_ahead(tables: Tables, belief: Belief, log: Log, sources: Ints, sample_slot: int) -> None:
    """Carry a predicted belief on from the present to the sample slot, in which a sensor would look.

    It takes in the requests on their way, also those that arrive in that very slot: what they see has age 0.
    Nobody comes or goes, since the scheduler cannot foresee that.
    """
    for slot in range(belief.counters.slot, sample_slot + 1):
        for place in places_of(log, slot):
            take_entry(tables, belief, log, place, sources)
        if slot < sample_slot:
            _age_and_move(tables, belief, sources)
