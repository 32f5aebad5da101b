"""A policy is one file and one line."""

import json

import numpy as np
import pytest

import testbed
from aoi_scheduler import policies
from aoi_scheduler.policies.definition import definition
from testbed.scenario.schema import json_schema
from tests.support import oracles
from tests.support.scenarios import random_scenario


def test_every_policy_is_in_the_help_and_the_schema(cli):
    offered = json.loads(json_schema())["$defs"]["SchedulerSection"]["properties"]["policy"]["anyOf"][0]
    assert "max-age" in offered["enum"] and tuple(offered["enum"]) == policies.POLICIES
    words = cli("run", "--help").out.replace(",", " ").split()
    assert all(name in words for name in policies.POLICIES)


def test_a_name_without_a_definition_runs_nothing(monkeypatch):
    monkeypatch.setitem(vars(policies)["_MODULES"], "new", "index")
    with pytest.raises(LookupError, match="no Definition with the name 'new'"):
        definition("new")


def test_max_age_is_round_robin_with_retries_on_stateless_sources():
    # A cycle is a sum of geometric waits, with mean m and variance v. Every source's mean age is then:
    waits = 1 / np.array([0.9, 0.5, 0.3])
    m = waits.sum()
    v = (waits * (waits - 1)).sum()
    exact = (v + m * m + m) / (2 * m)
    summary = testbed.run(
        testbed.load("weighted-links", policy="max-age", slots=400_000), engine="batch"
    ).summary
    assert exact == pytest.approx(4.49042, abs=1e-5)
    assert summary["weighted_aoi"] == pytest.approx(exact, abs=2 * summary["weighted_ci95"])


@pytest.mark.parametrize("seed", range(8))
def test_max_age_polls_the_sensor_most_likely_to_see_the_oldest_source(seed):
    data = random_scenario(seed, most=2, slots=14)
    for sensor in data["sensors"]:
        sensor.pop("capacity", None)
    scenario = testbed.Scenario(data).set(policy="max-age", tau=0)
    result = testbed.run(scenario)
    model = scenario.model
    joint = oracles.prior(model)
    for now, sensor in enumerate(result.sensor[:-1]):
        parts = oracles.marginals(joint)
        ages = result.ages[now]
        chances = [
            model.success * sum(p * model.sight(k)[:, s] for (s, _), p in parts[k].items())
            for k in np.flatnonzero(ages == ages.max())
        ]
        assert np.max(chances, axis=0)[sensor] == pytest.approx(np.max(chances))
        fits = oracles.fitting("identity", result.ages[now + 1] == 1, result.states[now])
        joint = oracles.step(model, oracles.measure(model, joint, sensor, int(result.delivered[now]), fits))
