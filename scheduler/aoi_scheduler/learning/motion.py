"""The sources' chains, by Baum-Welch over a window of the scheduler's own polls.

The window is cut into blocks. A *round* runs the forward-backward algorithm over one block for every source,
replaces that block's expected counts of moves, and fits the chain anew (Neal and Hinton's incremental EM):

    R(s, s') ∝ κ R_assumed(s, s') + Σ_blocks count(s, s')

Rounds go on all the time at a counted pace, so no decision waits for long, and runs repeat. Each new block is
first a test: the fitted chain replaces the assumed one only while it has foreseen the results better.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.beliefs.belief import Belief, is_present
from aoi_scheduler.beliefs.evidence import (
    COUNTED,
    UNSEEN,
    Content,
    Entry,
)
from aoi_scheduler.beliefs.tables import BUNDLE, Tables, views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import copy_to, fill, scale, total
from aoi_scheduler.kernels.records import record
from aoi_scheduler.learning.estimator import Estimator
from aoi_scheduler.learning.sight import needs_results
from aoi_scheduler.model import Model

BLOCK = 256
_WINDOW = 32
"""Slots in a block, and blocks in the window."""
_RING = _WINDOW + 2
_PRIOR = 4.0
"""κ: how many moves from each state the assumed chain counts for."""
_ANYWHERE = 0.02
"""The share of that which is spread over all states, so that a move which it rules out can be learned."""
_LINGERING = 0.85
_PROOF = 10.0
_MOST_LEAD = 30.0
"""The log-likelihood ratio at which the fitted chain takes over, and the most that it can save up."""
_EFFORT = 300_000
"""About how many multiplications a slot may spend."""
_STEPS = 4
"""A source's share of a round is done in so many steps, which keeps each decision short."""
_MOST_STATES = 400
_MOST_NUMBERS = 30_000_000


@record
class FitProgress:
    """How far the window is filled, and how far the rounds have come."""

    recorded: int  # slots so far
    tested: int  # blocks so far
    cursor: int  # picks the next old block
    at_block: int  # of the round under way
    at_step: int  # of the round under way
    credit: int  # the work in hand; a step costs BLOCK


class Motion(NamedTuple):
    """K sources in G groups with at most S states; P polls a slot; a ring of B blocks and W slots."""

    group: Ints  # (K,)
    size: Ints  # (G,)
    assumed: Floats  # (G, S, S)
    fitted: Floats  # (G, S, S)
    reverse: Floats  # (G, S, S) its transpose
    lead: Floats  # (G,) of the fitted chain over the assumed one
    is_used: Flags  # (G,) the fitted one
    counts: Floats  # (G, B, S, S) expected moves
    partial: Floats  # (G, S, S) those of the round under way, each still to be multiplied by its R
    gained: Floats  # (G,) what the round under way adds to the lead
    # The window
    starts: Floats  # (B, K, S) the beliefs at the start of each block
    action: Ints  # (W, P) -1 for no result
    level: Floats  # (W, P) the sensor's detection scale
    seen: NDArray[np.float32]  # (W, P, K) 1 or 0; under `count` hit / (hit + miss)
    state: NDArray[np.int16]  # (W, P, K) if a result told it, else negative
    progress: FitProgress
    rounds: int  # for each new block
    forward: Floats  # (BLOCK + 2, S) scratch


def _groups(model: Model) -> tuple[Ints, list[Floats]]:
    """Give (K,) the number of each source's group, and each group's assumed chain."""
    names = list(dict.fromkeys(source.group for source in model.sources))
    numbers = [names.index(source.group) for source in model.sources]
    group = np.array(numbers, dtype=np.int64)
    _, leaders = np.unique(group, return_index=True)
    return group, [model.sources[k].motion for k in leaders]


def _start(model: Model, polls: int) -> Motion:
    group, motions = _groups(model)
    size = np.array([len(motion) for motion in motions], dtype=np.int64)
    states = int(size.max(initial=1))
    slots = _RING * BLOCK
    assumed, fitted = np.zeros((2, len(size), states, states))
    for g, motion in enumerate(motions):
        count = len(motion)
        own = np.s_[g, :count, :count]
        assumed[own] = (1 - 1e-6) * motion + 1e-6 / count
        spread = (1 - _ANYWHERE) * motion + _ANYWHERE / count
        # A chain that forgets at once is a saddle point, which the fit would be slow to leave.
        lingering = max(_LINGERING - motion.diagonal().mean(), 0)
        fitted[own] = (1 - lingering) * spread + lingering * np.eye(count)
    round_cost = int((3 * size[group] ** 2 + 300).sum())
    affordable_rounds = _EFFORT // max(round_cost, 1)
    return Motion(
        group=group,
        size=size,
        assumed=assumed,
        fitted=fitted,
        reverse=fitted.transpose(0, 2, 1).copy(),
        lead=np.zeros(len(size)),
        is_used=np.zeros(len(size), dtype=np.bool),
        counts=np.zeros((len(size), _RING, states, states)),
        partial=np.zeros_like(fitted),
        gained=np.zeros(len(size)),
        starts=np.zeros((_RING, len(group), states)),
        action=np.full((slots, polls), -1, dtype=np.int64),
        level=np.ones((slots, polls)),
        seen=np.zeros((slots, polls, len(group)), dtype=np.float32),
        state=np.zeros((slots, polls, len(group)), dtype=np.int16),
        progress=FitProgress(recorded=0, tested=0, cursor=0, at_block=0, at_step=0, credit=0),
        rounds=min(max(affordable_rounds, 2), 32),
        forward=np.zeros((BLOCK + 2, states)),
    )


