"""Beliefs and decisions against brute-force enumeration of the joint distribution."""

import gc
import tracemalloc
from itertools import product

import numpy as np
import pytest

import testbed
from tests.support import oracles
from tests.support.controllers import controller_for, model_of
from tests.support.scenarios import random_scenario

MODES = ("state", "identity", "count", "none")


def assert_belief(controller, joint):
    distributions = controller.knowledge().beliefs
    ages = controller.knowledge().ages
    for k, marginal in enumerate(oracles.marginals(joint)):
        expected = np.zeros(len(distributions[k]))
        for (state, _), chance in marginal.items():
            expected[state] += chance
        assert distributions[k] == pytest.approx(expected, abs=1e-10)
        assert ages[k] == pytest.approx(sum(age * chance for (_, age), chance in marginal.items()))


def draw(rng, weighted):
    options, chances = zip(*weighted, strict=True)
    return options[rng.choice(len(options), p=np.array(chances) / sum(chances))]


def answer(controller, update, time, seen, states, result_time=None):
    held = np.flatnonzero(seen).tolist()
    controller.give_receipt(update, time, held)
    controller.give_result(update, result_time or time, held, [states[k] for k in held])


@pytest.mark.parametrize(("seed", "observe"), list(product(range(8), ("state", "identity"))))
def test_late_and_reordered_feedback_gives_the_exact_belief(seed, observe):
    rng = np.random.default_rng(seed)
    model = model_of(testbed.Scenario(random_scenario(seed, most=2)))
    controller = controller_for(model, receipt_timeout=3, observe=observe)
    slots = 14
    path = [draw(rng, oracles.prior(model).items())[0]]
    for _ in range(slots + 2):
        path.append(draw(rng, oracles.moves(model, path[-1])))
    polls = []
    for now in range(slots):
        controller.take_events(now)
        joint = oracles.prior(model)
        for past in range(now):
            for slot, poll in enumerate(polls):
                action = poll["action"]
                if poll["receipt"] <= now and poll["taken"] == past:
                    mode = observe if poll["result"] <= now else "none"
                    joint = oracles.measure(
                        model, joint, action, 1, oracles.fitting(mode, poll["seen"], path[past])
                    )
                elif slot == past and now < min(poll["receipt"], poll["check"]):
                    joint = oracles.measure(model, joint, action, model.success[action])
            joint = oracles.step(model, joint)
        assert_belief(controller, joint)
        action = int(rng.integers(len(model.actions)))
        taken = now + int(rng.integers(2))
        receipt = taken + 1 + rng.integers(4) if rng.random() < 0.8 else np.inf
        seen = draw(rng, oracles.outcomes(model, action, path[taken]))
        times = {"taken": taken, "check": now + 3, "receipt": receipt, "result": receipt + rng.integers(3)}
        polls.append({"action": action, "seen": seen, **times})
        (update,) = controller.poll([action])
        if receipt < np.inf:
            update.taken = taken
            answer(controller, update, receipt - 0.5, seen, path[taken], times["result"] - 0.5)


def likeliest_points(joint):
    tops = [
        [pair for pair, p in part.items() if p >= max(part.values()) * (1 - 1e-8)]
        for part in oracles.marginals(joint)
    ]
    return [tuple(zip(*pairs, strict=True)) for pairs in product(*tops)]


def as_stationary(model, history):
    """The paper's belief under `none`: stationary states, and ages that fall with the mean chance."""
    parts = []
    for k, source in enumerate(model.sources):
        ages = {source.age: 1.0}
        for action, delivered in history:
            p = delivered * source.sight[action] @ model.stationary[k]
            ages = {1: p} | {age + 1: chance * (1 - p) for age, chance in ages.items()}
        parts.append(
            {(s, age): b * c for s, b in enumerate(model.stationary[k]) for age, c in ages.items() if b * c}
        )
    return oracles.independent(parts)


