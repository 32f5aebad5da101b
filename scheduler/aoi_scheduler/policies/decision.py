"""One decision: predict the belief that the policy needs, and call its kernel for each poll of the slot.

The live controller and the batch loop both decide through here.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.numerics import copy_to
from aoi_scheduler.policies.budget import can_spend, discount, earn, end_turns, is_worth_its_price, take
from aoi_scheduler.policies.definition import Basis
from aoi_scheduler.policies.outlook import foresee
from aoi_scheduler.policies.prediction import PREDICTORS
from aoi_scheduler.policies.workspace import (
    FAILING,
    IDLE,
    OTHER_LAG,
    Workspace,
    best_action,
    best_of_all,
    has_unequal_lags,
)

Decide = Callable[[Workspace, Any, int], int]

_NO_LAG = -1


@inlined
def _bar_failing_sensors(work: Workspace) -> None:
    """Mark the failing sensors, which would else get every poll for which the policy sees no use."""
    work.barred[-1] &= ~FAILING
    for action in range(len(work.is_failing)):
        mark = FAILING if work.is_failing[action] else 0
        work.barred[action] = work.barred[action] & ~FAILING | mark
        work.barred[-1] |= mark


@inlined
def _lag_of(work: Workspace, action: int) -> int:
    return int(work.lags.of_sensor[work.tables.sensor[action]])


@inner
def _begin_lag(work: Workspace, lag: int, turn: int, needs_moments: bool) -> None:
    """Bar the sensors with other lags, and allow for the polls of this slot that look no later."""
    work.barred[-1] += OTHER_LAG  # That entry sums the marks of a slot's polls, so it has no free bit.
    for action in range(len(work.scores)):
        if _lag_of(work, action) != lag:
            work.barred[action] |= OTHER_LAG
    for earlier in range(turn):
        if needs_moments and _lag_of(work, work.chosen[earlier]) <= lag:
            discount(work, work.chosen[earlier])


@inner
def _end_lag(work: Workspace, lag: int) -> int:
    """Keep the scores of the sensors with this lag. Gives the next longer one, or `_NO_LAG`."""
    work.barred[-1] -= OTHER_LAG
    following = _NO_LAG
    for action in range(len(work.scores)):
        work.barred[action] &= ~OTHER_LAG
        own = _lag_of(work, action)
        if own == lag:
            work.merged_scores[action] = work.scores[action]
        elif own > lag and (following == _NO_LAG or own < following):
            following = own
    return following


@cache
def decider(choose: Decide, basis: Basis, needs_moments: bool, is_steered: bool) -> Decide:
    """Give the kernel of a whole decision. It fills `chosen`, and says with how many polls.

    Each sensor is scored on the predicted belief for its own sample slot.
    """
    predict = PREDICTORS[basis]
    scores = basis != "nothing"
    pick = best_action if is_steered else best_of_all

    def decide(work: Workspace, parameters: Any, now: int) -> int:
        if work.budget.lanes == 0:
            earn(work.budget, scores)
            return 0
        if work.outlook.switch.is_on:
            foresee(work.outlook, now)
        shortest = work.lags.range.shortest
        goes_by_lags = scores and has_unequal_lags(work)
        predict(work, now, now + shortest, needs_moments)
        if len(work.is_failing):
            _bar_failing_sensors(work)
        if len(work.chosen) == 1 and work.budget.rate == 0 and not goes_by_lags:
            work.chosen[0] = choose(work, parameters, now)
            count = 0 if work.chosen[0] == IDLE else 1
            work.budget.made += count
            return count

        earn(work.budget, scores)
        for turn in range(work.budget.lanes):
            if not can_spend(work.budget):
                break
            if goes_by_lags:
                lag = shortest
                while lag != _NO_LAG:
                    if turn > 0 or lag > shortest:
                        predict(work, now, now + lag, needs_moments)
                    _begin_lag(work, lag, turn, needs_moments)
                    choose(work, parameters, now)
                    lag = _end_lag(work, lag)
                copy_to(work.scores, work.merged_scores, len(work.scores))
                action = pick(work, now)
            else:
                if turn > 0 and needs_moments:
                    discount(work, work.chosen[turn - 1])
                action = choose(work, parameters, now)
            if action == IDLE:
                break
            if scores and not is_worth_its_price(work.budget, work.scores[action]):
                break
            take(work, action)
        return end_turns(work)

    family = choose.__module__.rpartition(".")[2]
    return kernel(
        decide,
        variant=f"{family}_{choose.__name__}_{basis}_{needs_moments}_{is_steered}",
        made_by=(decider, choose, basis, needs_moments, is_steered),
    )