# Filling the window


@inner
def open_slot(motion: Motion, belief: Belief) -> None:
    """Begin the window's next slot, whose start the belief describes."""
    row = motion.progress.recorded % len(motion.action)
    for place in range(motion.action.shape[1]):
        motion.action[row, place] = -1
    if row % BLOCK == 0:
        for k in range(len(motion.group)):
            size = motion.size[motion.group[k]]
            copy_to(motion.starts[row // BLOCK, k], belief.moments[k, 0], size)


@inner
def add_result(motion: Motion, belief: Belief, entry: Entry, content: Content, level: float) -> None:
    """Add a result that the belief has just taken in. Its scratch then has a count's `hit` and `miss`."""
    row = motion.progress.recorded % len(motion.action)
    sources = len(motion.group)
    for place in range(motion.action.shape[1]):
        if motion.action[row, place] >= 0:
            continue
        motion.action[row, place] = entry.action
        motion.level[row, place] = level
        for k in range(sources):
            if not is_present(belief, k, belief.counters.slot):
                # It tells nothing.
                motion.seen[row, place, k] = 0.5
                motion.state[row, place, k] = UNSEEN
            elif entry.status == COUNTED:
                hit = belief.scratch[sources + 1, k]
                miss = belief.scratch[sources + 2, k]
                motion.seen[row, place, k] = hit / (hit + miss)
                motion.state[row, place, k] = UNSEEN
            else:
                motion.seen[row, place, k] = 0.0 if content[k] == UNSEEN else 1.0
                motion.state[row, place, k] = content[k]
        return


# Baum-Welch


@inner
def _observe(motion: Motion, tables: Tables, stated: Floats, k: int, row: int, vector: Floats) -> None:
    """Multiply by the likelihood of a slot's results in each state. No state is ever quite ruled out."""
    for place in range(motion.action.shape[1]):
        if motion.action[row, place] < 0:
            return
        begin, end = views(tables, k, motion.action[row, place])
        hit = float(motion.seen[row, place, k])
        state = motion.state[row, place, k]
        if state >= 0:
            vector[state] *= 1e9
            continue
        elsewhere = 1 - hit + 1e-9
        for view in range(begin, end):
            p = min(stated[view] * motion.level[row, place], 1.0)
            likelihood = p * hit + (1 - p) * (1 - hit) + 1e-9
            vector[tables.state[view]] *= likelihood / elsewhere


@inlined
def _times(vector: Floats, matrix: Floats, product: Floats, size: int) -> None:
    fill(product, 0.0, size)
    for s in range(size):
        factor = vector[s]
        row = matrix[s]
        for other in range(size):
            product[other] += factor * row[other]


@inner
def _go_forward(motion: Motion, tables: Tables, stated: Floats, k: int, block: int, chain: Floats) -> float:
    """Fill `forward` with P(state | results so far). Gives the log-likelihood, up to a constant."""
    size = tables.size[k]
    forward = motion.forward
    surprise = 0.0
    for s in range(size):
        forward[0, s] = motion.starts[block, k, s] + 1e-9
    for t in range(BLOCK):
        _observe(motion, tables, stated, k, block * BLOCK + t, forward[t])
        chance = total(forward[t], size)
        scale(forward[t], 1 / chance, size)
        surprise += math.log(chance)
        _times(forward[t], chain, forward[t + 1], size)
    return surprise


@inner
def _go_back(motion: Motion, tables: Tables, stated: Floats, k: int, block: int, half: int) -> None:
    """Go back over the later `half` of the block (0), or over the earlier (1), which must follow it.

    Add the expected moves to `partial`: ξ_t(s, s') ∝ α_t(s) R(s, s') L_{t+1}(s') β_{t+1}(s'). Here α is
    `forward`, L β is `later`, and R is left for `_fit` to multiply by.
    """
    g = motion.group[k]
    size = tables.size[k]
    forward = motion.forward
    later = forward[BLOCK]
    earlier = forward[BLOCK + 1]
    middle = BLOCK // 2 - 1
    if half == 0:
        fill(later, 1.0, size)
        start = BLOCK - 2
        stop = middle
    else:
        start = middle
        stop = -1
    for t in range(start, stop, -1):
        _observe(motion, tables, stated, k, block * BLOCK + t + 1, later)
        _times(later, motion.reverse[g], earlier, size)
        chance = 0.0
        for s in range(size):
            chance += forward[t, s] * earlier[s]
        for s in range(size):
            factor = forward[t, s] / chance
            row = motion.partial[g, s]
            for other in range(size):
                row[other] += factor * later[other]
        for s in range(size):
            later[s] = earlier[s] / chance


@inner
def _fit(motion: Motion, g: int, block: int) -> None:
    """End a round for group g: replace the block's counts, fit the chain anew, and choose the one to use."""
    size = motion.size[g]
    tested = motion.progress.tested
    for s in range(size):
        row = motion.fitted[g, s]
        partial = motion.partial[g, s]
        for other in range(size):
            motion.counts[g, block, s, other] = row[other] * partial[other]
            partial[other] = 0.0
            assumed = motion.assumed[g, s, other]
            row[other] = _PRIOR * ((1 - _ANYWHERE) * assumed + _ANYWHERE / size)
        for number in range(max(tested - _WINDOW, 0), tested):
            counts = motion.counts[g, number % _RING, s]
            for other in range(size):
                row[other] += counts[other]
        scale(row, 1 / total(row, size), size)
        for other in range(size):
            motion.reverse[g, other, s] = row[other]
    lead = max(motion.lead[g] + motion.gained[g], 0.0)
    motion.lead[g] = min(lead, _MOST_LEAD)
    motion.gained[g] = 0.0
    needed = 0.0 if motion.is_used[g] else _PROOF
    motion.is_used[g] = motion.lead[g] > needed


@inner
def write_chains(motion: Motion, tables: Tables, ranges: Ints) -> None:
    """Put the chains in use into the tables. `ranges` is what `with_room_for_any_motion` gives."""
    next_kind = 0
    for k in range(len(motion.group)):
        g = motion.group[k]
        kind = tables.kind[k]
        size = tables.size[k]
        if kind < next_kind:
            continue
        next_kind = kind + 1
        which = 1 if motion.is_used[g] else 0
        tables.bundles[kind, 0] = ranges[which, kind, 0]
        tables.bundles[kind, 1] = ranges[which, kind, 1]
        if not motion.is_used[g]:
            continue
        first_bundle = ranges[1, kind, 0]
        for s in range(size):
            for other in range(size):
                bundle, place = divmod(s - other + size - 1, BUNDLE)
                tables.diagonals[first_bundle + bundle, place, other] = motion.fitted[g, s, other]


@inlined
def _begin_round(progress: FitProgress, whole_blocks: int) -> None:
    """Choose the block of the next round: one that is still untested, or else each old one in turn."""
    progress.cursor += 1
    if progress.tested < whole_blocks:
        progress.at_block = progress.tested
    else:
        back = progress.cursor % min(whole_blocks, _WINDOW)
        progress.at_block = whole_blocks - 1 - back


@inlined
def _take_step(motion: Motion, tables: Tables, stated: Floats, block: int, is_new: bool) -> None:
    """Do one of a source's steps: forward by the assumed chain, forward by the fitted one, or half back."""
    k, step = divmod(motion.progress.at_step, _STEPS)
    g = motion.group[k]
    if motion.size[g] <= 1:
        return
    if step == 0:
        if is_new:
            motion.gained[g] -= _go_forward(motion, tables, stated, k, block, motion.assumed[g])
    elif step == 1:
        as_fitted = _go_forward(motion, tables, stated, k, block, motion.fitted[g])
        if is_new:
            motion.gained[g] += as_fitted
    else:
        _go_back(motion, tables, stated, k, block, step - 2)


@inner
def close_slot(motion: Motion, tables: Tables, stated: Floats, ranges: Ints) -> None:
    """End the window's slot, and do its share of the rounds."""
    progress = motion.progress
    steps_a_round = len(motion.group) * _STEPS
    progress.recorded += 1
    whole_blocks = progress.recorded // BLOCK
    if whole_blocks:
        progress.credit += motion.rounds * steps_a_round
    while progress.credit >= BLOCK:
        progress.credit -= BLOCK
        if progress.at_step == 0:
            _begin_round(progress, whole_blocks)
        block = progress.at_block % _RING
        is_new = progress.at_block == progress.tested
        _take_step(motion, tables, stated, block, is_new)
        progress.at_step = (progress.at_step + 1) % steps_a_round
        if progress.at_step == 0:
            if is_new:
                progress.tested += 1
            for g in range(len(motion.size)):
                _fit(motion, g, block)
            write_chains(motion, tables, ranges)


def _unsupported_reason(model: Model, observe: str) -> str | None:
    _, motions = _groups(model)
    states = max(map(len, motions))
    numbers = len(motions) * states**2 * _RING
    if states > _MOST_STATES or numbers > _MOST_NUMBERS:
        return (
            f"{len(motions):,} × {states:,} × {states:,} chances of moving are too many to learn from "
            f"one's own polls; use at most {_MOST_STATES} states, and count for like sources, or learn only "
            "links and sight"
        )
    return needs_results(model, observe)


ESTIMATOR = Estimator(
    takes="Whom it held, and perhaps where.",
    changes="The chain of each entry of `sources`.",
    start=_start,
    unsupported_reason=_unsupported_reason,
)
