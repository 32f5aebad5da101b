"""Value rules: the optimal policy of the fully observed problem, and the paper's two ways to use it blind.

The solver gives the regret r(x, a) of each action a at each point x = (s_1 ... s_K, Δ_1 ... Δ_K), with ages
capped at Q. `optimal` takes the least regret at the true point, and `ml` at the most likely one. `qmdp`
takes the least Σ_x b(x) r(x, a), where the belief b is a product over the sources. Regrets are in each
source's own cost of its age.

The values stay as they were solved. A scheduler that learns scales what each poll gains over a lost one by
how its sensor does now, against how it was assumed to.
"""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import fill
from aoi_scheduler.kernels.simd import four_of, load, store
from aoi_scheduler.model import Model
from aoi_scheduler.policies.definition import Definition, Needs, Rule, Task
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.policies.workspace import (
    Workspace,
    best_action,
    draw,
    has_unequal_lags,
    is_truth_uncertain,
)
from aoi_scheduler.theory.solver import solve

_NEGLIGIBLE = 1e-14


class _Values(NamedTuple):
    regret: Floats  # (points, A + 1); states vary slowest, and among states or ages the last source's fastest
    success: Floats  # (A,) the q that it was solved for
    totals: Floats  # (A + 1,) scratch for minus the expected regrets
    max_age: int
    samples: int  # how many points to draw from the belief; 0 for the exact sum
    # Scratch for each source's possible pairs of state and age
    pair_count: Ints  # (K,)
    pair_chance: Floats  # (K, S (Q + 1))
    pair_offset: Ints  # (K, S (Q + 1)) its share of the point's number
    pair_at_hand: Ints  # (K,)


@inner
def _best_by_totals(work: Workspace, values: _Values, now: int) -> int:
    scores = work.scores
    success = work.tables.success
    is_as_solved = not has_unequal_lags(work)  # Regrets at different points compare only as gains.
    for action in range(len(scores)):
        is_as_solved &= success[action] == values.success[action]
    for action in range(len(scores)):
        scores[action] = values.totals[action]
        if not is_as_solved:
            gain = values.totals[action] - values.totals[-1]
            assumed = max(values.success[action], 1e-12)
            scores[action] = gain * success[action] / assumed
    return best_action(work, now)


@inner
def _least_regret(work: Workspace, values: _Values, now: int) -> int:
    """Give the action with the least regret at the point in `states` and `ages`."""
    joint_state = 0
    joint_age = 0
    joint_ages = 1
    for k in range(len(work.sources)):
        state = max(work.states[k], 0)
        age = min(max(work.ages[k], 1), values.max_age)
        joint_state = joint_state * work.tables.size[k] + state
        joint_age = joint_age * values.max_age + age - 1
        joint_ages *= values.max_age
    point = joint_state * joint_ages + joint_age
    for action in range(len(values.totals)):
        values.totals[action] = -values.regret[point, action]
    return _best_by_totals(work, values, now)


@inner
def _list_pairs(work: Workspace, values: _Values) -> None:
    """List each source's possible pairs of state and capped age."""
    predicted = work.predicted
    size = work.tables.size
    max_age = values.max_age
    is_stateless = len(work.stationary) > 0
    state_stride = max_age ** len(size)
    age_stride = 1
    for k in range(len(size) - 1, -1, -1):
        count = 0
        age_rows = predicted.age_row_count[k]
        for s in range(size[k]):
            column = 0 if is_stateless else s
            share = work.stationary[k, s] if is_stateless else 1.0
            whole = predicted.moments[k, 0, column]
            at_cap = whole
            for c in range(age_rows + 1):
                if c == age_rows:  # What no younger age row holds has reached the cap.
                    age = max_age
                    mass = at_cap
                else:
                    age = max(predicted.counters.slot - predicted.last_seen[k, c], 1)
                    mass = predicted.age_rows[k, c, column]
                    if age >= max_age:
                        continue
                at_cap -= mass
                if mass * share > _NEGLIGIBLE * whole:
                    values.pair_chance[k, count] = mass * share
                    offset = s * state_stride + (age - 1) * age_stride
                    values.pair_offset[k, count] = offset
                    count += 1
        if count == 0:  # An absent source stands in as a fresh one.
            values.pair_chance[k, 0] = 1.0
            values.pair_offset[k, 0] = 0
            count = 1
        values.pair_count[k] = count
        state_stride *= size[k]
        age_stride *= max_age


