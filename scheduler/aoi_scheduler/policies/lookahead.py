"""The `lookahead` policy: an index that also counts what a detection gains later, tuned by simulation.

Seeing source k in state s at age Δ through sensor n gains

    w^a · hiding^b · rarity^c · focus^d · ((1 − e) Δ + e Δ² / T) + w^a · f · T · focus^g

and a poll scores the expectation of that under the belief. `hiding` is how long the source would stay unseen
under the best random policy if it were missed now, relative to its mean; `rarity` is that mean, relative to
the other sources'. `focus` is the chance of seeing it again once the result is in, which is what a detection
teaches. T is the mean age under the myopic rule, which is the case a = 1, b = c = d = e = f = 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_scheduler.arrays import Floats
from aoi_scheduler.kernels.cache import Arrays, cached
from aoi_scheduler.model import Model
from aoi_scheduler.policies.definition import Definition, Needs, Rule, Task
from aoi_scheduler.policies.index import highest_index, myopic_rule
from aoi_scheduler.theory.closed_forms import age_laws, best_distribution, uniform_distribution

# A candidate is the numbers a to g.
_MYOPIC = np.array([1.0, 0, 0, 0, 0, 0, 1])
_GUESS = np.array([1.0, 1, 0.5, 0, 0.5, 0, 1])
_LOW = np.array([0.5, -0.3, -0.5, -0.1, 0, -0.4, 0.3])
_HIGH = np.array([1.3, 1.5, 1.2, 0.7, 1, 1.6, 1.3])
PLAIN_RULES = (_MYOPIC, _GUESS, np.array([1.0, 0, 0, 0, 0.9, 0, 1]))
"""The myopic rule, a good guess, and nearly `max-weight`."""
STEPS = (_HIGH - _LOW) / 4
_TRIALS = 330
"""How many short runs the whole search amounts to."""
_WORK = 6.5e9
"""What all trials together may cost, in about nanoseconds. It is counted, not timed, so results repeat."""
_MOST_SLOTS = 15_000
_FEWEST_SLOTS = 100


@dataclass(frozen=True)
class Traits:
    """The formula's traits, (E,) for each view, in the order of `Tables.chance`."""

    hiding: Floats
    rarity: Floats
    focus: Floats


class _Heat(NamedTuple):
    length: int  # of each candidate's run, in trials
    places: int  # how many candidates go on


def _focus(model: Model, k: int, observe: str, tau: int) -> Floats:
    """Give (M, S) the best chance of seeing source k again τ + 1 slots after a detection, scaled to 1."""
    source = model.sources[k]
    if observe in ("full", "none"):
        return np.ones(source.detection.shape)
    motion = sparse.csr_array(source.motion)
    successes = [[model.sensors[n].success] for n in model.mode_sensors]
    seen_later = (source.detection * successes).T  # (S, M)
    for _ in range(tau + 1):
        seen_later = np.asarray(motion @ seen_later)
    if observe == "state":
        chances = seen_later.max(axis=1)[None, :]
    else:
        found_in = source.detection * (model.stationary[k] + 1e-12)  # (M, S)
        seen_by_both = np.asarray(sparse.csr_array(found_in) @ seen_later)  # (M, M)
        seen_twice = seen_by_both.max(axis=1)
        seen_once = np.maximum(found_in.sum(axis=1), 1e-300)
        chances = (seen_twice / seen_once)[:, None]
    relative = chances / max(chances.max(), 1e-300)
    return np.broadcast_to(np.maximum(relative, 1e-3), source.detection.shape)


def traits_of(model: Model, observe: str, tau: int) -> Traits:
    distribution = 0.98 * best_distribution(model) + 0.02 * uniform_distribution(model)
    laws = age_laws(model, distribution)
    are_finite = all(law.is_finite for law in laws)
    columns = []
    for k in model.leaders.tolist():
        source = model.sources[k]
        law = laws[k]
        hiding = np.ones(len(source.states))
        rarity = 1.0
        if are_finite:
            waits = np.where(law.waits > 0, law.waits, law.mean)
            hiding = source.motion @ waits / law.mean
            means = [other.mean for other in laws]
            rarity = law.mean / float(model.weights @ means)
        modes, states = np.nonzero(source.detection)
        focus = _focus(model, k, observe, tau)[modes, states]
        rarities = np.full(len(states), rarity)
        columns.append([hiding[states], rarities, focus])
    return Traits(*np.concatenate(columns, axis=1))


def rule_of(task: Task, traits: Traits, typical_age: float, candidate: Floats) -> Rule:
    """Give the index rule for a candidate, which is the numbers a to g of this module's formula."""
    a, b, c, d, e, f, g = candidate.tolist()
    e = min(max(e, 0.0), 1.0)
    hiding = traits.hiding**b
    rarity = traits.rarity**c
    factor = hiding * rarity * traits.focus**d
    constant = f * typical_age * traits.focus ** max(g, 0.0)
    linear = (1 - e) * factor
    quadratic = e * factor / typical_age
    polynomial = np.array([constant, linear, quadratic])
    weights = task.model.weights**a
    return Rule(highest_index, polynomial * task.tables.chance, weights / weights.sum())


