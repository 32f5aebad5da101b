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
from aoi_scheduler.policies.outlook import Outlook

FREE = 0
AVOIDED = 1
FAILING = 2
TAKEN = 4
OTHER_LAG = 8
SENDING = 16
HELD = 32
"""Of an action: its sensor does not answer, has been learned to fail, was chosen in this slot, would look in
another slot than that of the predicted belief, is busy on the channel, or would flood a real link.
They add up.
"""
IDLE = -1


@record
class Budget:
    """What a run may still spend on polls; see `budget`."""

    rate: float  # the most polls a slot in the long run; 0 for no limit
    credit: float
    price: float
    turn: int  # the polls chosen in this slot
    made: int  # the polls chosen in the run, and the turns that round robin has passed over
    lanes: int  # the most polls that the channel can take in this slot
    is_loaded: bool  # so that some slots may have no free lane


class Workspace(NamedTuple):
    """All the arrays of one run's decisions. A policy's `Needs` say which are filled in for its kernel."""

    # What a kernel reads
    tables: Tables  # the model
    predicted: Belief  # for the slot in which the sensors would look
    row_weights: Floats  # (K,) the weight of each row of the predicted moments; 0 for a row not in use
    states: Ints  # (K,) the true states or the likeliest; -1 where unknown
    ages: Ints  # (K,) the true ages or the likeliest
    stationary: Floats  # (K, S) β if the belief leaves the states out, else empty
    key: int  # the policy's stream of draws
    barred: Ints  # (A + 1,) FREE or why not; the last is not 0 if `best_action` must look
    budget: Budget
    lags: Lags
    outlook: Outlook
    minds_replies: bool  # even with the truth, the policy allows for the replies on their way
    # What it may write
    scores: Floats  # (A,) higher is better
    gains: Floats  # (M,) scratch
    merged_scores: Floats  # (A,) scratch, for sensors with unequal lags
    chosen: Ints  # (P,) the actions of this slot
    # What the predicted belief is made from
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
    """Say whether the lags differ. A kernel is then called for each lag, and must give comparable scores."""
    return work.lags.range.shortest != work.lags.range.longest


@inlined
def is_truth_uncertain(work: Workspace) -> bool:
    """Say whether polls in flight turn the true states and ages into a belief.

    Without a lag, only `myopic`, `optimal` and `timely` allow for replies. Released traces fix that.
    """
    lags = work.lags.range
    if lags.longest_ever > 0 or lags.has_polls_in_air:
        return True
    return lags.has_slow_link and work.minds_replies


@inlined
def draw(work: Workspace, now: int, number: int) -> float:
    """Give one of several independent uniform draws in a slot."""
    salt = int(uniform(work.key, -2 - number) * 2.0**53)
    own_key = work.key ^ salt
    return uniform(own_key, now)


@inlined
def turns_draw(work: Workspace, now: int) -> float:
    """Give a uniform draw for the poll that is being chosen."""
    turn = work.budget.turn
    if turn == 0:
        return uniform(work.key, now)
    return draw(work, now, (1 << 40) + turn)


@inner
def best_of_all(work: Workspace, now: int) -> int:
    """Give the action with the highest score. Ties are broken at random, and −∞ is never chosen."""
    scores = work.scores
    best = largest(scores, len(scores))
    if best == -np.inf:
        return IDLE
    good_enough = best - TIE * max(abs(best), 1.0)
    ties = count_at_least(scores, good_enough, len(scores))
    to_skip = int(turns_draw(work, now) * ties) if ties > 1 else 0
    action = find_at_least(scores, good_enough, len(scores), to_skip)
    return max(action, 0)


@inlined
def best_action(work: Workspace, now: int) -> int:
    """Give the free action with the highest score; or if none is free, the best of those not taken."""
    if work.barred[-1]:
        least = TAKEN - 1
        for action in range(len(work.scores)):
            least = min(least, work.barred[action])
        most_allowed = TAKEN - 1 if least else FREE
        for action in range(len(work.scores)):
            if work.barred[action] > most_allowed:
                work.scores[action] = -np.inf
    return best_of_all(work, now)