@inlined
def _add_regrets(values: _Values, chance: float, point: int) -> None:
    """Add up the regrets over the last source's pairs, given the others' `chance` and share of the point."""
    totals = values.totals
    last = len(values.pair_count) - 1
    chances = values.pair_chance[last]
    offsets = values.pair_offset[last]
    count = values.pair_count[last]
    for first in range(0, len(totals) & -4, 4):
        regrets = four_of(0.0)
        for i in range(count):
            row = values.regret[point + offsets[i]]
            regrets = regrets + four_of(chances[i]) * load(row, first)
        store(totals, first, load(totals, first) - four_of(chance) * regrets)
    for action in range(len(totals) & -4, len(totals)):
        regret = 0.0
        for i in range(count):
            row = values.regret[point + offsets[i]]
            regret += chances[i] * row[action]
        totals[action] -= chance * regret


@inner
def _sum_regret(values: _Values) -> None:
    """Add up the regrets over all points, counting through the pairs of all sources like an odometer."""
    at = values.pair_at_hand
    last = len(values.pair_count) - 1
    for k in range(last):
        at[k] = 0
    while True:
        chance = 1.0
        point = 0
        for k in range(last):
            chance *= values.pair_chance[k, at[k]]
            point += values.pair_offset[k, at[k]]
        _add_regrets(values, chance, point)
        k = last - 1
        while k >= 0 and at[k] + 1 == values.pair_count[k]:
            at[k] = 0
            k -= 1
        if k < 0:
            return
        at[k] += 1


@inner
def _sample_regret(work: Workspace, values: _Values, now: int) -> None:
    """Average the regrets over points drawn from the belief."""
    sources = len(values.pair_count)
    for sample in range(values.samples):
        point = 0
        for k in range(sources):
            u = draw(work, now, sample * sources + k)
            chances = values.pair_chance[k]
            i = 0
            while i + 1 < values.pair_count[k] and u >= chances[i]:
                u -= chances[i]
                i += 1
            point += values.pair_offset[k, i]
        for action in range(len(values.totals)):
            values.totals[action] -= values.regret[point, action] / values.samples


@inner
def _least_expected_regret(work: Workspace, values: _Values, now: int) -> int:
    _list_pairs(work, values)
    fill(values.totals, 0.0, len(values.totals))
    if values.samples:
        _sample_regret(work, values, now)
    else:
        _sum_regret(values)
    return _best_by_totals(work, values, now)


@inner
def _least_regret_of_truth(work: Workspace, values: _Values, now: int) -> int:
    if is_truth_uncertain(work):
        return _least_expected_regret(work, values, now)
    return _least_regret(work, values, now)


_KERNELS = {"belief": _least_expected_regret, "likeliest": _least_regret, "truth": _least_regret_of_truth}


def beyond_the_solver(model: Model, settings: Settings) -> str | None:
    """Give the unsupported reason of all value rules, unless there is one poll in every slot."""
    if settings.is_one_a_slot:
        return None
    return (
        "rests on the solver, which knows one poll in every slot; remove polls and budget, or use max-weight"
    )


def _prepare(task: Task) -> Rule:
    model = task.model
    settings = task.settings
    solution = solve(model, settings.max_age, settings.discount, progress=task.progress)
    sources = len(model.sources)
    pairs = int(task.tables.size.max()) * (settings.max_age + 1)
    values = _Values(
        regret=solution.regret.reshape(-1, len(model.actions) + 1),
        success=model.success,
        totals=np.zeros(len(model.actions) + 1),
        max_age=settings.max_age,
        samples=settings.samples if task.basis == "belief" else 0,
        pair_count=np.zeros(sources, dtype=np.int64),
        pair_chance=np.zeros((sources, pairs)),
        pair_offset=np.zeros((sources, pairs), dtype=np.int64),
        pair_at_hand=np.zeros(sources, dtype=np.int64),
    )
    return Rule(_KERNELS[task.basis], values)


OPTIMAL = Definition(
    "optimal",
    Needs("truth", values=True),
    _prepare,
    rule="The least cost plus value. It always runs with `observe: full`.",
    use="To see the best that perfect knowledge could give.",
    unsupported_reason=beyond_the_solver,
)
ML = Definition(
    "ml",
    Needs("likeliest", values=True, stationary_under_none=True),
    _prepare,
    rule="`optimal` on each source's most likely state and age.",
    use="To compare with the paper, on small models.",
    unsupported_reason=beyond_the_solver,
)
QMDP = Definition(
    "qmdp",
    Needs("belief", values=True, stationary_under_none=True),
    _prepare,
    rule="The least expected cost plus value under the belief.",
    use="To compare with the paper, on small models.",
    unsupported_reason=beyond_the_solver,
)
