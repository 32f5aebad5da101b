import numpy as np
import pytest

import testbed
from tests.support import oracles
from tests.support.scenarios import random_scenario


@pytest.mark.parametrize(
    ("name", "changes", "aoi"),
    [
        *(("toy-a", {"p": p}, 3) for p in (0.9, 0.6, 0.55)),
        *(("toy-b", {"p": p}, aoi) for p, aoi in ((0.9, 26.851852), (0.6, 9.027778), (0.55, 8.585859))),
        *(("toy-c", {"p": p}, 6.25) for p in (0.9, 0.6, 0.55)),
        ("small-factory", {}, 5.979452),
        ("small-factory", {"alpha": 0.4}, 5.005814),
        ("small-factory", {"loss": 0.3}, 8.138213),
        ("small-factory", {"link.reply.delay": 3}, 8.979452),
        ("large-factory", {}, 84.150001),
        ("large-factory", {"gamma": 0.5}, 45.333333),
    ],
)
def test_theorem_1_matches_the_reference(name, changes, aoi):
    found = testbed.analyze(testbed.load(name, changes))
    assert found["random_aoi"] == pytest.approx(aoi, abs=1e-5) and not found["left_out"]


@pytest.mark.parametrize("seed", range(5))
def test_the_age_distribution_matches_enumeration(seed):
    scenario = testbed.Scenario(random_scenario(seed, most=1)).set({"scheduler.distribution": "best"})
    found = testbed.analyze(scenario, tails=range(8), quantiles=[0.5, 0.9])
    model = scenario.model
    joint = oracles.prior(model)
    for _ in range(80):
        mixed = {}
        for a, share in enumerate(found["distribution"].values()):
            for (states, (age,)), chance in oracles.measure(model, joint, a, model.success[a]).items():
                mixed[states, (min(age, 30),)] = mixed.get((states, (min(age, 30),)), 0) + share * chance
        joint = oracles.step(model, mixed)
    tails = [sum(chance for (_, (age,)), chance in joint.items() if age > n) for n in range(30)]
    (law,) = found["sources"].values()
    assert list(law["tail"].values()) == pytest.approx(tails[:8], abs=1e-6)
    assert list(law["quantiles"].values()) == [np.argmax(np.array(tails) <= 1 - p + 1e-9) for p in (0.5, 0.9)]


def test_the_best_distribution_follows_the_square_root_law():
    weights = np.array([1, 4, 2])
    chances = np.array([0.9, 0.3, 0.6])
    sources = [{"name": f"v{k}", "weight": w} for k, w in enumerate(weights)]
    sensors = [{"name": f"c{k}", "sees": {f"v{k}": p}} for k, p in enumerate(chances)]
    found = testbed.analyze(testbed.Scenario({"sources": sources, "sensors": sensors}))
    roots = np.sqrt(weights / chances)
    assert list(found["best_distribution"].values()) == pytest.approx(roots / roots.sum(), abs=1e-5)
    assert found["best_weighted_aoi"] == pytest.approx(roots.sum() ** 2 / weights.sum())


@pytest.mark.parametrize("seed", range(4))
def test_no_other_distribution_beats_the_best(seed):
    scenario = testbed.Scenario(random_scenario(seed))
    best = testbed.analyze(scenario)["best_weighted_aoi"]
    for shares in np.random.default_rng(seed).dirichlet(np.ones(len(scenario.model.actions)), 5):
        assert (
            testbed.analyze(scenario.set({"scheduler.distribution": shares}))["weighted_aoi"] >= best - 1e-9
        )


@pytest.mark.parametrize("seed", range(5))
def test_runs_meet_the_closed_form_with_weights_capacities_and_bursts(seed):
    scenario = testbed.Scenario(random_scenario(seed, faults="bursts", slots=400_000)).set(policy="random")
    found = testbed.analyze(scenario)
    summary = testbed.run(scenario, engine="batch").summary
    assert summary["mean_aoi"] == pytest.approx(found["random_aoi"], abs=2.5 * summary["ci95"])
    assert summary["weighted_aoi"] == pytest.approx(found["weighted_aoi"], abs=3.5 * summary["ci95"])


def test_what_is_left_out_is_said():
    scenario = testbed.load(
        "toy-a", {"link": {"burst": {"enter": 0.1, "leave": 0.5}, "reply": {"delay": {"exponential": 2}}}}
    )
    assert testbed.analyze(scenario)["left_out"] == ["link delays"]
    assert [what.split(",")[0] for what in testbed.solve(scenario.set(max_age=5))["left_out"]] == [
        "bursts",
        "link delays",
    ]
