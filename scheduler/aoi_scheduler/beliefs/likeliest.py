"""The most likely state and age of each source, for the ML policies."""

from aoi_scheduler.arrays import Floats
from aoi_scheduler.beliefs.age_distribution import age_row_of
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import PENDING, Log, places_of
from aoi_scheduler.beliefs.observations import delivery_chance
from aoi_scheduler.beliefs.tables import Tables, move, views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import (
    TIE,
    assume_non_negative,
    copy_to,
    count_at_least,
    fill,
    find_at_least,
    largest,
    pick_at_least,
    total,
)


@inlined
def _keep_unseen(tables: Tables, k: int, log: Log, slot: int, vector: Floats) -> None:
    """Keep the part of `vector` that the measurements of one slot did not see."""
    for place in places_of(log, slot):
        entry = log.entries[place]
        if entry.status >= PENDING:
            begin, end = views(tables, k, entry.action)
            for view in range(begin, end):
                seen = delivery_chance(tables, entry) * tables.chance[view]
                vector[tables.state[view]] *= 1 - seen


@inner
def carry_contenders(tables: Tables, belief: Belief, log: Log, k: int, now: int, spreads: bool) -> None:
    """Carry source k's age rows over slots of unknown content, abandoning those that cannot be the likeliest.

    An age row's entries never exceed its mass. If the motion `spreads` (no column of R sums to more than 1),
    they never exceed its largest entry either. It is abandoned once such a bound is below an entry that
    has already reached `now`.
    """
    size = assume_non_negative(tables.size[k])
    first = belief.counters.slot
    where = belief.moments[k, 0]
    for slot in range(first, now):
        place = age_row_of(belief, k, size, slot)
        fresh = belief.age_rows[k, place]
        copy_to(fresh, where, size)
        _keep_unseen(tables, k, log, slot, fresh)
        for s in range(size):
            fresh[s] = where[s] - fresh[s]
        move(tables, k, where)

    best = 0.0
    count = belief.age_row_count[k]
    for turn in range(count):
        c = (count - turn) % count  # The oldest and the youngest are the likely winners.
        age_row = belief.age_rows[k, c]
        last_seen = belief.last_seen[k, c]
        to_beat = best * (1 - 2 * TIE)
        can_win = total(age_row, size) > to_beat
        slot = max(last_seen, first)
        while can_win and slot < now:
            if slot != last_seen:
                _keep_unseen(tables, k, log, slot, age_row)
            move(tables, k, age_row)
            slot += 1
            if spreads and to_beat > 0:
                can_win = largest(age_row, size) > to_beat
        if can_win:
            best = max(best, largest(age_row, size))
        else:
            fill(age_row, 0.0, size)


@inner
def pick_largest(rows: Floats, count: int, size: int, draw: float) -> tuple[int, int]:
    """Give the row and column of the largest entry in `rows[:count, :size]`. A uniform `draw` breaks ties."""
    if count == 1 and size == 1:
        return 0, 0
    best = 0.0
    for c in range(count):
        best = max(best, largest(rows[c], size))
    good_enough = best * (1 - TIE)
    if count == 1 and size <= 64 and size & 3 == 0:
        return 0, pick_at_least(rows[0], good_enough, size, draw)
    ties = 0
    for c in range(count):
        ties += count_at_least(rows[c], good_enough, size)
    to_skip = int(draw * ties)
    for c in range(count):
        s = find_at_least(rows[c], good_enough, size, to_skip)
        if s >= 0:
            return c, s
        to_skip = -1 - s
    return 0, 0
