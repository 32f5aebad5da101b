"""Brings what a policy decides from to the *sample slot*, in which a sensor that is polled now would look.

There is one way for each `Basis`. Each allows for the polls in flight.
"""

from aoi_scheduler.beliefs.advance import FORECAST, SETTLE, advance, look_ahead
from aoi_scheduler.beliefs.belief import (
    SLOT,
    UNKNOWN,
    Belief,
    copy_belief,
    copy_source,
    is_present,
    keep_all_moments,
)
from aoi_scheduler.beliefs.coasting import can_coast, coast
from aoi_scheduler.beliefs.evidence import is_polled_for
from aoi_scheduler.beliefs.likeliest import carry_contenders, pick_largest
from aoi_scheduler.beliefs.window import likeliest_after, open_window
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import add_to, fill, natural
from aoi_scheduler.kernels.simd import four_of, load, store
from aoi_scheduler.policies.truth import believe_the_truth
from aoi_scheduler.policies.workspace import Workspace, draw, is_truth_uncertain


@inlined
def _weigh_rows(work: Workspace, are_summed: bool) -> None:
    """A sum already holds its sources' weights."""
    for k in range(len(work.sources)):
        work.row_weights[k] = 0.0 if are_summed else work.weights[k]
    if are_summed:
        for kind in range(len(work.leaders)):
            work.row_weights[work.leaders[kind]] = 1.0


@inlined
def _sum_known_ages(work: Workspace) -> bool:
    """The commonest sum, with the same arithmetic: of one kind, with all ages known. False for any other."""
    settled = work.settled
    size = natural(work.belief_tables.size[0])
    if len(work.leaders) != 1 or size % 16:
        return False
    for k in range(len(settled.age)):
        if settled.age[k] == UNKNOWN:
            return False
    work.forecast.age[0] = UNKNOWN
    summed = work.forecast.moments[0, 1]
    for s in range(0, size, 16):
        a = b = c = d = four_of(0.0)
        for k in range(len(settled.age)):
            weight = four_of(work.weights[k] * settled.age[k])
            where = settled.moments[k, 0]
            a = a + weight * load(where, s)
            b = b + weight * load(where, s + 4)
            c = c + weight * load(where, s + 8)
            d = d + weight * load(where, s + 12)
        store(summed, s, a)
        store(summed, s + 4, b)
        store(summed, s + 8, c)
        store(summed, s + 12, d)
    return True


@inner
def _sum_like_sources(work: Workspace, sample_slot: int) -> None:
    """Start the forecast with the weighted moments of like sources summed into the row of the first."""
    tables = work.belief_tables
    settled = work.settled
    forecast = work.forecast
    forecast.counters[SLOT] = settled.counters[SLOT]
    # A rule on two moments reads only E[Δ; s], so the zeroth is needed only to forecast.
    lowest = 1 if settled.moments.shape[1] == 2 and settled.counters[SLOT] == sample_slot else 0
    if lowest == 1 and _sum_known_ages(work):
        return
    for k in range(len(tables.size)):
        leader = natural(work.leaders[natural(tables.kind[k])])
        weight = work.weights[k]
        has_known_age = settled.age[k] != UNKNOWN
        size = natural(tables.size[k])
        forecast.age[leader] = UNKNOWN
        for j in range(lowest, settled.moments.shape[1]):
            part = settled.moments[k, 0 if has_known_age else j]
            summed = forecast.moments[leader, j]
            if has_known_age and j:
                weight *= settled.age[k]
            if k == leader:
                fill(summed, 0.0, size)
            add_to(summed, part, weight, size)


