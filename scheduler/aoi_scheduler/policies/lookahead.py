"""The `lookahead` policy: an index that also counts what a sighting gains later, tuned by simulation.

Seeing source k in state s at age Δ through sensor n gains

    w^a · hiding^b · rarity^c · focus^d · ((1 − e) Δ + e Δ² / T) + w^a · f · T · focus^g

and a poll scores the expectation of that under the belief. `hiding` is how long the source would stay unseen
under the best random policy if it were missed now, relative to its mean; `rarity` is that mean, relative to
the other sources'. `focus` is the chance of seeing it again once the result is in, which is what a sighting
teaches. T is the mean age under the myopic rule, which is the case a = 1, b = c = d = e = f = 0.
"""

from dataclasses import dataclass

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
_TRIALS = 330
"""How many short runs the whole search amounts to."""
_WORK = 6.5e9
"""What all trials together may cost, in about nanoseconds. It is counted, not timed, so results repeat."""
_MOST_SLOTS = 15_000
_FEWEST_SLOTS = 100


@dataclass(frozen=True)
class _Traits:
    """(E,) for each view, in the order of `Tables.chance`."""

    hiding: Floats
    rarity: Floats
    focus: Floats


def _focus(model: Model, k: int, observe: str, tau: int) -> Floats:
    """(N, S) the best chance of seeing source k again τ + 1 slots after a sighting, scaled to at most 1."""
    source = model.sources[k]
    if observe in ("full", "none"):
        return np.ones(source.sight.shape)
    motion = sparse.csr_array(source.motion)
    seen_later = (source.sight * [[sensor.success] for sensor in model.sensors]).T  # (S, N)
    for _ in range(tau + 1):
        seen_later = np.asarray(motion @ seen_later)
    if observe == "state":
        chances = seen_later.max(axis=1)[None, :]
    else:
        found_in = source.sight * (model.stationary[k] + 1e-12)  # (N, S)
        seen_twice = np.asarray(sparse.csr_array(found_in) @ seen_later).max(axis=1)
        chances = (seen_twice / np.maximum(found_in.sum(axis=1), 1e-300))[:, None]
    relative = chances / max(chances.max(), 1e-300)
    return np.broadcast_to(np.maximum(relative, 1e-3), source.sight.shape)


def _traits(model: Model, observe: str, tau: int) -> _Traits:
    laws = age_laws(model, 0.98 * best_distribution(model) + 0.02 * uniform_distribution(model))
    are_finite = all(law.is_finite for law in laws)
    columns = []
    for k in model.leaders.tolist():
        source = model.sources[k]
        law = laws[k]
        hiding = np.ones(len(source.states))
        rarity = 1.0
        if are_finite:
            hiding = source.motion @ np.where(law.waits > 0, law.waits, law.mean) / law.mean
            rarity = law.mean / float(model.weights @ [other.mean for other in laws])
        sensors, states = np.nonzero(source.sight)
        focus = _focus(model, k, observe, tau)[sensors, states]
        columns.append([hiding[states], np.full(len(states), rarity), focus])
    return _Traits(*np.concatenate(columns, axis=1))


def _rule(task: Task, traits: _Traits, typical_age: float, candidate: Floats) -> Rule:
    """The formula above, as the coefficients of an index rule."""
    a, b, c, d, e, f, g = candidate.tolist()
    e = min(max(e, 0.0), 1.0)
    factor = traits.hiding**b * traits.rarity**c * traits.focus**d
    constant = f * typical_age * traits.focus ** max(g, 0.0)
    polynomial = np.array([constant, (1 - e) * factor, e * factor / typical_age])
    weights = task.model.weights**a
    return Rule(highest_index, polynomial * task.tables.chance, weights / weights.sum())


def _trial_slots(task: Task) -> int:
    """How long a trial can be, from a rough count of the nanoseconds in a slot."""
    model = task.model
    tables = task.tables
    sources = len(model.sources)
    actions = len(model.actions)
    moves = tables.size * np.diff(tables.bundles)[tables.kind, 0] + 30
    predicted = model.leaders if model.asks.all() else np.arange(sources)
    believing = 5 * moves.sum() + 3 * task.settings.tau * moves[predicted].sum()
    viewing = 1.5 * len(tables.chance) / len(model.leaders) * actions / len(model.sensors)
    scoring = len(predicted) * (4 * actions + viewing)
    cost = 150 + 60 * sources + (0 if task.observed == "full" else believing) + scoring * task.settings.polls
    return min(int(_WORK / cost / _TRIALS), _MOST_SLOTS)


def _tune(task: Task, slots: int) -> Arrays:
    """Races of ever fewer and longer runs: over the whole range, near its winner, and against plain rules."""
    task.progress("tuning lookahead", 0.0)
    model = task.model
    rng = np.random.default_rng(0)

    def mean_ages(rules: list[Rule], length: int) -> Floats:
        """On common draws. A run's own streams are hashes of its seed, and so never these."""
        keys = rng.integers(2**63, size=1 + 2 * len(model.sources) + len(model.sensors)).tolist()
        return np.divide([task.try_out(rule, keys, length) for rule in rules], length, dtype=np.float64)

    traits = _traits(model, task.observed, task.settings.tau)
    typical_age = float(mean_ages([_rule(task, traits, 1.0, _MYOPIC)], slots)[0])
    spent = 0

    def race(field: Floats, *heats: tuple[int, int]) -> Floats:
        """Each heat has a length in trials, and a number of candidates who go on. Gives those, best first."""
        nonlocal spent
        totals = np.zeros(len(field))
        for length, places in heats:
            rules = [_rule(task, traits, typical_age, candidate) for candidate in field]
            totals += length * mean_ages(rules, length * slots)
            spent += length * len(field)
            task.progress("tuning lookahead", min(spent / _TRIALS, 1.0))
            best = np.argsort(totals, kind="stable")[:places]
            field = field[best]
            totals = totals[best]
        return field

    wide = _LOW + (_HIGH - _LOW) * rng.random((64, len(_LOW)))
    wide = np.where(rng.random(wide.shape) < 0.35, _MYOPIC, wide)
    leaders = race(np.vstack([_MYOPIC, _GUESS, wide]), (1, 16), (2, 6), (4, 2))
    nudges = 0.12 * (_HIGH - _LOW) * rng.standard_normal((30, len(_LOW)))
    near = race(leaders[np.arange(30) % 3 // 2] + nudges, (2, 10), (3, 4))
    finalists = np.vstack([_GUESS, leaders[0], near[0], near[1], near.mean(axis=0), _GUESS / 2 + _MYOPIC / 2])
    winner = _rule(task, traits, typical_age, race(finalists, (10, 4), (14, 1))[0])
    return {"coefficients": winner.parameters, "weights": np.asarray(winner.weights)}


def _prepare(task: Task) -> Rule:
    slots = _trial_slots(task)
    if slots < _FEWEST_SLOTS:
        return myopic_rule(task)
    starts = [(source.start, source.age) for source in task.model.sources]
    key = (
        task.model.digest,
        starts,
        task.observed,
        task.settings.tau,
        task.settings.polls,
        task.settings.budget,
    )
    tuned = cached("lookahead", key, lambda: _tune(task, slots), callbacks=[task.try_out])
    return Rule(highest_index, tuned["coefficients"], tuned["weights"])


LOOKAHEAD = Definition(
    "lookahead",
    Needs("belief", moments=3, sums=True),
    _prepare,
    rule="An index [tuned to the scenario](#lookahead).",
    use="For the lowest age.",
)
