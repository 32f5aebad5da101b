import numpy as np
import pytest

import testbed
from aoi_scheduler.theory import solver
from testbed.studies.policy_map import policy_map
from tests.support import oracles
from tests.support.scenarios import links, random_scenario

COSTS = [{"power": 2}, {"power": 0.5}, {"deadline": 2}, {"deadline": 3}]


def one_source(sight, cost, **scheduler):
    sensors = [{"name": "c", "sees": {"s": sight}}]
    return testbed.Scenario(
        {"sources": [{"name": "s"}], "sensors": sensors, "scheduler": {"cost": cost, **scheduler}}
    )


def with_modes(*, apart):
    """Two sources, and a sensor with two modes; or two sensors in their place."""
    wide, narrow = {"a": 0.4, "y": 0.5}, {"a": 0.9, "x": 0.1}
    sensors = [{"name": "c", "sees": wide, "modes": {"wide": {}, "narrow": {"sees": narrow}}}]
    if apart:
        sensors = [{"name": "wide", "sees": wide}, {"name": "narrow", "sees": narrow}]
    sensors.append({"name": "d", "sees": {"x": 0.7}, "link": {"loss": 0.2}})
    sources = [{"name": "a"}, {"name": "b", "states": ["x", "y"], "motion": {"stay": 0.8}, "weight": 2}]
    return testbed.Scenario({"sources": sources, "sensors": sensors})


@pytest.mark.parametrize("seed", range(4))
def test_the_solver_agrees_with_explicit_matrices(seed):
    data = random_scenario(seed, most=2)
    data["scheduler"] = {"cost": COSTS[seed]}
    data["sources"].append({**data["sources"][0], "name": "own", "count": 1, "cost": COSTS[seed - 1]})
    data["sources"] = data["sources"][-2:]
    data["sensors"] = [{"name": f"c{n}", "sees": {s["name"]: 0.6}} for n, s in enumerate(data["sources"])]
    model = testbed.Scenario(data).model
    gain, totals = oracles.explicit_solution(model, 3)
    found = solver.solve(model, 3, tolerance=1e-9)
    assert found.gain == pytest.approx(gain, abs=1e-7)
    for (states, ages), total in totals.items():
        regret = found.regret[(*states, *np.subtract(ages, 1))][:-1]
        assert regret == pytest.approx(total - total.min(), abs=1e-6)


def test_a_deadline_at_max_age_is_exact():
    found = testbed.solve(one_source(0.25, {"deadline": 8}, max_age=8))
    assert found["gain"] == pytest.approx(0.75**8, abs=1e-6)
    assert (found["truncation"], found["warnings"]) == (0, [])


def test_a_deadline_above_max_age_is_refused():
    scenario = one_source(0.25, {"deadline": 9}, max_age=8)
    with pytest.raises(testbed.InputError, match="max_age to 9 or more"):
        testbed.solve(scenario)
    with pytest.raises(testbed.InputError, match="max_age to 9 or more"):
        testbed.run(scenario.set(policy="qmdp"), engine="batch")


@pytest.mark.parametrize("power", [0.5, 2, 4, 10])
def test_what_truncation_hides_of_a_power_is_said(power):
    ages = np.arange(1.0, 3000)
    truth = ages**power @ (0.2 * 0.8 ** (ages - 1))
    scenario = one_source(0.2, {"power": power}, max_age=12)
    assert testbed.analyze(scenario)["random_cost"] == pytest.approx(truth)
    assert testbed.solve(scenario)["warnings"]
    found = testbed.solve(scenario.set(max_age=200))
    assert found["warnings"] or found["gain"] == pytest.approx(truth, rel=1e-3)


def test_a_deadline_beside_an_age_does_not_mislead_the_estimate():
    scenario = links(2, loss=0.5).to_dict()
    scenario["sources"] = [{"name": "s-1"}, {"name": "s-2", "cost": {"deadline": 8}}]
    scenario["sensors"] = [{"name": f"c{k}", "sees": {f"s-{k}": 1}} for k in (1, 2)]
    assert testbed.solve(testbed.Scenario(scenario))["max_age_needed"] > 8


@pytest.mark.parametrize("cost", [{"power": 2}, {"deadline": 3}])
def test_a_run_of_optimal_costs_the_gain(cost):
    scenario = with_modes(apart=True).set({"scheduler.cost": cost}, max_age=40, slots=100_000)
    gain = testbed.solve(scenario)["gain"]
    summary = testbed.run(scenario.set(policy="optimal"), engine="batch").summary
    assert summary["mean_cost"] == pytest.approx(gain, abs=2 * summary["cost_ci95"])


@pytest.mark.parametrize("cost", [{"power": 1.5}, {"deadline": 9}])
def test_a_run_of_random_costs_what_the_law_says(cost):
    scenario = with_modes(apart=True).set({"scheduler.cost": cost}, tau=3, policy="random", slots=100_000)
    summary = testbed.run(scenario, engine="batch").summary
    exact = testbed.analyze(scenario)["random_cost"]
    assert summary["mean_cost"] == pytest.approx(exact, abs=2 * summary["cost_ci95"])


def test_tau_is_left_out_of_a_cost_but_not_of_the_aoi():
    assert "tau" in testbed.solve(one_source(0.5, {"deadline": 4}, tau=2))["left_out"][0]
    assert testbed.solve(one_source(0.5, {"power": 1}, tau=2))["left_out"] == []


def test_the_myopic_map_goes_by_the_cost():
    drawn = policy_map(links(2).set({"scheduler.cost": {"deadline": 5}}))
    assert drawn.myopic[4, 1].tolist() == [True, False]
    assert drawn.myopic[3, 1].tolist() == [True, True]


def test_modes_count_as_sensors_of_their_own_when_one_is_polled_in_a_slot():
    together, apart = with_modes(apart=False), with_modes(apart=True)
    for key in ("random_aoi", "best_weighted_aoi", "lower_bound"):
        assert testbed.analyze(together)[key] == pytest.approx(testbed.analyze(apart)[key])
    assert testbed.solve(together)["gain"] == pytest.approx(testbed.solve(apart)["gain"])
    assert (policy_map(together).optimal == policy_map(apart).optimal).all()
    assert (policy_map(together).myopic == policy_map(apart).myopic).all()
