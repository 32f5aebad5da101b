"""The compiled decision rules. The live controller and the batch engine call these same kernels.

A rule scores every action, higher being better, and picks one of the best. Each calls `advance` itself and
not through a helper, because Numba optimises it again, for seconds, at every level of calls above it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.beliefs import FORECAST, SETTLE, SLOT, UNKNOWN, Belief, advance, copy_belief, spell_out
from scheduler.chains import Floats, Ints
from scheduler.compiled import TIE, inlined, inner, kernel, largest, uniform
from scheduler.likeliest import carry_contenders, pick_largest
from scheduler.tables import Tables, entries

DRAW, CYCLE, INDEX, EXPECT, TRUE_POINT, LIKELY_POINT = range(6)


class Rule(NamedTuple):
    """A policy as numbers. Arrays that its `method` does not use are empty."""

    method: int
    key: int  # its stream of draws
    samples: int  # EXPECT: how many joint states to draw from the belief; 0 for the exact sum
    thresholds: Floats  # DRAW: (A,) cumulative probabilities
    order: Ints  # CYCLE: actions
    worth: Floats  # (moments, entries) what each of the belief's moments is worth where a sensor sees it
    regret: Floats  # (joint states and ages, A) cost plus value, above that of the best action
    max_age: int
    stationary: Floats  # (K, S) if the belief leaves the states out, else empty
    weight: Floats  # (K,)
    spreads: NDArray[np.bool]  # (K,) see `carry_contenders`
    everyone: Ints  # 0 ... K - 1
    leaders: Ints  # the first source of each kind; empty if capacities forbid summing like sources


class Scratch(NamedTuple):
    scores: Floats  # (A,)
    states: Ints  # (K,) the true states going in, or the likeliest ones
    ages: Ints  # (K,) likewise
    mass: Floats  # (K, S Q) EXPECT: each source's possible (state, age) pairs, with their chances
    offset: Ints  # (K, S Q) and their share of the row number in `regret`
    cursor: Ints  # (2, K) how many pairs there are, and the one at hand


class Mind(NamedTuple):
    """All that a decision needs. `anchor` has taken in every closed poll; `ahead` is its forecast."""

    world: Tables
    believed: Tables  # the same as `world`, or its stateless shortcut
    rule: Rule
    anchor: Belief
    ahead: Belief
    log: Ints
    scratch: Scratch


@inlined
def _draw(rule: Rule, now: int, number: int) -> float:
    """One of several independent draws in a slot."""
    return uniform(rule.key ^ int(uniform(rule.key, -2 - number) * 2.0**53), now)


@inner
def _pick(scores: Floats, u: float) -> int:
    best = largest(scores, len(scores))
    bar, ties = best - TIE * max(abs(best), 1.0), 0
    for a in range(len(scores)):
        ties += scores[a] >= bar
    turn = int(u * ties)
    for a in range(len(scores)):
        if scores[a] >= bar:
            if turn == 0:
                return a
            turn -= 1
    return 0


@inner
def _pool(t: Tables, rule: Rule, source: Belief, target: Belief) -> None:
    """Sum the weighted moments of like sources into the row of the first of them."""
    target.tally[SLOT] = source.tally[SLOT]
    for k in range(len(t.size)):
        leader, weight = rule.leaders[t.kind[k]], rule.weight[k]
        target.age[leader], known = UNKNOWN, source.age[k] != UNKNOWN
        for j in range(source.moments.shape[1]):
            part, pooled = source.moments[k, 0 if known else j], target.moments[leader, j]
            if known and j:
                weight *= source.age[k]
            if k == leader:
                for s in range(t.size[k]):
                    pooled[s] = weight * part[s]
            else:
                for s in range(t.size[k]):
                    pooled[s] += weight * part[s]


@inner
def _score_moments(t: Tables, rule: Rule, moments: Floats, pooled: bool, scores: Floats) -> None:
    """score(a) = q Σ_k w_k Σ_s Σ_j worth_j(a, k, s) E[Δ_k^j; s]. The myopic rule has only worth_1 = p."""
    sources = rule.leaders if pooled else rule.everyone
    for a in range(len(scores)):
        scores[a] = 0.0
    for n in range(len(sources)):
        k = sources[n]
        weight = 1.0 if pooled else rule.weight[k]
        own, worth, last = moments[k], rule.worth, len(rule.worth) - 1
        for a in range(len(scores)):
            begin, end = entries(t, k, a)
            gain, i = 0.0, np.uint64(begin)
            while i < np.uint64(end):  # Most sensors see a state or two, too few to repay a vectorised loop.
                s = t.state[i]
                gain += worth[1, i] * own[1, s]
                if last == 2:
                    gain += worth[0, i] * own[0, s] + worth[2, i] * own[2, s]
                i += np.uint64(1)
            scores[a] += weight * gain * t.success[a]


@inner
def _choose_at_point(mind: Mind, now: int) -> int:
    """Act as if the states and ages in the scratch were the truth."""
    t, rule, scratch, moments = mind.world, mind.rule, mind.scratch, mind.ahead.moments
    if len(rule.regret):
        joint, aged, span = 0, 0, 1
        for k in range(len(t.size)):
            joint = joint * t.size[k] + max(scratch.states[k], 0)
            aged = aged * rule.max_age + min(scratch.ages[k], rule.max_age) - 1
            span *= rule.max_age
        for a in range(len(scratch.scores)):
            scratch.scores[a] = -rule.regret[joint * span + aged, a]
    else:
        pooled = len(rule.leaders) > 0
        for k in range(len(t.size)):
            row = rule.leaders[t.kind[k]] if pooled else k
            term = rule.weight[k] if pooled else 1.0
            for j in range(moments.shape[1]):
                if row == k:
                    for s in range(t.size[k]):
                        moments[k, j, s] = 0.0
                if scratch.states[k] >= 0:
                    moments[row, j, scratch.states[k]] += term
                term *= scratch.ages[k]
        _score_moments(t, rule, moments, pooled, scratch.scores)
    return _pick(scratch.scores, uniform(rule.key, now))


@inner
def _list_outcomes(mind: Mind, now: int) -> None:
    """List each source's possible pairs of state and capped age."""
    rule, ahead, scratch, size = mind.rule, mind.ahead, mind.scratch, mind.world.size
    state_stride, age_stride, stateless = rule.max_age ** len(size), 1, len(rule.stationary) > 0
    for k in range(len(size) - 1, -1, -1):
        count = 0
        for s in range(size[k]):
            column, factor = (0, rule.stationary[k, s]) if stateless else (s, 1.0)
            whole = ahead.moments[k, 0, column]
            rest = whole
            for c in range(ahead.held[k] + 1):
                # What no cohort holds has reached the cap.
                age = now - ahead.born[k, c] if c < ahead.held[k] else rule.max_age
                if c < ahead.held[k] and age >= rule.max_age:
                    continue
                mass = ahead.cohorts[k, c, column] if c < ahead.held[k] else rest
                rest -= mass
                if mass * factor > 1e-14 * whole:
                    scratch.mass[k, count] = mass * factor
                    scratch.offset[k, count] = s * state_stride + (age - 1) * age_stride
                    count += 1
        scratch.cursor[0, k], scratch.cursor[1, k] = count, 0
        state_stride, age_stride = state_stride * size[k], age_stride * rule.max_age