@pytest.mark.parametrize("policy", ["qmdp-myopic", "ml-myopic", "qmdp", "ml"])
@pytest.mark.parametrize(("seed", "observe"), list(product(range(10, 15), MODES)))
def test_each_decision_of_a_run_is_the_best_for_the_enumerated_belief(seed, observe, policy):
    data = random_scenario(seed, most=2, slots=12)
    for sensor in data["sensors"]:
        sensor.pop("capacity", None)  # The trace names only the physical sensor.
    scenario = testbed.Scenario(data).set(policy=policy, observe=observe, max_age=4)
    result = testbed.run(scenario)
    model = scenario.model
    tau = data["scheduler"]["tau"]
    totals = None if "myopic" in policy else oracles.explicit_solution(model, 4)[1]

    def costs(states, ages):
        if totals:
            return totals[states, tuple(min(age, 4) for age in ages)]
        return np.array([oracles.cost(model, a, states, ages) for a in range(len(model.actions))])

    filtered = oracles.prior(model)
    for now in range(11):
        if (past := now - tau - 1) >= 0:
            fits = oracles.fitting(observe, result.ages[past + 1] == 1, result.states[past])
            filtered = oracles.measure(
                model, filtered, result.sensor[past], int(result.delivered[past]), fits
            )
            filtered = oracles.step(model, oracles.independent(oracles.marginals(filtered)))
        joint = filtered
        for past in range(max(now - tau, 0), now):
            joint = oracles.step(
                model, oracles.measure(model, joint, result.sensor[past], int(result.delivered[past]))
            )
        if observe == "none":
            joint = as_stationary(model, list(zip(result.sensor[:now], result.delivered[:now], strict=True)))
        if policy.startswith("ml"):
            options = [costs(*point) for point in likeliest_points(joint)]
        else:
            options = [sum(chance * costs(*point) for point, chance in joint.items())]
        assert any(option[result.sensor[now]] < option.min() + 1e-5 for option in options), now


@pytest.mark.parametrize("seed", range(6))
def test_a_count_gives_the_marginals_of_the_enumerated_posterior(seed):
    rng = np.random.default_rng(seed)
    model = model_of(testbed.Scenario(random_scenario(seed + 20)))
    controller = controller_for(model, observe="count")
    joint = oracles.prior(model)
    states = draw(rng, joint.items())[0]
    seen = draw(rng, oracles.outcomes(model, 0, states))
    (update,) = controller.poll([0])
    answer(controller, update, 0, seen, states)
    controller.take_events(1)
    assert_belief(
        controller,
        oracles.step(model, oracles.measure(model, joint, 0, 1, oracles.fitting("count", seen, states))),
    )


@pytest.mark.parametrize("policy", ["qmdp-myopic", "ml-myopic", "qmdp"])
@pytest.mark.parametrize("observe", ["state", "identity", "count"])
def test_the_belief_recovers_from_impossible_observations_and_counts_them(observe, policy):
    model = model_of(testbed.load("motivating-example"))
    controller = controller_for(model, policy=policy, observe=observe, max_age=4)
    for slot in range(40):
        (update,) = controller.step()
        answer(controller, update, slot, [slot % 2] * 3, [3] * 3)
        controller.take_events(slot + 1)
        distributions = controller.knowledge().beliefs
        ages = controller.knowledge().ages
        assert np.sum(distributions, axis=1) == pytest.approx(1) and (ages >= 1 - 1e-9).all()
    assert controller.counts["impossible_observations"] > 0


@pytest.mark.parametrize(
    ("policy", "observe"), [("ml-myopic", "count"), ("qmdp", "none"), ("random", "identity")]
)
def test_the_controllers_memory_does_not_grow(policy, observe):
    controller = controller_for(model_of(testbed.load("toy-b")), policy=policy, observe=observe, max_age=6)

    def held_after(slots):
        for slot in range(controller.slot, slots):
            (update,) = controller.step()
            answer(controller, update, slot, [False, False], [0, 0], result_time=slot + 2)
            controller.take_events(slot + 1)
            controller.take_outcomes()
        gc.collect()  # This also empties the interpreter's lists of free objects.
        return tracemalloc.get_traced_memory()[0]

    held_after(100)
    tracemalloc.start()
    try:
        early = held_after(600)
        assert held_after(6000) < early + 40_000
    finally:
        tracemalloc.stop()
