"""The commonest prediction, of two moments over slots of unknown content, with the arithmetic of `advance`.

Both moments move in one pass. That leaves them ready for the next slot's pass, so nothing is copied.
"""

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import (
    PENDING,
    Log,
    places_of,
)
from aoi_scheduler.beliefs.observations import delivery_chance
from aoi_scheduler.beliefs.tables import Tables, views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import assume_non_negative, copy_to
from aoi_scheduler.kernels.simd import load, store


@inlined
def can_coast(tables: Tables, belief: Belief, sources: Ints) -> bool:
    """Say whether each source's motion is a single bundle, and its states fill whole SIMD vectors."""
    for i in range(len(sources)):
        kind = tables.kind[sources[i]]
        if tables.size[sources[i]] & 3 or tables.bundles[kind, 1] != tables.bundles[kind, 0] + 1:
            return False
    return bool(belief.moments.shape[1] == 2)


@inlined
def _take_polls(tables: Tables, k: int, log: Log, slot: int, aged: Floats, here: int) -> None:
    scratch = tables.scratch
    width = assume_non_negative(tables.diagonals.shape[2])
    for place in places_of(log, slot):
        entry = log.entries[place]
        if entry.status >= PENDING:
            begin, end = views(tables, k, entry.action)
            for view in range(begin, end):
                s = assume_non_negative(tables.state[view])
                p = delivery_chance(tables, entry) * tables.chance[view]
                scratch[here + s] = scratch[here + s] * (1 - p) + scratch[here + s] * p
                aged[s] *= 1 - p
                scratch[here + width + s] = aged[s] + scratch[here + s]


@inlined
def _move_both(tables: Tables, k: int, aged: Floats, here: int, there: int) -> None:
    bundle = assume_non_negative(tables.bundles[assume_non_negative(tables.kind[k]), 0])
    width = assume_non_negative(tables.diagonals.shape[2])
    o = tables.offsets[bundle]
    d = tables.diagonals[bundle]
    scratch = tables.scratch
    # The offsets have the width added.
    one = scratch[assume_non_negative(here - width) :]
    two = scratch[here:]
    o0 = o[0]
    o1 = o[1]
    o2 = o[2]
    o3 = o[3]
    o4 = o[4]
    for s in range(0, assume_non_negative(tables.size[k]), 4):
        d0 = load(d[0], s)
        d1 = load(d[1], s)
        d2 = load(d[2], s)
        d3 = load(d[3], s)
        d4 = load(d[4], s)
        low = d0 * load(one, o0 + s) + d1 * load(one, o1 + s)
        high = d2 * load(one, o2 + s) + d3 * load(one, o3 + s)
        zeroth = low + high + d4 * load(one, o4 + s)
        low = d0 * load(two, o0 + s) + d1 * load(two, o1 + s)
        high = d2 * load(two, o2 + s) + d3 * load(two, o3 + s)
        first = low + high + d4 * load(two, o4 + s)
        store(scratch, there + s, zeroth)
        store(scratch, there + width + s, first + zeroth)
        store(aged, s, first)


@inner
def coast(tables: Tables, belief: Belief, log: Log, sources: Ints, now: int) -> None:
    """Carry sources of unknown age, and without age rows, to slot `now`. Nobody may come or go on the way.

    The scratch holds the zeroth moment at `here`, and the sum of both moments behind it.
    """
    scratch = tables.scratch
    width = assume_non_negative(tables.diagonals.shape[2])
    for i in range(len(sources)):
        k = assume_non_negative(sources[i])
        here = width
        there = 3 * width
        size = assume_non_negative(tables.size[k])
        where = belief.moments[k, 0]
        aged = belief.moments[k, 1]
        for s in range(0, size, 4):
            store(scratch, here + s, load(where, s))
            store(scratch, here + width + s, load(aged, s) + load(where, s))
        for slot in range(belief.counters.slot, now):
            _take_polls(tables, k, log, slot, aged, assume_non_negative(here))
            _move_both(tables, k, aged, assume_non_negative(here), assume_non_negative(there))
            here, there = there, here
        copy_to(where, scratch[here:], size)
    belief.counters.slot = now