def trial_slots(task: Task) -> int:
    """Say how many slots a trial can have, from a rough count of the nanoseconds in a slot."""
    model = task.model
    tables = task.tables
    sources = len(model.sources)
    actions = len(model.actions)
    bundles = np.diff(tables.bundles)[tables.kind, 0]
    moves = tables.size * bundles + 30
    predicted = model.leaders if model.asks.all() else np.arange(sources)
    filtering = 5 * moves.sum()
    predicting = 3 * task.settings.tau * moves[predicted].sum()
    believing = 0 if task.observed == "full" else filtering + predicting
    views_a_kind = 1.5 * len(tables.chance) / len(model.leaders)
    viewing = views_a_kind * actions / len(model.mode_sensors)
    scoring = len(predicted) * (4 * actions + viewing)
    cost = 150 + 60 * sources + believing + scoring * task.settings.polls
    return min(int(_WORK / cost / _TRIALS), _MOST_SLOTS)


def _tune(task: Task, slots: int) -> Arrays:
    """Race candidates in ever fewer and longer runs: widely, near the winners, and against plain rules."""
    task.progress("tuning lookahead", 0.0)
    model = task.model
    rng = np.random.default_rng(0)

    def mean_ages(rules: list[Rule], length: int) -> Floats:
        """Try the rules on common draws. A run's own streams are hashes of its seed, and so never these."""
        streams = 1 + 2 * len(model.sources) + len(model.sensors)
        keys = rng.integers(2**63, size=streams).tolist()
        sums = [task.try_out(rule, keys, length) for rule in rules]
        return np.divide(sums, length, dtype=np.float64)

    traits = traits_of(model, task.observed, task.settings.tau)
    myopic = rule_of(task, traits, 1.0, _MYOPIC)
    typical_age = float(mean_ages([myopic], slots)[0])
    spent = 0

    def race(field: Floats, *heats: _Heat) -> Floats:
        """Give the candidates that come through all heats, best first."""
        nonlocal spent
        totals = np.zeros(len(field))
        for length, places in heats:
            rules = [rule_of(task, traits, typical_age, candidate) for candidate in field]
            totals += length * mean_ages(rules, length * slots)
            spent += length * len(field)
            task.progress("tuning lookahead", min(spent / _TRIALS, 1.0))
            best = np.argsort(totals, kind="stable")[:places]
            field = field[best]
            totals = totals[best]
        return field

    span = _HIGH - _LOW
    wide = _LOW + span * rng.random((64, len(span)))
    is_as_myopic = rng.random(wide.shape) < 0.35
    wide = np.where(is_as_myopic, _MYOPIC, wide)
    starters = np.vstack([_MYOPIC, _GUESS, wide])
    leaders = race(starters, _Heat(1, 16), _Heat(2, 6), _Heat(4, 2))

    nudges = 0.12 * span * rng.standard_normal((30, len(span)))
    parents = leaders[np.arange(30) % 3 // 2]  # Two in three start from the best, and the rest from the next.
    near = race(parents + nudges, _Heat(2, 10), _Heat(3, 4))

    halfway = _GUESS / 2 + _MYOPIC / 2
    centre = near.mean(axis=0)
    finalists = np.vstack([_GUESS, leaders[0], near[0], near[1], centre, halfway])
    ranked = race(finalists, _Heat(10, 4), _Heat(14, 1))
    return {"numbers": ranked[0], "typical_age": np.array(typical_age)}


def key_of(task: Task) -> object:
    """Give all that the tuning depends on."""
    starts = [(source.start, source.age) for source in task.model.sources]
    settings = task.settings
    return task.model.digest, starts, task.observed, settings.tau, settings.polls, settings.budget


def tuned_numbers(task: Task) -> tuple[Floats, float]:
    """Give the numbers a to g, and T. A model that is too large to simulate gets the myopic ones."""
    slots = trial_slots(task)
    if slots < _FEWEST_SLOTS:
        return _MYOPIC, float(len(task.model.sensors))
    tuned = cached("lookahead", key_of(task), lambda: _tune(task, slots), callbacks=[task.try_out])
    return tuned["numbers"], float(tuned["typical_age"])


def _prepare(task: Task) -> Rule:
    if trial_slots(task) < _FEWEST_SLOTS:
        return myopic_rule(task)
    numbers, typical_age = tuned_numbers(task)
    return rule_of(task, traits_of(task.model, task.observed, task.settings.tau), typical_age, numbers)


LOOKAHEAD = Definition(
    "lookahead",
    Needs("belief", moments=3, sums=True),
    _prepare,
    rule="An index [tuned to the scenario](#lookahead).",
    use="For the lowest AoI, if all links are alike.",
)
