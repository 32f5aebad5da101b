"""A short cut to the likeliest state and age under delay. `likeliest` has the long way, and the last word.

The *window* is the slots whose results are still out. Carrying every age row through it would take some τ²
moves for each source. Two facts save nearly all of them:

- A source that a result did not show keeps its age row, up to a factor. So what the last decision carried
  needs to go only one slot further.
- The age row of slot u starts as b R^(u − first) p, and its entries can reach no more than that times the
  peaks of R^(now − u). Most are never made.

The short cut rounds otherwise than the long way, so it gives up where rounding could decide.
"""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.belief import UNKNOWN, Belief
from aoi_scheduler.beliefs.evidence import (
    PENDING,
    Log,
    first_place,
)
from aoi_scheduler.beliefs.likeliest import pick_largest
from aoi_scheduler.beliefs.observations import delivery_chance
from aoi_scheduler.beliefs.tables import Tables, move, views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import (
    TIE,
    aligned_zeros,
    assume_non_negative,
    copy_to,
    count_at_least,
    dot,
    fill,
    largest,
    scale,
    total,
)
from aoi_scheduler.kernels.records import record
from aoi_scheduler.kernels.simd import four_of, higher, lanes, load

_MOST_NUMBERS = 2_000_000
_MOST_VIEWS = 4
_ROUNDING = 1e-14
_DOUBTFUL = 1e-11
"""Relative errors: what one step may add, and what all of them together stay well below."""
_LONGEST_RUN = 250
"""An age row is carried afresh after so many steps, which bounds that sum."""
_NO_POLL = -1


class Powers(NamedTuple):
    """R^j for G kinds and j below J. J is 0 where they would take too much room, or the motion may change."""

    columns: Floats  # (G, J, S, S) the transposes
    peaks: Floats  # (G, J, S) the largest entry of each row


def powers_of(motions: list[Floats], count: int) -> Powers:
    """Give the first `count` powers of each motion, or none if they would take too much room."""
    states = max(map(len, motions))
    if len(motions) * count * states**2 > _MOST_NUMBERS:
        count = 0
    columns = aligned_zeros(len(motions), count, states, states)
    for g, motion in enumerate(motions):
        size = len(motion)
        power = np.eye(size)
        for j in range(count):
            columns[g, j, :size, :size] = power.T
            power = power @ motion
    return Powers(columns, columns.max(axis=2))


@record
class Ends:
    """The window's first slot and the present one, at this decision and at the one before."""

    first: int  # -1 if the window could not be opened
    now: int
    former_first: int  # -1 if the former window is of no use
    former_now: int


class Window(NamedTuple):
    """What one decision leaves to the next. Slot u has the place u mod W."""

    powers: Powers
    ends: Ends
    actions: Ints  # (W,) or _NO_POLL
    deliveries: Floats  # (W,) the chance that the measurement was delivered
    peaks: Floats  # (G, W) the largest share of the slot's age row that can now be in one state
    masses: Floats  # (K, W) no less than the mass with which it starts
    age_rows: Floats  # (K, 2, S) each source's oldest age row, at the two ends
    reached: Ints  # (K,) the slot that it was last carried to
    steps: Ints  # (K,) since it was carried afresh


def new_window(powers: Powers, sources: int) -> Window:
    """Give a window that remembers nothing."""
    kinds, count, states = powers.peaks.shape
    places = 2 << count.bit_length()
    return Window(
        powers,
        ends=Ends(first=-1, now=-1, former_first=-1, former_now=-1),
        actions=np.zeros(places, dtype=np.int64),
        deliveries=np.zeros(places),
        peaks=np.zeros((kinds, places)),
        masses=np.zeros((sources, places)),
        age_rows=aligned_zeros(sources, 2, states),
        reached=np.full(sources, -1, dtype=np.int64),
        steps=np.zeros(sources, dtype=np.int64),
    )


@inlined
def _place(window: Window, slot: int) -> int:
    return assume_non_negative(slot & (len(window.actions) - 1))