@inner
def _sum_regret(rule: Rule, scratch: Scratch) -> None:
    counts, at, last = scratch.cursor[0], scratch.cursor[1], len(scratch.states) - 1
    while True:
        chance, row = 1.0, 0
        for k in range(last):
            chance, row = chance * scratch.mass[k, at[k]], row + scratch.offset[k, at[k]]
        for a in range(len(scratch.scores)):
            part = 0.0
            for i in range(counts[last]):
                part += scratch.mass[last, i] * rule.regret[row + scratch.offset[last, i], a]
            scratch.scores[a] -= chance * part
        k = last - 1
        while k >= 0 and at[k] + 1 == counts[k]:
            at[k] = 0
            k -= 1
        if k < 0:
            return
        at[k] += 1


@inner
def _sample_regret(rule: Rule, scratch: Scratch, now: int) -> None:
    sources = len(scratch.states)
    for sample in range(rule.samples):
        row = 0
        for k in range(sources):
            u, i = _draw(rule, now, sample * sources + k), 0
            while i + 1 < scratch.cursor[0, k] and u >= scratch.mass[k, i]:
                u -= scratch.mass[k, i]
                i += 1
            row += scratch.offset[k, i]
        for a in range(len(scratch.scores)):
            scratch.scores[a] -= rule.regret[row, a] / rule.samples


