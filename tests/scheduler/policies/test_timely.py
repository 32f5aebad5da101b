"""`timely` on scenarios whose best value is known, and beside the other features."""

import numpy as np
import pytest

import testbed
from benchmarks.floors import random_floor
from tests.support.scenarios import links, loaded_scenario

FCFS = {"order": "fcfs", "length": 16}
NEWEST = {"order": "newest"}


def summary_of(scenario, policy="timely", slots=200_000, engine="batch"):
    return testbed.run(scenario.set(slots=slots), policy=policy, engine=engine).summary


def one_source(**sensors):
    entries = [{"name": name, **keys} for name, keys in sensors.items()]
    return testbed.Scenario({"sources": [{"name": "s"}], "sensors": entries})


def near_and_far(**far):
    return one_source(near={"sees": {"s": 0.8}}, far={"sees": {"s": 0.9}, **far})


def factory_with_a_server(queue, changes):
    server = {"servers": [{"name": "edge", "queue": queue}], "sensors.*.server": "edge"}
    return testbed.load("small-factory", server | changes)


def two_modes(small, large):
    changes = {}
    for zone in (1, 2, 4):
        changes[f"sensors.C{zone}.modes"] = {
            name: {"sees": {f"Z{zone}": sight}, "size": size, "work": work}
            for name, (sight, size, work) in (("small", small), ("large", large))
        }
    return changes


@pytest.mark.parametrize(
    ("far", "observe"),
    [
        ({"link": {"reply": {"delay": 3}}}, "identity"),
        ({"tau": 3}, "none"),
        ({"link": {"reply": {"delay": 3}}}, "full"),
    ],
)
def test_it_takes_the_near_sensor_though_the_far_one_sees_more(far, observe):
    summary = summary_of(near_and_far(**far).set(observe=observe))
    assert summary["mean_usable_aoi"] == pytest.approx(1 / 0.8, abs=0.02)


def test_it_takes_the_far_sensor_where_only_the_request_is_slow():
    summary = summary_of(near_and_far(link={"request": {"delay": 3}}))
    assert summary["mean_usable_aoi"] < 1 / 0.9 + 0.02


def test_it_waits_out_stated_bursts():
    scenario = links(10, burst={"enter": 0.1, "leave": 0.1})
    assert summary_of(scenario)["mean_usable_aoi"] <= 16.0


def test_it_goes_by_the_bursts_that_it_is_told_and_not_by_the_true_ones():
    scenario = links(10, burst={"enter": 0.1, "leave": 0.1})
    misled = scenario.set(assumes={"link.burst": None, "link.loss": 0.5})
    assert summary_of(misled)["mean_usable_aoi"] > 16.3


@pytest.mark.parametrize(
    ("queue", "changes", "most"),
    [
        (FCFS, {"work": 4}, 21.1),
        (NEWEST, {"work": 4}, 21.1),
        (FCFS, {"work": {"geometric": 4}}, 26.7),
        (NEWEST, {"work": {"geometric": 4}}, 23.7),
        (NEWEST, {"sensors.C2.size": 6}, 8.4),
        (FCFS, two_modes((0.5, 1, 1), (0.95, 2, 4)), 8.9),
        (FCFS, two_modes((0.3, 1, 1), (0.9, 3, 3)), 14.4),
    ],
)
def test_it_keeps_the_small_factory_fresh_under_load(queue, changes, most):
    assert summary_of(factory_with_a_server(queue, changes), slots=500_000)["mean_usable_aoi"] <= most


def best_waiting(power):
    """The least mean cost of a rule that sends at age θ or later, where a size is 1, or with 0.1 it is 21."""
    sizes = {1: 0.9, 21: 0.1}

    def mean_cost(threshold):
        cost = slots = 0
        for last, chance_of_last in sizes.items():
            for coming, chance in sizes.items():
                ages = np.arange(last, max(last, threshold) + coming)
                cost += chance_of_last * chance * (ages**power).sum()
                slots += chance_of_last * chance * len(ages)
        return cost / slots

    return min(map(mean_cost, range(1, 22)))


@pytest.mark.parametrize("power", [1, 2])
def test_it_waits_about_as_long_as_is_best_for_its_cost(power):
    scenario = one_source(only={"sees": {"s": 1}, "size": {"table": {1: 0.9, 21: 0.1}}})
    summary = summary_of(scenario.set(cost={"power": power}), slots=2_000_000)
    assert summary["mean_cost"] == pytest.approx(best_waiting(power), rel=0.03)


@pytest.mark.parametrize(("cost", "chosen"), [(None, "quick"), ({"deadline": 8}, "sure")])
def test_it_picks_the_sensor_that_suits_the_cost(cost, chosen):
    scenario = one_source(quick={"sees": {"s": 0.25}}, sure={"sees": {"s": 0.95}, "size": 3})
    sensors = summary_of(scenario.set(cost=cost))["sensors"]
    assert sensors[chosen]["polls"] == sum(use["polls"] for use in sensors.values())