@inner
def open_window(tables: Tables, log: Log, window: Window, first: int, now: int) -> bool:
    """Read the window from the log, and say whether each slot has at most one measurement, with few views."""
    ends = window.ends
    powers = window.powers
    former_first = ends.first
    former_now = ends.now
    ends.first = -1
    ends.now = -1
    if now - first >= powers.peaks.shape[1]:
        return False
    goes_on = former_first <= first <= former_now <= now
    for slot in range(first, now):
        at = _place(window, slot)
        place = first_place(log, slot)
        for other in range(place + 1, place + log.width):
            if log.entries[other].status >= PENDING:
                return False
        entry = log.entries[place]
        action = entry.action if entry.status >= PENDING else _NO_POLL
        delivery = delivery_chance(tables, entry)
        if slot < former_now:
            goes_on &= action == window.actions[at]
            goes_on &= delivery == window.deliveries[at]
        window.actions[at] = action
        window.deliveries[at] = delivery
        mode = assume_non_negative(tables.mode[max(action, 0)])
        left = assume_non_negative(now - slot)
        for kind in range(len(tables.first_view)):
            begin = tables.first_view[kind, mode]
            end = tables.first_view[kind, mode + 1]
            if action == _NO_POLL:
                end = begin
            if end - begin > _MOST_VIEWS:
                return False
            peak = 0.0
            for view in range(assume_non_negative(begin), assume_non_negative(end)):
                peak = max(peak, powers.peaks[kind, left, tables.state[view]])
            window.peaks[kind, at] = peak
    ends.first = first
    ends.now = now
    ends.former_first = former_first if goes_on else -1
    ends.former_now = former_now
    return True


@inner
def _carry(tables: Tables, window: Window, k: int, age_row: Floats, begin: int, end: int) -> None:
    """Carry the part of an age row that no measurement sees, from the start of `begin` to that of `end`."""
    for slot in range(begin, end):
        at = _place(window, slot)
        if window.actions[at] != _NO_POLL:
            first_view, last_view = views(tables, k, window.actions[at])
            for view in range(first_view, last_view):
                seen = window.deliveries[at] * tables.chance[view]
                age_row[tables.state[view]] *= 1 - seen
        move(tables, k, age_row)


@inlined
def _factor_between(before: Floats, after: Floats, size: int) -> float:
    """Give the one factor that turns every entry of `before` into that of `after`; or 0 if there is none."""
    mass_before = max(total(before, size), 1e-300)
    factor = total(after, size) / mass_before
    low = factor * (1 - _ROUNDING)
    high = factor * (1 + _ROUNDING)
    excess = four_of(0.0)
    for s in range(0, size & -4, 4):
        had = load(before, s)
        has = load(after, s)
        below = four_of(low) * had - has
        above = has - four_of(high) * had
        excess = higher(excess, higher(below, above))
    fits = max(lanes(excess)) == 0
    for s in range(size & -4, size):
        fits &= low * before[s] <= after[s] <= high * before[s]
    return factor if fits else 0.0


@inlined
def _carry_oldest(tables: Tables, window: Window, k: int, age_row: Floats, size: int) -> float:
    """Carry source k's oldest age row through the window, into `window.age_rows`.

    What is remembered there is used only if it is seen to lead to `age_row`. Gives the factor by which it has
    grown, or 0 if it was not used.
    """
    ends = window.ends
    at_first = window.age_rows[k, 0]
    at_now = window.age_rows[k, 1]
    factor = 0.0
    is_remembered = ends.former_first >= 0 and window.reached[k] == ends.former_now
    if is_remembered and window.steps[k] < _LONGEST_RUN:
        _carry(tables, window, k, at_first, ends.former_first, ends.first)
        factor = _factor_between(at_first, age_row, size)
    copy_to(at_first, age_row, size)
    if factor > 0:
        scale(at_now, factor, size)
        window.steps[k] += 1
        begin = ends.former_now
    else:
        copy_to(at_now, age_row, size)
        window.steps[k] = 0
        begin = ends.first
    window.reached[k] = ends.now
    _carry(tables, window, k, at_now, begin, ends.now)
    return factor


