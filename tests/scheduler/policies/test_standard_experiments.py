"""The field's standard experiments, against their known values."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import testbed
from tests.support.scenarios import random_scenario


def summary_of(name, changes=None, **named):
    return testbed.run(testbed.load(name, changes, **{"slots": 400_000} | named), engine="batch").summary


def assert_near(summary, exact, key="weighted_aoi", interval="weighted_ci95"):
    assert summary[interval] < 0.02 * exact
    assert summary[key] == pytest.approx(exact, abs=2 * summary[interval] + 5e-4)


def test_the_bound_lies_below_the_optimum():
    assert testbed.analyze("weighted-links")["lower_bound"] == pytest.approx(3.01511, abs=1e-5)
    assert testbed.solve(testbed.load("weighted-links", max_age=50))["gain"] == pytest.approx(
        3.45167, abs=1e-4
    )


@pytest.mark.parametrize(("policy", "exact"), [("whittle", 3.481), ("max-weight", 3.514)])
def test_index_policies_come_near_the_optimum(policy, exact):
    assert_near(summary_of("weighted-links", policy=policy, slots=1_500_000), exact)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_the_least_that_any_rates_of_polling_allow(seed):
    scenario = testbed.Scenario(random_scenario(seed)).set(
        polls=1 + seed % 2, budget=(0.3, 1.5, 1, 2)[seed % 4]
    )
    model = scenario.model
    total = (0.3, 1.5, 1, 2)[seed % 4]
    refresh = np.array([model.sight(k).max(axis=1) * model.success for k in range(len(model.sources))])
    least = minimize(
        lambda x: model.weights @ (1 / (refresh @ x) + 1) / 2,
        np.full(len(model.actions), total / len(model.actions)),
        bounds=[(1e-6, 1)] * len(model.actions),
        constraints={"type": "ineq", "fun": lambda x: total - x.sum()},
    )
    bound = testbed.analyze(scenario)["lower_bound"]
    assert bound == pytest.approx(max(least.fun, 1), rel=2e-3)
    assert bound < summary_of(scenario, policy="max-weight", slots=20_000)["weighted_aoi"] + 0.02


def test_a_threshold_policy_swept_over_its_option():
    class Threshold:
        def __init__(self, age):
            self.age = age

        def choose(self, knowledge):
            return 0 if knowledge.ages[0] >= self.age else None

    scenario = testbed.load("one-link", budget=None, slots=8000)
    rows = testbed.sweep(scenario, {"scheduler.options.age": [2, 4, 6]}, policy=Threshold, runs=6)
    for row, exact in zip(rows, (7 / 3, 3.2, 29 / 7), strict=True):
        assert_near(row, exact)
    assert rows[1]["polls_per_slot"] == pytest.approx(0.4, abs=0.01)


def test_a_budget_is_spent_where_it_helps():
    summary = summary_of("one-link")
    assert summary["mean_aoi"] == pytest.approx(3.2, rel=0.02) and 0.39 < summary["polls_per_slot"] <= 0.4
    assert_near(summary_of("one-link", policy="random"), 5)
    assert testbed.analyze("one-link")["random_aoi"] == pytest.approx(5)


@pytest.mark.parametrize("policy", ["random", "round-robin", "qmdp-myopic", "ml-myopic", "max-age", "myopic"])
@pytest.mark.parametrize(("polls", "budget"), [(1, 0.1), (2, 1.3)])
def test_no_policy_ever_runs_ahead_of_its_budget(policy, polls, budget):
    scenario = testbed.load("small-factory", policy=policy, polls=polls, budget=budget, slots=30_000)
    sensors = testbed.run(scenario, engine="batch").sensors
    made = (sensors >= 0).sum(axis=1).cumsum()
    assert (made <= budget * np.arange(1, 30_001) + 1e-6).all() and made[-1] > 0.95 * budget * 30_000
    assert polls == 1 or not ((sensors[:, 0] == sensors[:, 1]) & (sensors[:, 0] >= 0)).any()


def test_five_polls_of_thirty():
    assert summary_of("many-links", policy="max-age", loss=0, slots=6000)["mean_aoi"] == pytest.approx(3.5)
    assert_near(summary_of("many-links", policy="random", slots=50_000), 7.5)
    assert testbed.analyze("many-links")["random_aoi"] == pytest.approx(7.5)


@pytest.mark.parametrize("budget", [None, 1.4])
def test_sensors_in_one_slot_see_independently(budget):
    chances = (0.3, 0.5, 0.6)
    sensors = [{"name": f"c{n}", "sees": {"v": p}} for n, p in enumerate(chances)]
    scenario = testbed.Scenario({"sources": [{"name": "v"}], "sensors": sensors}).set(polls=2, budget=budget)
    two = 1 - np.mean([(1 - a) * (1 - b) for a, b in itertools.combinations(chances, 2)])
    exact = 1 / (two if budget is None else 0.4 * two + 0.6 * np.mean(chances))
    assert testbed.analyze(scenario)["random_aoi"] == pytest.approx(exact)
    assert_near(summary_of(scenario, policy="random"), exact)


@pytest.mark.parametrize("policy", ["qmdp-myopic", "max-weight", "ml-myopic", "myopic", "max-age"])
def test_two_cameras_with_one_view_are_not_both_polled(policy):
    sensors = [{"name": name, "sees": {name[0]: 1}} for name in ("a1", "a2", "b1")]
    scenario = testbed.Scenario({"sources": [{"name": "a", "weight": 9}, {"name": "b"}], "sensors": sensors})
    assert summary_of(scenario, policy=policy, polls=2, slots=500)["mean_aoi"] == 1


def test_the_age_of_incorrect_information():
    summary = summary_of("flipping-source", slots=1_000_000)
    assert_near(summary, 1 / 6, "wrong_share", "wrong_share_ci95")
    assert_near(summary, 1 / 3, "mean_aoii", "mean_aoii_ci95")
    assert summary_of("flipping-source", observe="identity", slots=100)["mean_aoii"] is None


def test_the_aoii_goes_by_the_state_last_received():
    result = testbed.run(testbed.load("small-factory", observe="state", tau=3, loss=0.3, slots=3000))
    ages = result.ages
    states = result.states
    estimates = states[0].copy()
    wrong_for = np.zeros(3)
    found = []
    for slot in range(3000):
        if slot >= 4:
            estimates = np.where(ages[slot - 3] == 1, states[slot - 4], estimates)
        wrong_for = np.where(estimates == states[slot], 0, wrong_for + 1)
        found.append(wrong_for)
    assert result.summary["mean_aoii"] == pytest.approx(np.mean(found[300:]))
    assert result.summary["wrong_share"] == pytest.approx(np.mean(np.array(found[300:]) > 0))


def test_the_trace_of_several_polls_and_idle_slots_is_stored_whole(tmp_path):
    scenario = testbed.load("many-links", N=4, polls=3, budget=0.9, slots=300)
    kept = testbed.run(scenario)
    stored = testbed.open_run(testbed.run(scenario, out=tmp_path).folder)
    header, first, *_ = (tmp_path / "trace.csv").read_text().splitlines()
    assert (
        header.endswith("state:source-4,sensor:2,delivered:2,sensor:3,delivered:3") and first[:5] == "0,,0,"
    )
    assert kept.to_frame().equals(stored.to_frame()) and kept.to_frame().columns == header.split(",")
    assert (kept.sensors >= 0)[30:].sum() == sum(use["polls"] for use in kept.summary["sensors"].values())


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("small-factory", {"policy": "whittle"}, "each see one source, but C1 sees 3"),
        ("small-factory", {"policy": "qmdp", "polls": 2}, "one poll in every slot"),
        ("small-factory", {"policy": "optimal", "budget": 0.5}, "one poll in every slot"),
        ("small-factory", {"polls": 4}, "only 3"),
        ("small-factory", {"budget": 2}, "raise scheduler.polls"),
    ],
)
def test_what_cannot_be_done_is_refused(name, changes, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.run(testbed.load(name, changes))


def test_the_solver_refuses_a_budget():
    with pytest.raises(testbed.InputError, match="only one poll in every slot"):
        testbed.solve("one-link")
