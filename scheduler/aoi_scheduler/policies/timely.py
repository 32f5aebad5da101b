"""The `timely` policy: `lookahead`'s index, weighed by what a poll will meet on its way.

A poll in mode m gains `lookahead`'s gain for each source k and state s, times

    exp(−overtaking · Σ_b x q_b p_b(k, s) (d_m − d_b)⁺ − haste · (d_m − d_k) / T)

d_m is the mode's delay until its result is usable, and d_k the least of any mode that sees k. The sum is over
the modes b that see the same, each polled about x times a slot. So the first term is the chance that no
quicker poll makes this one needless. T is the typical age. The poll then scores

    gain · luck^caution · P(the sensor has a measurement) / max(size, sharing · work)^thrift

where `luck` is how much better than usual its link is now. It is not made while it would wait at its server
for more than `slack` times its work, nor while what it would see is younger than `least_age`.

`tuning` finds these numbers by simulating the stated network.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.tables import Tables, views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import fill
from aoi_scheduler.kernels.records import record
from aoi_scheduler.policies.index import write_indices
from aoi_scheduler.policies.outlook import chance_of_measurement, luck_of_link, wait_for_server
from aoi_scheduler.policies.workspace import IDLE, TAKEN, Workspace, best_action

_GRAIN = 4.0
"""Delays count in steps of one over this, so that the gains are seldom worked out again."""


@record
class Knobs:
    """The numbers of this module's formulas."""

    overtaking: float
    haste: float
    caution: float
    sharing: float
    thrift: float
    slack: float
    least_age: float
    typical_age: float
    takes_turns: bool  # it scores only by the time since each action's last poll, as round robin does


class Timely(NamedTuple):
    """The policy's parameters, for E views of M modes, A actions and Q servers."""

    knobs: Knobs
    stated_success: Floats  # (A,)
    mode_success: Floats  # (M,) likewise
    gains: Floats  # (3, E) `lookahead`'s coefficients
    view_modes: Ints  # (E,)
    rivals: Ints  # (E,) the views, in groups with the same kind and state
    first_rival: Ints  # where each group begins, and the last ends
    # Scratch, which depends only on the delays
    delays: Floats  # (M,)
    discounted: Floats  # (3, E) the gains after overtaking and haste
    # Scratch for one decision
    best_at_server: Floats  # (Q,)
    is_backlogged: Floats  # (Q,) 1 or 0


def new_timely(knobs: Knobs, gains: Floats, tables: Tables, servers: int) -> Timely:
    """Give the parameters for these numbers and `lookahead`'s coefficients."""
    ends = tables.first_view.shape[1]
    counts = np.diff(tables.first_view).ravel()
    view_kinds, view_modes = np.divmod(np.repeat(np.arange(len(counts)), counts), ends - 1)
    groups = view_kinds * int(tables.size.max()) + tables.state
    rivals = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[rivals], prepend=-1))
    mode_success = np.zeros(ends - 1)
    mode_success[tables.mode] = tables.success
    return Timely(
        knobs=knobs,
        stated_success=tables.success,
        mode_success=mode_success,
        gains=gains,
        view_modes=view_modes,
        rivals=rivals,
        first_rival=np.append(starts, len(rivals)),
        delays=np.full(ends - 1, -1.0),
        discounted=gains.copy(),
        best_at_server=np.zeros(servers),
        is_backlogged=np.zeros(servers),
    )


@inlined
def _take_delays(work: Workspace, timely: Timely) -> bool:
    """Copy the outlook's delays, and say whether any has changed."""
    has_changed = False
    for mode in range(len(timely.delays)):
        delay = math.floor(work.outlook.delays[mode] * _GRAIN + 0.5) / _GRAIN
        has_changed |= delay != timely.delays[mode]
        timely.delays[mode] = delay
    return has_changed


@inlined
def _overtaking_rate(work: Workspace, timely: Timely, view: int, group: int) -> float:
    """Give Σ_b q_b p_b (d_m − d_b)⁺ for a view, over the others of its group."""
    own = timely.delays[timely.view_modes[view]]
    rate = 0.0
    for i in range(timely.first_rival[group], timely.first_rival[group + 1]):
        mode = timely.view_modes[timely.rivals[i]]
        lead = max(own - timely.delays[mode], 0.0)
        rate += timely.mode_success[mode] * work.tables.chance[timely.rivals[i]] * lead
    return rate


