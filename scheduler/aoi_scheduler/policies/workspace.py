"""What a policy's kernel decides from, and the steps that most kernels end with."""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import Log
from aoi_scheduler.beliefs.tables import Tables
from aoi_scheduler.beliefs.window import Window
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import TIE, count_at_least, find_at_least, largest, uniform
from aoi_scheduler.kernels.records import record
from aoi_scheduler.policies.lags import Lags

FREE = 0
AVOIDED = 1
FAILING = 2
TAKEN = 4
OTHER_LAG = 8
"""Of an action: its sensor does not answer, has been learned to fail, was chosen in this slot, or would look
in another slot than that of the forecast. They add up.
"""
IDLE = -1


@record
class Budget:
    """What a run may still spend on polls; see `budget`."""

    rate: float  # the most polls a slot in the long run; 0 for no limit
    credit: float
    price: float
    turn: int  # the polls chosen in this slot
    made: int  # the polls chosen in the run


class Workspace(NamedTuple):
    """All the arrays of one run's decisions. A policy's `Needs` say which are filled in for its kernel."""

    # What a kernel reads
    tables: Tables  # the model
    predicted: Belief  # for the slot in which the sensors would look
    row_weights: Floats  # (K,) the weight of each row of the forecast's moments; 0 for a row not in use
    states: Ints  # (K,) the true states or the likeliest; -1 where unknown
    ages: Ints  # (K,) likewise
    stationary: Floats  # (K, S) β if the belief leaves the states out, else empty
    key: int  # the policy's stream of draws
    barred: Ints  # (A + 1,) FREE or why not; the last is not 0 if `best_action` must look
    budget: Budget
    lags: Lags
    always_sees_truth: bool  # the policy does, whatever `observe` says
    # What it may write
    scores: Floats  # (A,) higher is better
    gains: Floats  # (N,) scratch
    merged_scores: Floats  # (A,) scratch, for sensors with unequal lags
    chosen: Ints  # (P,) the actions of this slot
    # What the forecast is made from
    belief_tables: Tables  # the model, or its stateless shortcut
    filtered: Belief
    log: Log
    sources: Ints  # 0 ... K - 1
    leaders: Ints  # the first source of each kind; empty if like sources may not be summed
    weights: Floats  # (K,)
    is_failing: Flags  # (A,) by what has been learned; empty without learning
    spreads: Flags  # (K,) see `carry_contenders`
    window: Window
    modes: Ints  # (K, 1 + S) how many states tie for the highest of `stationary`, and which


@inlined
def has_unequal_lags(work: Workspace) -> bool:
    """If so, a kernel is called once for each lag, and its scores must be comparable between the calls."""
    return work.lags.range.shortest != work.lags.range.longest


@inlined
def is_truth_uncertain(work: Workspace) -> bool:
    """Whether polls in flight turn the true states and ages into a belief.

    Without a lag, only the policies that always see the truth allow for replies. Released traces fix that.
    """
    lags = work.lags.range
    return lags.longest_ever > 0 or (lags.has_slow_link and work.always_sees_truth)


@inlined
def draw(work: Workspace, now: int, number: int) -> float:
    """One of several independent uniform draws in a slot."""
    own_key = work.key ^ int(uniform(work.key, -2 - number) * 2.0**53)
    return uniform(own_key, now)


@inlined
def turns_draw(work: Workspace, now: int) -> float:
    """A uniform draw for the poll that is being chosen."""
    turn = work.budget.turn
    return uniform(work.key, now) if turn == 0 else draw(work, now, (1 << 40) + turn)


@inner
def best_of_all(work: Workspace, now: int) -> int:
    """The action with the highest score. Ties are broken at random, and a score of −∞ is never chosen."""
    scores = work.scores
    best = largest(scores, len(scores))
    if best == -np.inf:
        return IDLE
    good_enough = best - TIE * max(abs(best), 1.0)
    ties = count_at_least(scores, good_enough, len(scores))
    to_skip = int(turns_draw(work, now) * ties) if ties > 1 else 0
    return max(find_at_least(scores, good_enough, len(scores), to_skip), 0)


@inlined
def best_action(work: Workspace, now: int) -> int:
    """Likewise among the free actions; or if there is none, among those not taken."""
    if work.barred[-1]:
        least = TAKEN - 1
        for action in range(len(work.scores)):
            least = min(least, work.barred[action])
        for action in range(len(work.scores)):
            if work.barred[action] > (TAKEN - 1 if least else FREE):
                work.scores[action] = -np.inf
    return best_of_all(work, now)
