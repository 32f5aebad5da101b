"""Brings what a policy decides from to the *sample slot*, in which a sensor that is polled now would look.

There is one way for each `Basis`. Each allows for the polls in flight.
"""

from aoi_scheduler.beliefs.advance import FILTER, PREDICT, advance, look_ahead
from aoi_scheduler.beliefs.belief import (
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
from aoi_scheduler.kernels.numerics import add_to, assume_non_negative, fill, set_to
from aoi_scheduler.policies.truth import believe_the_truth
from aoi_scheduler.policies.workspace import Workspace, draw, is_truth_uncertain


@inlined
def _weigh_rows(work: Workspace, are_summed: bool) -> None:
    """Fill in `row_weights`. A row that is a sum already holds its sources' weights."""
    for k in range(len(work.sources)):
        work.row_weights[k] = 0.0 if are_summed else work.weights[k]
    if are_summed:
        for kind in range(len(work.leaders)):
            work.row_weights[work.leaders[kind]] = 1.0


@inner
def _sum_like_sources(work: Workspace, sample_slot: int) -> None:
    """Start the predicted belief with like sources' weighted moments summed into the row of the first."""
    tables = work.belief_tables
    filtered = work.filtered
    predicted = work.predicted
    predicted.counters.slot = filtered.counters.slot
    # A rule on two moments reads only E[Δ; s], so the zeroth is needed only to predict.
    has_two_moments = filtered.moments.shape[1] == 2
    lowest = 1 if has_two_moments and filtered.counters.slot == sample_slot else 0
    for k in range(len(tables.size)):
        kind = assume_non_negative(tables.kind[k])
        leader = assume_non_negative(work.leaders[kind])
        weight = work.weights[k]
        has_known_age = filtered.age[k] != UNKNOWN
        size = assume_non_negative(tables.size[k])
        predicted.age[leader] = UNKNOWN
        for j in range(lowest, filtered.moments.shape[1]):
            part = filtered.moments[k, 0 if has_known_age else j]
            summed = predicted.moments[leader, j]
            if has_known_age and j:
                weight *= filtered.age[k]
            if k == leader:
                set_to(summed, part, weight, size)
            else:
                add_to(summed, part, weight, size)


@inner
def _find_likeliest(work: Workspace, belief: Belief, now: int, sample_slot: int) -> None:
    """Put each source's most likely pair of state and age in `states` and `ages`.

    All content from the belief's slot on is unknown.
    """
    tables = work.belief_tables
    predicted = work.predicted
    first = belief.counters.slot
    has_short_cut = first < sample_slot and open_window(tables, work.log, work.window, first, sample_slot)
    for k in range(len(tables.size)):
        if not is_present(belief, k, now):
            work.states[k] = -1
            work.ages[k] = 1
            continue
        size = assume_non_negative(tables.size[k])
        tie_breaker = draw(work, now, 2 * k)
        state = -1
        last_seen = 0
        if has_short_cut:
            state, last_seen = likeliest_after(tables, work.window, belief, predicted, k, tie_breaker)
        if state < 0:
            if first < sample_slot:
                copy_source(belief, predicted, k, size)
                carry_contenders(tables, predicted, work.log, k, sample_slot, work.spreads[k])
            final = predicted if first < sample_slot else belief
            age_rows = final.age_rows[k]
            age_row, state = pick_largest(age_rows, final.age_row_count[k], size, tie_breaker)
            last_seen = final.last_seen[k, age_row]
        if len(work.stationary):
            ties = work.modes[k, 0]
            picked = int(draw(work, now, 2 * k + 1) * ties)
            state = work.modes[k, 1 + picked]
        work.states[k] = state
        work.ages[k] = sample_slot - last_seen


@inner
def _moments_of_point(work: Workspace) -> None:
    """Make the predicted belief's moments those of a belief that is certain of `states` and `ages`."""
    tables = work.tables
    moments = work.predicted.moments
    are_summed = len(work.leaders) > 0
    for k in range(len(tables.size)):
        row = work.leaders[tables.kind[k]] if are_summed else k
        term = work.weights[k] if are_summed else 1.0
        for j in range(moments.shape[1]):
            if row == k:
                fill(moments[k, j], 0.0, assume_non_negative(tables.size[k]))
            if work.states[k] >= 0:
                moments[row, j, work.states[k]] += term
            term *= work.ages[k]
    _weigh_rows(work, are_summed)


@inner
def predict_belief(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """Fill in the predicted belief and its `row_weights`."""
    tables = work.belief_tables
    is_linear = advance(tables, work.filtered, work.log, work.sources, now, FILTER)
    are_summed = is_linear and len(work.leaders) > 0
    rows = work.leaders if are_summed else work.sources
    if are_summed:
        _sum_like_sources(work, sample_slot)
    else:
        copy_belief(tables, work.filtered, work.predicted)
    if work.predicted.counters.slot < now:
        if are_summed and can_coast(tables, work.predicted, rows):
            coast(tables, work.predicted, work.log, rows, now)
        else:
            advance(tables, work.predicted, work.log, rows, now, PREDICT)
    if work.lags.range.longest_ever > 0:
        look_ahead(tables, work.predicted, work.log, rows, sample_slot)
    if needs_moments and not are_summed:
        for k in range(len(work.sources)):
            keep_all_moments(work.predicted, k, assume_non_negative(tables.size[k]))
    _weigh_rows(work, are_summed)


@inner
def predict_likeliest(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """Fill in `states` and `ages`, and perhaps a predicted belief that is certain of them."""
    tables = work.belief_tables
    is_linear = advance(tables, work.filtered, work.log, work.sources, now, FILTER)
    if is_linear and not is_polled_for(work.log, sample_slot):
        _find_likeliest(work, work.filtered, now, sample_slot)
    else:
        copy_belief(tables, work.filtered, work.predicted)
        advance(tables, work.predicted, work.log, work.sources, now, PREDICT)
        look_ahead(tables, work.predicted, work.log, work.sources, sample_slot)
        _find_likeliest(work, work.predicted, now, sample_slot)
    if needs_moments:
        _moments_of_point(work)


@inner
def predict_truth(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """Fill in the predicted belief from the true `states` and `ages`, unless those will do."""
    if is_truth_uncertain(work):
        believe_the_truth(work, now)
        look_ahead(work.belief_tables, work.predicted, work.log, work.sources, sample_slot)
        _weigh_rows(work, False)
    elif needs_moments:
        _moments_of_point(work)


@inlined
def predict_nothing(work: Workspace, now: int, sample_slot: int, needs_moments: bool) -> None:
    """Do nothing, for a policy that ignores all results."""


PREDICTORS = {
    "nothing": predict_nothing,
    "belief": predict_belief,
    "likeliest": predict_likeliest,
    "truth": predict_truth,
}
