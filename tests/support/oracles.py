"""Slow, obvious twins of the beliefs and the solver. They use only a model's plain arrays."""

import math
from collections import defaultdict
from itertools import product

import numpy as np


def _chance_seen(model, action, k, state):
    asked = model.actions[action]
    return model.sources[k].sight[asked.sensor, state] * (not asked.sources or k in asked.sources)


def outcomes(model, action, states):
    """Each choice of sources that a delivered measurement may hold, with its chance."""
    chances = [_chance_seen(model, action, k, state) for k, state in enumerate(states)]
    for seen in product((False, True), repeat=len(states)):
        if chance := math.prod(p if hit else 1 - p for p, hit in zip(chances, seen, strict=True)):
            yield seen, chance


def moves(model, states):
    rows = [source.motion[state] for source, state in zip(model.sources, states, strict=True)]
    for after in product(*map(np.flatnonzero, rows)):
        yield after, math.prod(row[state] for row, state in zip(rows, after, strict=True))


def marginals(joint):
    """Each source's {(state, age): chance}."""
    found = [defaultdict(float) for _ in next(iter(joint))[0]]
    for (states, ages), chance in joint.items():
        for k, pair in enumerate(zip(states, ages, strict=True)):
            found[k][pair] += chance
    return found


def independent(parts):
    return {
        tuple(zip(*(pair for pair, _ in combination), strict=True)): math.prod(p for _, p in combination)
        for combination in product(*(part.items() for part in parts))
    }


def prior(model):
    pairs = zip(model.sources, model.initial, strict=True)
    return independent(
        [{(s, source.age): p for s, p in enumerate(initial) if p} for source, initial in pairs]
    )


def measure(model, joint, action, delivered, fits=lambda seen, states: True):
    """The joint after a measurement that is `delivered` with this chance and whose content `fits`."""
    after = defaultdict(float)
    for (states, ages), chance in joint.items():
        if delivered < 1:
            after[states, ages] += chance * (1 - delivered)
        for seen, p in outcomes(model, action, states) if delivered else ():
            if fits(seen, states):
                fresh = tuple(0 if hit else age for hit, age in zip(seen, ages, strict=True))
                after[states, fresh] += chance * delivered * p
    total = sum(after.values())
    return {key: chance / total for key, chance in after.items()}


def step(model, joint):
    after = defaultdict(float)
    for (states, ages), chance in joint.items():
        for moved, p in moves(model, states):
            after[moved, tuple(age + 1 for age in ages)] += chance * p
    return after


def fitting(observe, seen, states):
    """The test of whether an outcome looks, under `observe`, like the one that happened."""
    looks = {
        "state": lambda hits, where: [s if hit else None for hit, s in zip(hits, where, strict=True)],
        "identity": lambda hits, where: list(hits),
        "count": lambda hits, where: sum(hits),
        "none": lambda hits, where: None,
    }[observe]
    return lambda hits, where: looks(hits, where) == looks(seen, states)


def cost(model, action, states, ages):
    """The expected weighted cost in the next slot."""
    q = model.sensors[model.actions[action].sensor].success
    weights = np.array([source.weight for source in model.sources])
    later = []
    for k, age in enumerate(ages):
        power, deadline = model.sources[k].cost.power, model.sources[k].cost.deadline
        fresh, stale = (n > deadline if deadline else n**power for n in (1, age + 1))
        seen = q * _chance_seen(model, action, k, states[k])
        later.append(seen * fresh + (1 - seen) * stale)
    return float(weights @ later / weights.sum())


def explicit_problem(model, max_age):
    """The joint states, costs (A, n) and transition matrices (A, n, n), written out."""
    all_states = product(*(range(len(source.states)) for source in model.sources))
    points = list(product(all_states, product(range(1, max_age + 1), repeat=len(model.sources))))
    number = {point: i for i, point in enumerate(points)}
    costs = np.zeros((len(model.actions), len(points)))
    chances = np.zeros((len(model.actions), *[len(points)] * 2))
    for a, action in enumerate(model.actions):
        for i, point in enumerate(points):
            costs[a, i] = cost(model, a, *point)
            after = step(model, measure(model, {point: 1.0}, a, model.sensors[action.sensor].success))
            for (states, ages), chance in after.items():
                chances[a, i, number[states, tuple(min(age, max_age) for age in ages)]] += chance
    return points, costs, chances


def explicit_solution(model, max_age, discount=None):
    """The gain, and each point's cost plus value for each action."""
    points, costs, chances = explicit_problem(model, max_age)
    values = np.zeros(len(points))
    for _ in range(100_000):
        totals = costs + (discount or 1) * chances @ values
        change = totals.min(axis=0) - values
        if (np.abs(change).max() if discount else np.ptp(change)) < 1e-10:
            break
        values += change if discount else 0.6 * (change - change[0])
    gain = change[0]
    if discount:
        gain = (1 - discount) * sum(p * values[points.index(point)] for point, p in prior(model).items())
    return gain, dict(zip(points, totals.T, strict=True))