@inner
def _find_likeliest(work: Workspace, belief: Belief, now: int, sample_slot: int) -> None:
    """Put each source's most likely pair of state and age in `states` and `ages`.

    All content from the belief's slot on is unknown.
    """
    tables = work.belief_tables
    forecast = work.forecast
    first = belief.counters[SLOT]
    has_short_cut = first < sample_slot and open_window(tables, work.log, work.window, first, sample_slot)
    for k in range(len(tables.size)):
        if not is_present(belief, k, now):
            work.states[k] = -1
            work.ages[k] = 1
            continue
        size = natural(tables.size[k])
        tie_breaker = draw(work, now, 2 * k)
        state = -1
        last_seen = 0
        if has_short_cut:
            state, last_seen = likeliest_after(tables, work.window, belief, forecast, k, tie_breaker)
        if state < 0:
            if first < sample_slot:
                copy_source(belief, forecast, k, size)
                carry_contenders(tables, forecast, work.log, k, sample_slot, work.spreads[k])
            final = forecast if first < sample_slot else belief
            cohort, state = pick_largest(final.cohorts[k], final.cohort_count[k], size, tie_breaker)
            last_seen = final.last_seen[k, cohort]
        if len(work.stationary):
            state = work.modes[k, 1 + int(draw(work, now, 2 * k + 1) * work.modes[k, 0])]
        work.states[k] = state
        work.ages[k] = sample_slot - last_seen


@inner
def _moments_of_point(work: Workspace) -> None:
    """Make the forecast's moments those of a belief that is certain of `states` and `ages`."""
    tables = work.tables
    moments = work.forecast.moments
    are_summed = len(work.leaders) > 0
    for k in range(len(tables.size)):
        row = work.leaders[tables.kind[k]] if are_summed else k
        term = work.weights[k] if are_summed else 1.0
        for j in range(moments.shape[1]):
            if row == k:
                fill(moments[k, j], 0.0, natural(tables.size[k]))
            if work.states[k] >= 0:
                moments[row, j, work.states[k]] += term
            term *= work.ages[k]
    _weigh_rows(work, are_summed)


@inner
def forecast_belief(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """Fill in the `forecast` and its `row_weights`."""
    tables = work.belief_tables
    is_linear = advance(tables, work.settled, work.log, work.sources, now, SETTLE)
    are_summed = is_linear and len(work.leaders) > 0
    rows = work.leaders if are_summed else work.sources
    if are_summed:
        _sum_like_sources(work, sample_slot)
    else:
        copy_belief(tables, work.settled, work.forecast)
    if work.forecast.counters[SLOT] < now:
        if are_summed and can_coast(tables, work.forecast, rows):
            coast(tables, work.forecast, work.log, rows, now)
        else:
            advance(tables, work.forecast, work.log, rows, now, FORECAST)
    if work.lags.range.longest_ever > 0:
        look_ahead(tables, work.forecast, work.log, rows, sample_slot)
    if needs_moments and not are_summed:
        for k in range(len(work.sources)):
            keep_all_moments(work.forecast, k, natural(tables.size[k]))
    _weigh_rows(work, are_summed)


@inner
def forecast_likeliest(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """Fill in `states` and `ages`, and perhaps a `forecast` that is certain of them."""
    tables = work.belief_tables
    is_linear = advance(tables, work.settled, work.log, work.sources, now, SETTLE)
    if is_linear and not is_polled_for(work.log, sample_slot):
        _find_likeliest(work, work.settled, now, sample_slot)
    else:
        copy_belief(tables, work.settled, work.forecast)
        advance(tables, work.forecast, work.log, work.sources, now, FORECAST)
        look_ahead(tables, work.forecast, work.log, work.sources, sample_slot)
        _find_likeliest(work, work.forecast, now, sample_slot)
    if needs_moments:
        _moments_of_point(work)


@inner
def forecast_truth(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """Fill in the `forecast` from the true `states` and `ages`, unless those will do."""
    if is_truth_uncertain(work):
        believe_the_truth(work, now)
        look_ahead(work.belief_tables, work.forecast, work.log, work.sources, sample_slot)
        _weigh_rows(work, False)
    elif needs_moments:
        _moments_of_point(work)


@inlined
def forecast_nothing(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """A policy that ignores all results needs no forecast."""


FORECASTS = {
    "nothing": forecast_nothing,
    "belief": forecast_belief,
    "likeliest": forecast_likeliest,
    "truth": forecast_truth,
}
