import numpy as np
import pytest

import testbed
from aoi_scheduler.theory import solver
from aoi_scheduler.theory.limits import NotConverged
from testbed.studies.policy_map import policy_map
from tests.support import oracles
from tests.support.scenarios import random_scenario


def stateless(chances):
    sensors = [{"name": f"c{k}", "sees": {f"v{k}": p}} for k, p in enumerate(chances)]
    return testbed.Scenario({"sources": [{"name": f"v{k}"} for k in range(len(chances))], "sensors": sensors})


@pytest.mark.parametrize(
    ("name", "changes", "gain"),
    [
        *(
            (f"toy-{toy}", {"p": p}, gain)
            for toy, gains in (
                ("a", (1.666667, 2.364538, 2.211984)),
                ("b", (13.771602, 5.096832, 4.892269)),
                ("c", (2.663203, 3.932858, 4.115172)),
            )
            for p, gain in zip((0.9, 0.6, 0.55), gains, strict=True)
        ),
        ("small-factory", {"max_age": 6}, 2.682159),
        ("small-factory", {"max_age": 10}, 2.944399),
        ("small-factory", {}, 3.112947),
        ("small-factory", {"alpha": 0.4}, 2.214868),
        ("motivating-example", {}, 28 / 15),
    ],
)
def test_gains_match_the_reference(name, changes, gain):
    found = testbed.solve(testbed.load(name, changes))
    assert found["gain"] == pytest.approx(gain, abs=1e-5)
    assert found["bounds"][0] - 1e-6 <= gain <= found["bounds"][1] + 1e-6


def test_stateless_sources():
    assert solver.solve(stateless([0.9, 0.7, 0.5]).model, 60).gain == pytest.approx(3.042696, abs=1e-5)
    assert solver.solve(stateless([0.8] * 3).model, 30).gain == pytest.approx((3 + 1) / (2 * 0.8), abs=1e-5)
    assert solver.solve(stateless([1, 1]).model, 5).gain == pytest.approx(1.5, abs=1e-5)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", range(10))
def test_it_agrees_with_explicit_matrices(seed, discount):
    model = testbed.Scenario(random_scenario(seed, most=2 + (seed > 6))).model
    gain, totals = oracles.explicit_solution(model, 3, discount)
    found = solver.solve(model, 3, discount, tolerance=1e-9)
    assert found.gain == pytest.approx(gain, abs=1e-7)
    for (states, ages), total in totals.items():
        assert found.regret[(*states, *np.subtract(ages, 1))][:-1] == pytest.approx(
            total - total.min(), abs=1e-6
        )


def test_a_random_start_weights_the_gains_of_the_recurrent_classes():
    def gain(**start):
        motion = {"matrix": [[0, 1], [1, 0]]}
        sources = [{"name": "v", "count": 2, "states": ["x", "y"], "motion": motion, **start}]
        sensors = [{"name": "c", "sees": {"x": 1}, "capacity": 1}]
        return testbed.solve(testbed.Scenario({"sources": sources, "sensors": sensors}))["gain"]

    # In step they compete, and each is seen every fourth slot. Out of step each is seen every second slot.
    assert [gain(start="x"), gain(start=["x", "y"]), gain()] == pytest.approx([2.5, 1.5, 2.0], abs=1e-5)


@pytest.mark.parametrize(("p", "pairs"), [(0.9, 0), (0.6, 16)])
def test_where_the_optimal_action_is_not_myopic(p, pairs):
    assert policy_map(testbed.load("toy-a", p=p)).disagree == pairs


def test_non_convergence_is_an_error_that_gives_the_bounds():
    with pytest.raises(NotConverged, match=r"3 iterations: the gain lies between \S+ and "):
        solver.solve(testbed.load("toy-b").model, 20, max_iterations=3)


@pytest.mark.parametrize("call", [testbed.solve, lambda scenario: testbed.run(scenario.set(policy="qmdp"))])
def test_a_problem_too_large_is_refused_with_its_size_and_the_way_out(call):
    with pytest.raises(testbed.InputError, match=r"1\.2e31 states .* myopic policy"):
        call(testbed.load("large-factory"))
    with pytest.raises(testbed.InputError, match=r"max_age to \d+ or less"):
        call(testbed.load("small-factory", max_age=500))


def test_what_truncation_hides_is_told_and_the_advised_max_age_cures_it():
    weighted = {f"sources.{k}.weight": weight for k, weight in enumerate((4, 2, 1))}
    scenario = stateless([0.9, 0.5, 0.3]).set(weighted)
    truth = 3.45167
    found = testbed.solve(scenario)
    assert found["gain"] == pytest.approx(3.43141, abs=1e-5)
    assert found["truncation"] == pytest.approx(truth - found["gain"], rel=0.15)
    assert f"max_age of about {found['max_age_needed']}" in found["warnings"][0]
    better = testbed.solve(scenario.set(max_age=found["max_age_needed"]))
    assert better["gain"] == pytest.approx(truth, rel=1e-3) and not better["warnings"]


def test_a_gain_that_has_not_levelled_off_gets_no_estimate_and_an_exact_one_no_warning():
    early = testbed.solve(stateless([0.002]).set(max_age=6))
    assert early["truncation"] is None and "far higher" in early["warnings"][0]
    exact = testbed.solve(stateless([1, 1]))
    assert exact["truncation"] < 1e-6 and not exact["warnings"]


def slow(rate, count=1, matrix=None, **more):
    matrix = matrix or [[1 - rate, rate], [2 * rate, 1 - 2 * rate]]
    states = ["dock", "yard", "gate"][: len(matrix)]
    sources = [{"name": "v", "count": count, "states": states, "motion": {"matrix": matrix}, **more}]
    sensors = [
        {"name": "door", "sees": {"dock": 0.8}},
        {"name": "mast", "sees": dict.fromkeys(states[1:], 0.5)},
    ]
    return testbed.Scenario({"sources": sources, "sensors": sensors}).model


@pytest.mark.parametrize("rate", [1e-5, 1e-8, 1e-13])
def test_a_slow_chain_has_the_mean_of_its_states_gains(rate):
    assert solver.solve(slow(rate), 40).gain == pytest.approx((2 / 3) / 0.8 + (1 / 3) / 0.5, abs=1e-5)
    forked = [[1 - 4 * rate, rate, 3 * rate], [0, 1, 0], [0, 0, 1]]
    assert solver.solve(slow(rate, matrix=forked, start="dock"), 40).gain == pytest.approx(2, abs=1e-5)


def test_not_waiting_for_the_mixing_changes_neither_gain_nor_regret():
    model = slow(3e-3, count=2)
    patient = solver.solve(model, 5)
    hasty = solver.solve(model, 5, max_iterations=300)
    assert hasty.iterations <= 300 < 1000 < patient.iterations
    assert hasty.gain == pytest.approx(patient.gain, abs=2e-6)
    assert hasty.regret == pytest.approx(patient.regret, abs=1e-4)
