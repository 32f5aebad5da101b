"""An interval covers the truth, or the run says that it is too short."""

import re

import numpy as np
import pytest

import testbed
from testbed.scenario.text.bundled import bundled_names


def hiding(hides, returns, seen=(0.5, 0)):
    motion = {"matrix": [[1 - hides, hides], [returns, 1 - returns]]}
    return testbed.Scenario(
        {
            "sources": [{"name": "v", "states": ["a", "b"], "motion": motion}],
            "sensors": [{"name": "c", "sees": dict(zip("ab", seen, strict=True))}],
            "scheduler": {"policy": "random"},
        }
    )


def warning(summary):
    return next((text for text in summary["warnings"] if "too short" in text), None)


def shares(scenario, seeds):
    """Of the runs that cover the closed form, and of those that warn."""
    truth = testbed.analyze(scenario)["random_aoi"]
    runs = [testbed.run(scenario.set(seed=seed), engine="batch").summary for seed in range(seeds)]
    return np.array([[abs(run["mean_aoi"] - truth) < run["ci95"], bool(warning(run))] for run in runs]).T


@pytest.mark.parametrize(
    "scenario",
    [
        hiding(0.01, 0.01),
        hiding(0.002, 0.002),
        hiding(0.0002, 0.005),
        hiding(0.0002, 0.005).set(policy="round-robin"),
        hiding(0.0005, 0.0005, seen=(0.9, 0.3)),
        hiding(0.3, 0.3).set({"link.burst": {"enter": 0.0005, "leave": 0.01}}),
    ],
)
def test_slow_chains_cover_or_warn(scenario):
    covered, warned = shares(scenario, 40)
    assert (covered | warned).mean() >= 0.95


@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_fast_chains_cover_and_do_not_warn(rate):
    covered, warned = shares(hiding(rate, rate), 60)
    assert covered.mean() >= 0.88
    assert not warned.any()


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_scenarios_are_long_enough(name):
    for seed in range(10):
        assert not warning(testbed.run(testbed.load(name, seed=seed), engine="batch").summary)


def test_the_advised_length_is_enough_and_sweeps_carry_the_warning():
    scenario = hiding(0.01, 0.01)
    advice = re.search(r"about ([\d,]+) slots", warning(testbed.run(scenario, engine="batch").summary))
    slots = int(advice[1].replace(",", ""))
    covered, warned = shares(scenario.set(slots=slots), 100)
    assert covered.mean() >= 0.9
    assert warned.mean() <= 0.05
    short, long = testbed.sweep(scenario, {"slots": [5000, 2 * slots]}, runs=3)
    assert short["warning"].count("too short") == 1
    assert long["warning"] is None


def test_the_weighted_interval_covers_its_closed_form():
    scenario = testbed.load("toy-c", {"sources.1.weight": 9}, policy="random", slots=10_000)
    truth = testbed.analyze(scenario)["weighted_aoi"]
    runs = [testbed.run(scenario.set(seed=seed), engine="batch").summary for seed in range(150)]
    assert 0.89 <= np.mean([abs(run["weighted_aoi"] - truth) < run["weighted_ci95"] for run in runs]) <= 0.99
