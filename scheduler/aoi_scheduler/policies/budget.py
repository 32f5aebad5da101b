"""Several polls in a slot, and a budget of polls.

The polls of a slot are chosen one after another. Each takes from the forecast what it is expected to see, so
that a second sensor with the same view scores little.

Under a budget each slot earns credit, and a poll spends 1. A policy that scores the sensors also polls only
if the best score reaches a price. That is the budget's Lagrange multiplier, and the credit steers it.
"""

import math

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.tables import Tables, views
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.policies.workspace import BUDGET, CREDIT, FREE, MADE, PRICE, TAKEN, TURN, Workspace

_RESERVE = 20.0
"""The credit that the price aims at. Twice as much is the most that can be saved."""
_THRIFT = 0.998
"""A priced policy earns a little less, so that spending its reserve does not take a long run past its budget.
"""


def new_ration(budget: float | None) -> Floats:
    """A budget of 0 stands for none."""
    ration = np.zeros(5)
    ration[BUDGET] = budget or 0.0
    return ration


@inlined
def earn(ration: Floats, is_priced: bool) -> None:
    """A slot begins."""
    budget = ration[BUDGET]
    if not is_priced:
        ration[CREDIT] += budget
        return
    reserve = _RESERVE * max(budget, 1.0)
    ration[CREDIT] = min(ration[CREDIT] + _THRIFT * budget, 2 * reserve)
    if ration[PRICE] > 1e-9:
        ration[PRICE] *= 1 + 0.01 * min(budget, 1.0) * (1 - ration[CREDIT] / reserve)
    else:
        ration[PRICE] = 0.0


@inlined
def can_spend(ration: Floats) -> bool:
    """Whether there is credit for one more poll."""
    return bool(ration[BUDGET] == 0 or ration[CREDIT] >= 1 - 1e-9)


@inlined
def is_worth_its_price(ration: Floats, score: float) -> bool:
    """The first score sets the price. It falls by half with each half reserve of credit, and is
    waived when no more can be saved.
    """
    if ration[BUDGET] == 0:
        return True
    if ration[PRICE] == 0:
        ration[PRICE] = max(score, 0.0) / 4
    shortage = 1 - ration[CREDIT] / (_RESERVE * max(ration[BUDGET], 1.0))
    return bool(shortage <= -1 or score > ration[PRICE] * math.exp(1.4 * shortage))


@inlined
def _mark(tables: Tables, barred: Ints, action: int, before: int, after: int) -> None:
    """All actions of one sensor, which lie side by side."""
    first = action
    while first > 0 and tables.sensor[first - 1] == tables.sensor[action]:
        first -= 1
    while first < len(tables.sensor) and tables.sensor[first] == tables.sensor[action]:
        barred[first] += after - before
        first += 1
    barred[-1] += after - before


@inlined
def take(work: Workspace, action: int) -> None:
    """Add a poll to those of this slot."""
    work.chosen[int(work.ration[TURN])] = action
    work.ration[CREDIT] -= 1 if work.ration[BUDGET] else 0
    work.ration[TURN] += 1
    work.ration[MADE] += 1
    _mark(work.tables, work.barred, action, FREE, TAKEN)


@inlined
def discount(work: Workspace, action: int) -> None:
    """Keep only the part of the forecast that this poll would miss."""
    tables = work.tables
    moments = work.predicted.moments
    for k in range(len(tables.size)):
        begin, end = views(tables, k, action)
        for view in range(begin, end if work.row_weights[k] > 0 else begin):
            missed = max(1 - tables.success[action] * tables.chance[view], 0.0)
            for j in range(moments.shape[1]):
                moments[k, j, tables.state[view]] *= missed


@inlined
def end_turns(work: Workspace) -> int:
    """Gives the number of polls in this slot."""
    count = int(work.ration[TURN])
    for turn in range(count):
        _mark(work.tables, work.barred, work.chosen[turn], TAKEN, FREE)
    work.ration[TURN] = 0
    return count
