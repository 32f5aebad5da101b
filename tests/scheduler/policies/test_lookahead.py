"""`benchmarks/lookahead.py` holds the full comparison. These are the same checks on fewer points."""

import numpy as np
import pytest

import testbed
from tests.support.scenarios import random_scenario


@pytest.mark.parametrize(
    ("name", "changes", "most"),
    [
        ("large-factory", {"K": 1, "gamma": 0.35}, 18.5),
        ("large-factory", {"observe": "none"}, 56),
        ("small-factory", {"observe": "none"}, 5.0),
        ("toy-b", {"observe": "full"}, 14.3),
    ],
)
def test_lookahead_beats_the_papers_policies(name, changes, most):
    assert (
        testbed.run(testbed.load(name, changes, policy="lookahead", slots=500_000), engine="batch").mean_aoi
        < most
    )


@pytest.mark.parametrize("seed", range(4))
def test_max_weight_takes_the_largest_drift(seed):
    data = random_scenario(seed)
    for sensor in data["sensors"]:
        sensor.pop("capacity", None)
    scenario = testbed.Scenario(data).set(policy="max-weight", observe="full")
    result = testbed.run(scenario)
    model = scenario.model
    for sensor, states, ages in zip(result.sensor, result.states, result.ages, strict=True):
        drifts = [
            source.weight * source.sight[:, s] * ((age + 1) ** 2 - 1)
            for source, s, age in zip(model.sources, states, ages, strict=True)
        ]
        scores = model.success * np.sum(drifts, axis=0)
        assert scores[sensor] == pytest.approx(scores.max())
