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
    Entry,
)
from aoi_scheduler.beliefs.tables import BUNDLE, Tables, views
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import copy_to, fill, scale, total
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

_RECORDED, _TESTED, _CURSOR, _AT_BLOCK, _AT_STEP, _CREDIT = range(6)
"""Of `progress`: slots and blocks so far; the next old block; the round under way; work in hand, per BLOCK.
"""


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
    gained: Floats  # (G,) likewise for the lead
    # The window
    starts: Floats  # (B, K, S) the beliefs at the start of each block
    action: Ints  # (W, P) -1 for no result
    level: Floats  # (W, P) of the sensor's sight
    seen: NDArray[np.float32]  # (W, P, K) 1 or 0; under `count` hit / (hit + miss)
    state: NDArray[np.int16]  # (W, P, K) if a result told it, else negative
    progress: Ints
    rounds: int  # for each new block
    forward: Floats  # (BLOCK + 2, S) scratch


def _groups(model: Model) -> tuple[Ints, list[Floats]]:
    names = list(dict.fromkeys(source.group for source in model.sources))
    group = np.array([names.index(source.group) for source in model.sources], dtype=np.int64)
    return group, [model.sources[k].motion for k in np.unique(group, return_index=True)[1]]


def _start(model: Model, polls: int) -> Motion:
    group, motions = _groups(model)
    size = np.array([len(motion) for motion in motions], dtype=np.int64)
    states = int(size.max(initial=1))
    slots = _RING * BLOCK
    assumed, fitted = np.zeros((2, len(size), states, states))
    for g, motion in enumerate(motions):
        own = np.s_[g, : len(motion), : len(motion)]
        assumed[own] = (1 - 1e-6) * motion + 1e-6 / len(motion)
        fitted[own] = (1 - _ANYWHERE) * motion + _ANYWHERE / len(motion)
        # A chain that forgets at once is a saddle point, which the fit would be slow to leave.
        lingering = max(_LINGERING - motion.diagonal().mean(), 0)
        fitted[own] = (1 - lingering) * fitted[own] + lingering * np.eye(len(motion))
    round_cost = int((3 * size[group] ** 2 + 300).sum())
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
        progress=np.zeros(6, dtype=np.int64),
        rounds=min(max(_EFFORT // max(round_cost, 1), 2), 32),
        forward=np.zeros((BLOCK + 2, states)),
    )


# Filling the window


@inner
def open_slot(motion: Motion, belief: Belief) -> None:
    """Begin the window's next slot, whose start the belief describes."""
    row = motion.progress[_RECORDED] % len(motion.action)
    for place in range(motion.action.shape[1]):
        motion.action[row, place] = -1
    if row % BLOCK == 0:
        for k in range(len(motion.group)):
            copy_to(motion.starts[row // BLOCK, k], belief.moments[k, 0], motion.size[motion.group[k]])


@inner
def add_result(motion: Motion, belief: Belief, entry: Entry, content: Ints, level: float) -> None:
    """Add a result that the belief has just taken in. Its scratch then has a count's `hit` and `miss`."""
    row = motion.progress[_RECORDED] % len(motion.action)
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
            vector[tables.state[view]] *= (p * hit + (1 - p) * (1 - hit) + 1e-9) / elsewhere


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
    """Over the later `half` of the block (0), and then the earlier (1).

    Add the expected moves to `partial`: ξ_t(s, s') ∝ α_t(s) R(s, s') L_{t+1}(s') β_{t+1}(s').
    """
    g = motion.group[k]
    size = tables.size[k]
    forward = motion.forward
    later = forward[BLOCK]
    earlier = forward[BLOCK + 1]
    if half == 0:
        fill(later, 1.0, size)
    for t in range(BLOCK // 2 - 1 if half else BLOCK - 2, -1 if half else BLOCK // 2 - 1, -1):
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
    """End a round."""
    size = motion.size[g]
    tested = motion.progress[_TESTED]
    for s in range(size):
        row = motion.fitted[g, s]
        for other in range(size):
            motion.counts[g, block, s, other] = row[other] * motion.partial[g, s, other]
            motion.partial[g, s, other] = 0.0
            row[other] = _PRIOR * ((1 - _ANYWHERE) * motion.assumed[g, s, other] + _ANYWHERE / size)
        for number in range(max(tested - _WINDOW, 0), tested):
            counts = motion.counts[g, number % _RING, s]
            for other in range(size):
                row[other] += counts[other]
        scale(row, 1 / total(row, size), size)
        for other in range(size):
            motion.reverse[g, other, s] = row[other]
    motion.lead[g] = min(max(motion.lead[g] + motion.gained[g], 0.0), _MOST_LEAD)
    motion.gained[g] = 0.0
    motion.is_used[g] = motion.lead[g] > (0.0 if motion.is_used[g] else _PROOF)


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
        for s in range(size * which):
            for other in range(size):
                bundle, place = divmod(s - other + size - 1, BUNDLE)
                tables.diagonals[ranges[1, kind, 0] + bundle, place, other] = motion.fitted[g, s, other]


@inner
def close_slot(motion: Motion, tables: Tables, stated: Floats, ranges: Ints) -> None:
    """End the window's slot, and do its share of the rounds."""
    progress = motion.progress
    sources = len(motion.group)
    progress[_RECORDED] += 1
    whole = progress[_RECORDED] // BLOCK
    progress[_CREDIT] += motion.rounds * sources * _STEPS if whole else 0
    while progress[_CREDIT] >= BLOCK:
        progress[_CREDIT] -= BLOCK
        k, step = divmod(progress[_AT_STEP], _STEPS)
        if progress[_AT_STEP] == 0:
            progress[_CURSOR] += 1
            old = whole - 1 - progress[_CURSOR] % min(whole, _WINDOW)
            progress[_AT_BLOCK] = progress[_TESTED] if progress[_TESTED] < whole else old
        g = motion.group[k]
        block = progress[_AT_BLOCK] % _RING
        is_new = progress[_AT_BLOCK] == progress[_TESTED]
        if motion.size[g] > 1 and step == 0 and is_new:
            motion.gained[g] -= _go_forward(motion, tables, stated, k, block, motion.assumed[g])
        elif motion.size[g] > 1 and step == 1:
            as_fitted = _go_forward(motion, tables, stated, k, block, motion.fitted[g])
            motion.gained[g] += as_fitted if is_new else 0.0
        elif motion.size[g] > 1 and step > 1:
            _go_back(motion, tables, stated, k, block, step - 2)
        progress[_AT_STEP] = (progress[_AT_STEP] + 1) % (sources * _STEPS)
        if progress[_AT_STEP] == 0:
            progress[_TESTED] += is_new
            for g in range(len(motion.size)):
                _fit(motion, g, block)
            write_chains(motion, tables, ranges)


def _unsupported_reason(model: Model, observe: str) -> str | None:
    motions = _groups(model)[1]
    states = max(map(len, motions))
    if states > _MOST_STATES or len(motions) * states**2 * _RING > _MOST_NUMBERS:
        return (
            f"{len(motions):,} × {states:,} × {states:,} chances of moving are too many to learn from "
            "one's own "
            f"polls; use at most {_MOST_STATES} states, and count for like sources, or learn only "
            "links and sight"
        )
    return needs_results(model, observe)


ESTIMATOR = Estimator(
    takes="Whom it held, and perhaps where.",
    changes="The chain of each entry of `sources`.",
    start=_start,
    unsupported_reason=_unsupported_reason,
)