@kernel
def by_draw(mind: Mind, now: int) -> int:
    u, action = uniform(mind.rule.key, now), 0
    while u >= mind.rule.thresholds[action]:
        action += 1
    return action


@kernel
def by_cycle(mind: Mind, now: int) -> int:
    return int(mind.rule.order[now % len(mind.rule.order)])


@kernel
def by_index(mind: Mind, now: int) -> int:
    t, rule = mind.believed, mind.rule
    pooled = advance(t, mind.anchor, mind.log, rule.everyone, now, SETTLE) and len(rule.leaders) > 0
    if pooled:
        _pool(t, rule, mind.anchor, mind.ahead)
    else:
        copy_belief(t, mind.anchor, mind.ahead)
    advance(t, mind.ahead, mind.log, rule.leaders if pooled else rule.everyone, now, FORECAST)
    for k in range(0 if pooled else len(t.size)):
        spell_out(mind.ahead, k, t.size[k])
    _score_moments(t, rule, mind.ahead.moments, pooled, mind.scratch.scores)
    return _pick(mind.scratch.scores, uniform(rule.key, now))


@kernel
def by_expectation(mind: Mind, now: int) -> int:
    advance(mind.believed, mind.anchor, mind.log, mind.rule.everyone, now, SETTLE)
    copy_belief(mind.believed, mind.anchor, mind.ahead)
    advance(mind.believed, mind.ahead, mind.log, mind.rule.everyone, now, FORECAST)
    _list_outcomes(mind, now)
    for a in range(len(mind.scratch.scores)):
        mind.scratch.scores[a] = 0.0
    if mind.rule.samples:
        _sample_regret(mind.rule, mind.scratch, now)
    else:
        _sum_regret(mind.rule, mind.scratch)
    return _pick(mind.scratch.scores, uniform(mind.rule.key, now))


@kernel
def by_truth(mind: Mind, now: int) -> int:
    return _choose_at_point(mind, now)


@kernel
def by_likeliest(mind: Mind, now: int) -> int:
    t, rule, ahead, scratch = mind.believed, mind.rule, mind.ahead, mind.scratch
    linear = advance(t, mind.anchor, mind.log, rule.everyone, now, SETTLE)
    copy_belief(t, mind.anchor, ahead)
    if not linear:
        advance(t, ahead, mind.log, rule.everyone, now, FORECAST)
    for k in range(len(t.size)):
        if ahead.tally[SLOT] < now:
            carry_contenders(t, ahead, mind.log, k, now, rule.spreads[k])
        c, state = pick_largest(ahead.cohorts[k], ahead.held[k], t.size[k], _draw(rule, now, 2 * k))
        if len(rule.stationary):
            _, state = pick_largest(rule.stationary[k:], 1, mind.world.size[k], _draw(rule, now, 2 * k + 1))
        scratch.states[k], scratch.ages[k] = state, now - ahead.born[k, c]
    return _choose_at_point(mind, now)


KERNELS = (by_draw, by_cycle, by_index, by_expectation, by_truth, by_likeliest)
"""The kernel of each method. They are compiled apart, so that a run compiles only what it needs."""
