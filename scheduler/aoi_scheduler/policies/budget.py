"""Several polls in a slot, and a budget of polls.

The polls of a slot are chosen one after another. Each takes from the predicted belief what it is expected to
see, so that a second sensor with the same view scores little.

Under a budget each slot earns credit, and a poll spends 1. A policy that scores the sensors also polls only
if the best score reaches a price. That is the budget's Lagrange multiplier, and the credit steers it.
"""

import math

from aoi_scheduler.arrays import Flags, Ints
from aoi_scheduler.beliefs.tables import Tables, views
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.policies.workspace import FREE, SENDING, TAKEN, Budget, Workspace

_RESERVE = 20.0
"""The credit that the price aims at. Twice as much is the most that can be saved."""
_THRIFT = 0.998
"""A priced policy earns a little less, so that spending its reserve does not take a long run past its budget.
"""


def new_budget(rate: float | None, lanes: int, is_loaded: bool) -> Budget:
    """Give the budget of a run that may make so many polls a slot, or any number."""
    return Budget(rate=rate or 0.0, credit=0.0, price=0.0, turn=0, made=0, lanes=lanes, is_loaded=is_loaded)


def allowance(budget: Budget) -> int:
    """Say how many polls a policy in Python may make in this slot."""
    if budget.rate == 0:
        return budget.lanes
    return min(int(budget.credit + budget.rate + 1e-9), budget.lanes)


def afford(budget: Budget, actions: list[int]) -> list[int]:
    """Give those of a Python policy's actions that the budget allows, and pay for them."""
    allowed = actions[: allowance(budget)]
    if budget.rate:
        budget.credit += budget.rate - len(allowed)
    return allowed


@inlined
def earn(budget: Budget, is_priced: bool) -> None:
    """Add the credit of a slot that begins, and steer the price by it."""
    rate = budget.rate
    if not is_priced:
        budget.credit += rate
        return
    reserve = _RESERVE * max(rate, 1.0)
    budget.credit = min(budget.credit + _THRIFT * rate, 2 * reserve)
    if budget.price > 1e-9:
        shortage = 1 - budget.credit / reserve
        budget.price *= 1 + 0.01 * min(rate, 1.0) * shortage
    else:
        budget.price = 0.0


@inlined
def can_spend(budget: Budget) -> bool:
    """Say whether there is credit for one more poll."""
    return bool(budget.rate == 0 or budget.credit >= 1 - 1e-9)


@inlined
def is_worth_its_price(budget: Budget, score: float) -> bool:
    """Say whether a poll with this score is worth its credit.

    The first score sets the price. It falls by half with each half reserve of credit, and is waived when no
    more can be saved.
    """
    if budget.rate == 0:
        return True
    if budget.price == 0:
        budget.price = max(score, 0.0) / 4
    reserve = _RESERVE * max(budget.rate, 1.0)
    shortage = 1 - budget.credit / reserve
    if shortage <= -1:
        return True
    return bool(score > budget.price * math.exp(1.4 * shortage))


@inlined
def _mark(tables: Tables, barred: Ints, action: int, before: int, after: int) -> None:
    """Change the mark on all actions of this action's sensor, which lie side by side."""
    sensor = tables.sensor[action]
    first = action
    while first > 0 and tables.sensor[first - 1] == sensor:
        first -= 1
    while first < len(tables.sensor) and tables.sensor[first] == sensor:
        barred[first] += after - before
        first += 1
    barred[-1] += after - before


@inlined
def bar_senders(work: Workspace, is_sending: Flags) -> None:
    """Keep the policy from the sensors that are busy on the channel, until `unbar_senders`."""
    work.barred[-1] += SENDING
    for action in range(len(work.scores)):
        if is_sending[work.tables.sensor[action]]:
            work.barred[action] |= SENDING


@inlined
def unbar_senders(work: Workspace) -> None:
    """Take away the marks of `bar_senders`."""
    work.barred[-1] -= SENDING
    for action in range(len(work.scores)):
        work.barred[action] &= ~SENDING


@inlined
def take(work: Workspace, action: int) -> None:
    """Add a poll to those of this slot."""
    work.chosen[work.budget.turn] = action
    if work.budget.rate:
        work.budget.credit -= 1
    work.budget.turn += 1
    work.budget.made += 1
    _mark(work.tables, work.barred, action, FREE, TAKEN)


@inlined
def discount(work: Workspace, action: int) -> None:
    """Keep only the part of the predicted belief that this poll would miss."""
    tables = work.tables
    moments = work.predicted.moments
    for k in range(len(tables.size)):
        begin, end = views(tables, k, action)
        if not work.row_weights[k] > 0:
            continue
        for view in range(begin, end):
            seen = tables.success[action] * tables.chance[view]
            missed = max(1 - seen, 0.0)
            for j in range(moments.shape[1]):
                moments[k, j, tables.state[view]] *= missed


@inlined
def end_turns(work: Workspace) -> int:
    """Free the sensors that were taken in this slot, and give the number of its polls."""
    count = work.budget.turn
    for turn in range(count):
        _mark(work.tables, work.barred, work.chosen[turn], TAKEN, FREE)
    work.budget.turn = 0
    return count