@inlined
def _start_age_row(
    tables: Tables, window: Window, k: int, where: Floats, slot: int, age_row: Floats, to_beat: float
) -> bool:
    """Make `age_row` the part of `where` that is seen in a slot, unless that could not beat the best."""
    elapsed = assume_non_negative(slot - window.ends.first)
    left = assume_non_negative(window.ends.now - slot)
    at = _place(window, slot)
    size = assume_non_negative(tables.size[k])
    kind = assume_non_negative(tables.kind[k])
    powers = window.powers
    begin, end = views(tables, k, window.actions[at])
    seen = tables.scratch
    bound = 0.0
    mass = 0.0
    for view in range(begin, end):
        s = tables.state[view]
        there = dot(where, powers.columns[kind, elapsed, s], size)
        seen[s] = there * window.deliveries[at] * tables.chance[view]
        bound += seen[s] * powers.peaks[kind, left, s]
        mass += seen[s]
    window.masses[k, at] = mass
    if bound <= to_beat:
        return False
    fill(age_row, 0.0, size)
    for view in range(begin, end):
        s = tables.state[view]
        age_row[s] = seen[s]
    return True


@inner
def likeliest_after(
    tables: Tables, window: Window, filtered: Belief, room: Belief, k: int, draw: float
) -> tuple[int, int]:
    """Give source k's likeliest state at the window's end, or −1 if in doubt, and when it was last seen.

    The age rows of `room` are overwritten.
    """
    k = assume_non_negative(k)
    size = assume_non_negative(tables.size[k])
    first = filtered.counters.slot
    now = window.ends.now
    age_rows = room.age_rows[k]
    last_seen = room.last_seen[k]
    count = assume_non_negative(filtered.age_row_count[k])
    factor = _carry_oldest(tables, window, k, filtered.age_rows[k, 0], size)
    best = 0.0
    for c in range(count):
        last_seen[c] = filtered.last_seen[k, c]
        if c == 0:
            copy_to(age_rows[c], window.age_rows[k, 1], size)
        else:
            copy_to(age_rows[c], filtered.age_rows[k, c], size)
            _carry(tables, window, k, age_rows[c], first, now)
        best = max(best, largest(age_rows[c], size))

    # The masses were those of the last belief, which has since only lost parts and grown by the factor.
    where = filtered.moments[k, 0]
    masses = window.masses[k]
    peaks = window.peaks[assume_non_negative(tables.kind[k])]
    is_one_age = filtered.age[k] != UNKNOWN
    bounded_until = window.ends.former_now if factor > 0 and is_one_age else first
    newest = count + now - first - 1
    place = newest  # Found youngest first, but ties go by their order in time.
    for slot in range(now - 1, first - 1, -1):
        at = _place(window, slot)
        to_beat = best * (1 - 4 * TIE)
        if slot < bounded_until:
            masses[at] *= factor
        else:
            masses[at] = np.inf
        if peaks[at] == 0 or masses[at] * peaks[at] <= to_beat:
            continue
        age_row = age_rows[place]
        if _start_age_row(tables, window, k, where, slot, age_row, to_beat):
            move(tables, k, age_row)
            _carry(tables, window, k, age_row, slot + 1, now)
            highest = largest(age_row, size)
            if highest > to_beat:
                best = max(best, highest)
                last_seen[place] = slot
                place -= 1
        if not is_one_age:
            masses[at] = np.inf
    for c in range(place + 1, newest + 1):
        last_seen[count] = last_seen[c]
        copy_to(age_rows[count], age_rows[c], size)
        count += 1

    edge = best * (1 - TIE)
    for c in range(count):
        surely = count_at_least(age_rows[c], edge * (1 + _DOUBTFUL), size)
        perhaps = count_at_least(age_rows[c], edge * (1 - _DOUBTFUL), size)
        if surely != perhaps:
            return -1, 0
    c, state = pick_largest(age_rows, count, size, draw)
    return state, last_seen[c]