@inner
def _discount_gains(work: Workspace, timely: Timely) -> None:
    """Work out `discounted` from the delays. Its first row holds the exponents meanwhile."""
    knobs = timely.knobs
    tables = work.tables
    exponents = timely.discounted[0]
    share = min(2 * len(work.chosen) / len(timely.delays), 1.0)
    for group in range(len(timely.first_rival) - 1):
        for i in range(timely.first_rival[group], timely.first_rival[group + 1]):
            view = timely.rivals[i]
            exponents[view] = knobs.overtaking * share * _overtaking_rate(work, timely, view, group)
    for kind in range(len(tables.first_view)):
        begin = tables.first_view[kind, 0]
        end = tables.first_view[kind, len(timely.delays)]
        quickest = math.inf
        for view in range(begin, end):
            quickest = min(quickest, timely.delays[timely.view_modes[view]])
        for view in range(begin, end):
            lateness = (timely.delays[timely.view_modes[view]] - quickest) / knobs.typical_age
            # A slow sensor stays worth something, for when the quick ones fail.
            factor = math.exp(-min(exponents[view] + knobs.haste * lateness, 5.0))
            for j in range(3):
                timely.discounted[j, view] = factor * timely.gains[j, view]


@inlined
def _factor(work: Workspace, timely: Timely, action: int, now: int) -> float:
    """Give what multiplies an action's gain."""
    knobs = timely.knobs
    outlook = work.outlook
    mode = work.tables.mode[action]
    terms = outlook.terms.modes[mode]
    factor = chance_of_measurement(outlook, terms.sensor, now)
    if outlook.learns_links:  # The gain has the learned chance once already.
        luck = work.tables.success[action] / max(timely.stated_success[action], 1e-9)
        caution = knobs.caution - 1
    else:
        luck = luck_of_link(outlook, mode, now)
        caution = knobs.caution
    if luck != 1:
        factor *= luck**caution
    occupancy = max(terms.size, knobs.sharing * terms.work)
    if occupancy != 1:
        factor /= occupancy**knobs.thrift
    return float(factor)


@inlined
def _wait_after_chosen(work: Workspace, mode: int) -> float:
    """Give the slots that a poll would wait at its server, behind those already chosen in this slot too."""
    modes = work.outlook.terms.modes
    wait = wait_for_server(work.outlook, mode)
    for turn in range(work.budget.turn):
        earlier = modes[work.tables.mode[work.chosen[turn]]]
        if earlier.server == modes[mode].server:
            wait += earlier.work
    return wait


@inner
def _spare_servers(work: Workspace, timely: Timely) -> None:
    """Rule out the polls for each server whose best poll would only queue there."""
    modes = work.outlook.terms.modes
    fill(timely.best_at_server, -np.inf, len(timely.best_at_server))
    for action in range(len(work.scores)):
        mode = work.tables.mode[action]
        terms = modes[mode]
        is_candidate = terms.work > 0 and work.barred[action] < TAKEN
        if is_candidate and work.scores[action] > timely.best_at_server[terms.server]:
            timely.best_at_server[terms.server] = work.scores[action]
            must_wait = _wait_after_chosen(work, mode) > timely.knobs.slack * terms.work
            timely.is_backlogged[terms.server] = 1.0 if must_wait else 0.0
    for action in range(len(work.scores)):
        terms = modes[work.tables.mode[action]]
        if terms.work > 0 and timely.is_backlogged[terms.server] > 0:
            work.scores[action] = -np.inf


@inner
def _sees_only_young(work: Workspace, action: int, least_age: float) -> bool:
    """Say whether the weighted mean age of what an action would see is below `least_age`."""
    tables = work.tables
    seen = 0.0
    age = 0.0
    for k in range(len(tables.size)):
        if work.row_weights[k] > 0:
            begin, end = views(tables, k, action)
            for view in range(begin, end):
                weight = work.row_weights[k] * tables.chance[view]
                seen += weight * work.predicted.moments[k, 0, tables.state[view]]
                age += weight * work.predicted.moments[k, 1, tables.state[view]]
    return age < least_age * seen


@inner
def choose_timely(work: Workspace, timely: Timely, now: int) -> int:
    """Give the action with the highest score, or IDLE if it is better to wait."""
    scores = work.scores
    if timely.knobs.takes_turns:
        for action in range(len(scores)):
            scores[action] = now - work.outlook.last_chosen[action]
    else:
        if _take_delays(work, timely):
            _discount_gains(work, timely)
        write_indices(work, timely.discounted)
        for action in range(len(scores)):
            scores[action] *= _factor(work, timely, action, now)
    if work.budget.is_loaded:
        _spare_servers(work, timely)
    action = best_action(work, now)
    if (
        action != IDLE
        and timely.knobs.least_age > 0
        and _sees_only_young(work, action, timely.knobs.least_age)
    ):
        fill(scores, -np.inf, len(scores))
        return IDLE
    return action