def test_it_polls_a_sampling_sensor_when_that_has_a_measurement():
    """Four sensors sample together every 8 slots, so the best is to fetch them in the next four."""
    scenario = links(4).set({"sensors.c.samples": {"every": 8}})
    assert summary_of(scenario, slots=8000)["mean_usable_aoi"] == pytest.approx(4.5 + 1.5, abs=0.01)


def test_it_is_as_good_as_lookahead_where_all_links_are_alike():
    scenario = testbed.load("small-factory", tau=2, loss=0.2)
    ours, theirs = (summary_of(scenario, policy) for policy in ("timely", "lookahead"))
    assert ours["mean_usable_aoi"] <= theirs["mean_usable_aoi"] + theirs["usable_ci95"]


def test_it_beats_round_robin_on_a_floor_with_uneven_links():
    scenario = random_floor(9)
    ours, theirs = (summary_of(scenario, policy) for policy in ("timely", "round-robin"))
    assert ours["mean_usable_aoi"] < theirs["mean_usable_aoi"] - theirs["usable_ci95"]


def test_the_engines_agree_on_it_with_a_mix_of_load(tmp_path):
    data = loaded_scenario(6, tmp_path)
    data["scheduler"] |= {"policy": "timely", "learn": ["links", "delay"]}
    first, second = (
        testbed.run(testbed.Scenario(data), engine=engine).summary for engine in ("inline", "batch")
    )
    assert first["policy"] == "timely"
    assert first["trace_digest"] == second["trace_digest"]


def test_it_keeps_to_a_budget_and_to_its_lanes_under_load():
    scenario = links(6, loss=0.1).set({"size": 3, "sensors.c.work": 2}, polls=2, budget=0.5)
    ours, theirs = (summary_of(scenario, policy, slots=50_000) for policy in ("timely", "round-robin"))
    assert ours["polls_per_slot"] <= 0.5
    assert ours["channel"]["collisions"] == 0
    assert ours["mean_usable_aoi"] <= 1.03 * theirs["mean_usable_aoi"]


def test_a_second_lane_does_not_make_it_queue_at_a_shared_server():
    summary = summary_of(factory_with_a_server(FCFS, {"work": 4, "polls": 2}))
    assert summary["mean_usable_aoi"] <= 21.1


def test_it_leaves_a_sensor_that_has_failed_if_it_learns():
    down = [{"at": 100, "sensor": "near", "down": True}]
    scenario = near_and_far(link={"reply": {"delay": 3}}).set({"events": down}, learn="links")
    assert summary_of(scenario, slots=20_000)["mean_usable_aoi"] < 1.1 * (3 + 1 / 0.9)


def test_it_follows_a_delay_that_an_event_sets():
    slow = [{"at": 100, "sensor": "far", "link": {"reply": {"delay": 3}}}]
    summary = summary_of(near_and_far().set({"events": slow}), slots=20_000)
    assert summary["mean_usable_aoi"] == pytest.approx(1 / 0.8, abs=0.03)


@pytest.mark.parametrize(
    ("changes", "policy"),
    [
        ({}, "qmdp-myopic"),
        ({"tau": 3}, "qmdp-myopic"),
        ({"work": 2}, "timely"),
        ({"cost": {"power": 2}}, "timely"),
    ],
)
def test_it_is_the_default_with_load_or_a_cost(changes, policy):
    assert testbed.run(links(1).set(changes), engine="batch").summary["policy"] == policy


@pytest.mark.parametrize(
    ("changes", "ignored"),
    [
        ({"sensors.C1.tau": 4}, "unequal delays"),
        ({"events": [{"at": 50, "sensor": "C1", "tau": 4}]}, "unequal delays"),
        ({"link.burst": {"enter": 0.1, "leave": 0.3}}, "bursts"),
        ({"work": 2}, "the load"),
        ({"cost": {"deadline": 8}}, "the cost"),
    ],
)
def test_a_scoring_policy_that_ignores_something_names_timely(changes, ignored):
    scenario = testbed.load("small-factory", changes)
    (warning,) = [text for text in summary_of(scenario, "max-weight", 100)["warnings"] if "timely" in text]
    assert ignored in warning
    assert not any("timely" in text for text in summary_of(scenario, "round-robin", 100)["warnings"])


def test_a_delay_that_all_sensors_share_is_no_reason_to_warn():
    scenario = testbed.load("small-factory", {"events": [{"at": 50, "tau": 9}]}, tau=4)
    assert not any("timely" in text for text in summary_of(scenario, "max-weight", 100)["warnings"])
