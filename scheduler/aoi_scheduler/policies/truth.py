"""What a scheduler that sees all states and ages can tell of the answers that are on their way.

It knows where each source was when a sensor looked, but not whether it was seen. A poll that looked j slots
ago makes the age j with the chance q p, unless a later one has seen the source too.
"""

from aoi_scheduler.beliefs.age_distribution import age_row_of
from aoi_scheduler.beliefs.belief import UNKNOWN, Belief
from aoi_scheduler.beliefs.evidence import PENDING, places_of
from aoi_scheduler.beliefs.tables import detection_probability
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import fill
from aoi_scheduler.policies.lags import REMEMBERED_SLOTS
from aoi_scheduler.policies.workspace import Workspace


@inlined
def _state_in(work: Workspace, k: int, slot: int) -> int:
    row = slot % REMEMBERED_SLOTS
    if work.lags.past_slots[row] == slot:
        return int(work.lags.past_states[row, k])
    return int(work.states[k])


@inner
def _add_mass(belief: Belief, k: int, size: int, state: int, age: int, mass: float) -> None:
    term = mass
    for j in range(belief.moments.shape[1]):
        belief.moments[k, j, state] += term
        term *= age
    if age < belief.max_age:
        age_row = age_row_of(belief, k, size, belief.counters.slot - age)
        belief.age_rows[k, age_row, state] += mass


@inner
def _believe_in_source(work: Workspace, k: int, now: int) -> None:
    tables = work.belief_tables
    size = tables.size[k]
    present_state = work.states[k]
    logged_slots = work.log.rows - work.lags.range.longest_ever
    unseen = 1.0
    for age in range(1, min(work.ages[k], logged_slots)):
        for place in places_of(work.log, now - age):
            entry = work.log.entries[place]
            if entry.status != PENDING:
                continue
            action = entry.action
            state = _state_in(work, k, now - age)
            chance = tables.success[action] * detection_probability(tables, k, action, state)
            _add_mass(work.predicted, k, size, present_state, age, unseen * chance)
            unseen *= 1 - chance
    _add_mass(work.predicted, k, size, present_state, work.ages[k], unseen)


@inner
def believe_the_truth(work: Workspace, now: int) -> None:
    """Make the predicted belief that of the present slot, from the true `states` and `ages`."""
    predicted = work.predicted
    predicted.counters.slot = now
    work.lags.past_slots[now % REMEMBERED_SLOTS] = now
    for k in range(len(work.sources)):
        work.lags.past_states[now % REMEMBERED_SLOTS, k] = work.states[k]
        predicted.age[k] = UNKNOWN
        predicted.age_row_count[k] = 0
        for j in range(predicted.moments.shape[1]):
            fill(predicted.moments[k, j], 0.0, work.belief_tables.size[k])
        if work.states[k] >= 0:
            _believe_in_source(work, k, now)
