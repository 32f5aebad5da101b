"""The policies that ignore all results: random polling and round robin."""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.kernels.decorators import inner
from aoi_scheduler.policies.definition import Definition, Needs, Rule, Task
from aoi_scheduler.policies.workspace import IDLE, SENDING, TAKEN, Workspace, draw, turns_draw
from aoi_scheduler.theory.closed_forms import polling_distribution


class _Distribution(NamedTuple):
    shares: Floats  # (A,)
    cumulative: Floats  # (A,)


@inner
def _draw(work: Workspace, distribution: _Distribution, now: int) -> int:
    """Draw an action without replacement. Under a budget, whether a slot gets its last poll is drawn too."""
    budget = work.budget.rate
    turn = work.budget.turn
    if budget and turn + draw(work, now, 0) >= budget:
        return IDLE
    u = turns_draw(work, now)
    action = 0
    if work.barred[-1] < TAKEN:
        while u >= distribution.cumulative[action]:
            action += 1
        return action
    left = 0.0
    last = IDLE
    for action in range(len(distribution.shares)):
        if work.barred[action] < TAKEN:
            left += distribution.shares[action]
    u *= left
    for action in range(len(distribution.shares)):
        if work.barred[action] < TAKEN and distribution.shares[action] > 0:
            u -= distribution.shares[action]
            last = action
            if u < 0:
                break
    return last


def _prepare_random(task: Task) -> Rule:
    shares = polling_distribution(task.model, task.settings.distribution)
    cumulative = np.cumsum(shares)
    last_possible = np.flatnonzero(shares)[-1]
    cumulative[last_possible:] = 1.0
    return Rule(_draw, _Distribution(shares, cumulative))


@inner
def _take_turns(work: Workspace, order: Ints, now: int) -> int:
    """Give the next action of the order, passing over the sensors that are still sending.

    A sensor whose turn comes twice in a slot ends that slot's polls.
    """
    budget = work.budget
    if len(work.chosen) == 1 and budget.rate == 0 and not budget.is_loaded:
        return int(order[now % len(order)])
    for passed in range(len(order)):
        action = order[(budget.made + passed) % len(order)]
        if work.barred[action] < SENDING:
            budget.made += passed
            return IDLE if work.barred[action] >= TAKEN else int(action)
    return IDLE


def _prepare_round_robin(task: Task) -> Rule:
    order = task.settings.order or range(len(task.model.actions))
    return Rule(_take_turns, np.array(order, dtype=np.int64))


RANDOM = Definition(
    "random",
    Needs("nothing"),
    _prepare_random,
    rule="Draws from a fixed distribution.",
    use="As the baseline with a closed form.",
)
ROUND_ROBIN = Definition(
    "round-robin",
    Needs("nothing"),
    _prepare_round_robin,
    rule="Cycles through the sensors.",
    use="As the baseline that engineers use.",
)
