"""The `lookahead` policy: an index that also counts what a sighting is worth later, tuned by simulation.

Seeing source k in state s at age Δ through sensor n is worth

    w^a · hiding^b · rarity^c · focus^d · ((1 − e) Δ + e Δ² / T) + w^a · f · T · focus^g

and a poll scores the expectation of that under the belief. `hiding` is how long the source would stay unseen
under the best random policy if it were missed now, relative to its mean; `rarity` is that mean, relative to
the other sources'. `focus` is the chance of seeing it again once the result is in, which is what a sighting
teaches. T is the mean age under the myopic rule, which is the case a = 1, b = c = d = e = f = 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scheduler.analysis import age_laws, best_distribution, uniform_distribution
from scheduler.cache import Arrays, cached
from scheduler.chains import Floats
from scheduler.model import Model
from scheduler.plans import Plan
from scheduler.settings import Progress
from scheduler.simulation import Fault, Simulation, Streams

_MYOPIC = np.array([1.0, 0, 0, 0, 0, 0, 1])
_GUESS = np.array([1.0, 1, 0.5, 0, 0.5, 0, 1])
_LOW, _HIGH = np.array([0.5, -0.3, -0.5, -0.1, 0, -0.4, 0.3]), np.array([1.3, 1.5, 1.2, 0.7, 1, 1.6, 1.3])
_TRIALS = 330
"""How many short runs the whole search amounts to."""
_WORK = 6.5e9
"""What all trials together may cost, in about nanoseconds. It is counted, not timed, so results repeat."""
_MOST_SLOTS, _FEWEST_SLOTS = 15_000, 100


@dataclass(frozen=True)
class _Traits:
    """(entries,) for each place where a sensor sees a kind of source, as in `Tables.chance`."""

    hiding: Floats
    rarity: Floats
    focus: Floats


def _focus(model: Model, k: int, observe: str, tau: int) -> Floats:
    source = model.sources[k]
    if observe in ("full", "none"):
        return np.ones(source.sight.shape)
    later, motion = (
        (source.sight * [[sensor.success] for sensor in model.sensors]).T,
        sparse.csr_array(source.motion),
    )
    for _ in range(tau + 1):
        later = np.asarray(motion @ later)
    if observe == "state":
        chances = later.max(axis=1)[None, :]
    else:
        found = source.sight * (model.stationary[k] + 1e-12)
        chances = (
            np.asarray(sparse.csr_array(found) @ later).max(axis=1) / np.maximum(found.sum(axis=1), 1e-300)
        )[:, None]
    return np.broadcast_to(np.maximum(chances / max(chances.max(), 1e-300), 1e-3), source.sight.shape)


def _traits(model: Model, observe: str, tau: int) -> _Traits:
    laws = age_laws(model, 0.98 * best_distribution(model) + 0.02 * uniform_distribution(model))
    finite = all(law.is_finite for law in laws)
    columns = []
    for k in model.leaders.tolist():
        source, law = model.sources[k], laws[k]
        hiding, rarity = np.ones(len(source.states)), 1.0
        if finite:
            hiding = source.motion @ np.where(law.waits > 0, law.waits, law.mean) / law.mean
            rarity = law.mean / float(model.weights @ [other.mean for other in laws])
        sensors, states = np.nonzero(source.sight)
        columns.append(
            [hiding[states], np.full(len(states), rarity), _focus(model, k, observe, tau)[sensors, states]]
        )
    return _Traits(*np.concatenate(columns, axis=1))


def _rule(plan: Plan, traits: _Traits, typical_age: float, numbers: Floats) -> Arrays:
    a, b, c, d, e, f, g = numbers.tolist()
    worth, e = traits.hiding**b * traits.rarity**c * traits.focus**d, min(max(e, 0.0), 1.0)
    terms = np.array(
        [f * typical_age * traits.focus ** max(g, 0.0), (1 - e) * worth, e * worth / typical_age]
    )
    weight = plan.rule.weight**a
    return {"worth": terms * plan.world.chance, "weight": weight / weight.sum()}


def _with_rule(plan: Plan, arrays: Arrays) -> Plan:
    return replace(plan, rule=plan.rule._replace(worth=arrays["worth"], weight=arrays["weight"]))


def _trial_slots(model: Model, plan: Plan) -> int:
    t, rule = plan.world, plan.rule
    moves = t.size * np.diff(t.bundles)[t.kind] + 30
    ahead = rule.leaders if len(rule.leaders) else rule.everyone
    believing = (
        0
        if plan.settings.observed == "full"
        else 5 * moves.sum() + 3 * plan.settings.tau * moves[ahead].sum()
    )
    scoring = len(ahead) * (
        4 * len(t.sensor) + 1.5 * len(t.chance) / len(model.leaders) * len(t.sensor) / len(model.sensors)
    )
    cost = 150 + 60 * len(t.size) + believing + scoring
    return min(int(_WORK / cost / _TRIALS), _MOST_SLOTS)


def _tune(model: Model, plan: Plan, progress: Progress) -> Arrays:
    """Races of ever fewer and longer runs: over the whole range, near its winner, and against plain rules."""
    if (slots := _trial_slots(model, plan)) < _FEWEST_SLOTS:
        return {"worth": plan.rule.worth, "weight": plan.rule.weight}
    progress("tuning lookahead", 0.0)
    rng, count, tau = np.random.default_rng(0), len(model.sources), plan.settings.tau

    def ages(rules: list[Arrays], length: int) -> Floats:
        """On common draws. A run's own streams are hashes of its seed, and so never these."""
        keys = rng.integers(2**63, size=1 + 2 * count + len(model.sensors)).tolist()
        streams = Streams(keys[0], keys[1 : 1 + count], keys[1 + count : 1 + 2 * count])
        faults = [
            Fault(n, keys[-1 - n], 1 - sensor.success)
            for n, sensor in enumerate(model.sensors)
            if sensor.success < 1
        ]
        sums = []
        for rule in rules:
            simulation = Simulation(model, _with_rule(plan, rule), tau, streams, faults)
            simulation.run(length)
            sums.append(simulation.age_sums @ model.weights)
        return np.divide(sums, length, dtype=np.float64)

    traits = _traits(model, plan.settings.observed, tau)
    typical_age = float(ages([_rule(plan, traits, 1.0, _MYOPIC)], slots)[0])
    spent = 0

    def race(field: Floats, *heats: tuple[int, int]) -> Floats:
        """Each heat has a length in trials, and a number of candidates who go on. Gives those, best first."""
        nonlocal spent
        totals = np.zeros(len(field))
        for length, places in heats:
            totals += length * ages([_rule(plan, traits, typical_age, own) for own in field], length * slots)
            progress("tuning lookahead", min((spent := spent + length * len(field)) / _TRIALS, 1.0))
            best = np.argsort(totals, kind="stable")[:places]
            field, totals = field[best], totals[best]
        return field

    wide = _LOW + (_HIGH - _LOW) * rng.random((64, len(_LOW)))
    wide = np.where(rng.random(wide.shape) < 0.35, _MYOPIC, wide)
    leaders = race(np.vstack([_MYOPIC, _GUESS, wide]), (1, 16), (2, 6), (4, 2))
    nudges = 0.12 * (_HIGH - _LOW) * rng.standard_normal((30, len(_LOW)))
    near = race(leaders[np.arange(30) % 3 // 2] + nudges, (2, 10), (3, 4))
    finalists = np.vstack([_GUESS, leaders[0], near[0], near[1], near.mean(axis=0), _GUESS / 2 + _MYOPIC / 2])
    return _rule(plan, traits, typical_age, race(finalists, (10, 4), (14, 1))[0])


def tuned(model: Model, plan: Plan, progress: Progress) -> Plan:
    """`plan` holds the myopic rule on exact beliefs."""
    starts = [(source.start, source.age) for source in model.sources]
    key = (model.digest, starts, plan.settings.observed, plan.settings.tau)
    return _with_rule(plan, cached("lookahead", key, lambda: _tune(model, plan, progress)))
