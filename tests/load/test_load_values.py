"""Runs against values that come from formulas and from small Markov chains."""

import numpy as np
import pytest

import testbed
from tests.support.load import senders, summary_of

RETRYING = {"link": {"loss": 0.5}, "retry": True}
LOSSY = {"link": {"loss": 0.1}}
BACKLOGGED = {"samples": {"every": 1}, "retry": True, "queue": {"order": "fcfs", "length": 20}}
SOMETIMES_LONG = {"table": {1: 0.9, 21: 0.1}}
_INTERVALS = {"mean_aoi": "ci95", "mean_usable_aoi": "usable_ci95", "mean_cost": "cost_ci95"}


def assert_near(scenario, value, key="mean_aoi", slots=400_000, within=0.02):
    """The value lies within four standard errors, and those are small enough for that to mean something."""
    summary = summary_of(scenario.set(slots=slots, warmup=slots // 20))
    doubt = 2 * summary[_INTERVALS[key]]
    assert doubt < 2 * within * value
    assert summary[key] == pytest.approx(value, abs=doubt + 1e-4 * value)


def one_link(chance, **queue):
    return senders(1, samples={"chance": chance}, queue=queue, **RETRYING)


@pytest.mark.parametrize(
    ("chance", "aoi", "slots"), [(0.1, 11.05, 4e5), (0.3, 5.2333, 4e5), (0.45, 11.3222, 3e6)]
)
def test_the_fcfs_queue(chance, aoi, slots):
    assert_near(one_link(chance, order="fcfs"), aoi, slots=int(slots), within=0.03)


def test_the_fcfs_queue_is_best_near_a_chance_of_three_tenths():
    chances = [0.22, 0.26, 0.303, 0.34, 0.38]
    aois = [summary_of(one_link(chance, order="fcfs").set(slots=300_000))["mean_aoi"] for chance in chances]
    assert chances[np.argmin(aois)] == 0.303


def test_periodic_samples():
    assert_near(senders(1, samples={"every": 3}, queue={"order": "fcfs"}, **RETRYING), 3.6180)


@pytest.mark.parametrize(
    ("queue", "aoi"),
    [
        ({"order": "fcfs", "length": 1}, 3.8429),
        ({"order": "lcfs"}, 4.0322),
        ({"order": "newest"}, 3.7103),
        ({"order": "lcfs", "preempt": True}, 3.2222),
        ({"order": "newest", "preempt": True}, 3.2222),
    ],
    ids=str,
)
def test_the_other_queues(queue, aoi):
    assert_near(one_link(0.45, **queue), aoi, within=0.01)


@pytest.mark.parametrize(("count", "aoi"), [(10, 6.1111), (50, 28.333)])
def test_polling(count, aoi):
    assert_near(senders(count, "max-weight", size=1, **LOSSY), aoi, slots=60_000, within=0.005)


@pytest.mark.parametrize(
    ("count", "keys", "aoi"),
    [(10, {}, 28.680), (50, {}, 149.50), (10, BACKLOGGED, 601.27), (50, BACKLOGGED, 3138.6)],
)
def test_slotted_aloha(count, keys, aoi):
    assert_near(senders(count, push={"chance": 1 / count}, **LOSSY, **keys), aoi, slots=200_000)


def test_threshold_aloha_of_three():
    assert_near(senders(3, push={"chance": 0.6, "age": 5}), 4.8089)


def test_threshold_aloha_of_fifty():
    summary = summary_of(senders(50, push={"chance": 0.07, "age": 100}).set(slots=200_000, warmup=20_000))
    assert summary["mean_aoi"] == pytest.approx(76.8, abs=0.3 + 2 * summary["ci95"])
    assert summary["ci95"] < 1


def test_the_asymptotic_optimum_of_threshold_aloha_jams_at_fifty():
    scenario = senders(50, push={"chance": 4.69 / 50, "age": 110}).set(slots=200_000, warmup=20_000)
    assert summary_of(scenario)["mean_aoi"] == pytest.approx(566, rel=0.08)


def test_long_pushes_collide_if_they_overlap():
    assert_near(senders(3, push={"chance": 0.15}, size=2), 19.887)


def test_polls_that_take_three_slots():
    assert_near(senders(5, "max-age", size=3, link={"loss": 0.2}), 12.25, within=0.005)


@pytest.mark.parametrize(
    ("power", "age", "cost"), [(1, 0, 10), (1, 5, 7.5455), (2, 0, 182.67), (2, 7, 117.42)]
)
def test_update_or_wait(power, age, cost):
    scenario = senders(1, size=SOMETIMES_LONG, push={"age": age}).set({"scheduler.cost": {"power": power}})
    assert_near(scenario, cost, "mean_cost", slots=600_000, within=0.03)


@pytest.mark.parametrize(("power", "best"), [(1, 5), (2, 7)])
def test_the_best_age_to_wait_for(power, best):
    def cost(age):
        scenario = senders(1, size=SOMETIMES_LONG, push={"age": age})
        return summary_of(scenario.set({"scheduler.cost": {"power": power}}, slots=400_000))["mean_cost"]

    assert cost(best) < min(cost(best - 2), cost(best + 3))


@pytest.mark.parametrize(("size", "sight", "aoi", "share"), [(1, 0.25, 4, 0.1001), (3, 0.95, 4.1579, 0.0025)])
def test_a_small_picture_and_a_large_one(size, sight, aoi, share):
    scenario = senders(1, size=size, sees={"s": sight})
    assert_near(scenario, aoi)
    assert_near(scenario.set({"scheduler.cost": {"deadline": 8}}), share, "mean_cost", within=0.15)


@pytest.mark.parametrize(("queue", "usable_aoi"), [({"order": "fcfs", "length": 8}, 38.5), ({}, 10.5)])
def test_a_shared_server(queue, usable_aoi):
    summary = summary_of(senders(3, queue_at_server=queue, work=4).set(slots=2400, warmup=1200))
    assert summary["mean_aoi"] == 2
    assert summary["mean_usable_aoi"] == usable_aoi


def test_the_usable_age_behind_a_server_without_a_limit_grows():
    scenario = senders(3, queue_at_server={"order": "fcfs"}, work=4).set(slots=4000, warmup=2000)
    assert summary_of(scenario)["mean_usable_aoi"] == pytest.approx(0.75 * 3000, rel=0.005)


def test_a_server_with_geometric_work():
    keys = {"samples": {"chance": 0.3}, "work": {"geometric": 2}}
    assert_near(senders(1, queue_at_server={"order": "fcfs"}, **keys), 6.2333, "mean_usable_aoi")


def test_round_robin_into_a_full_queue_locks_in_phase_and_starves_some():
    scenario = senders(4, queue_at_server={"order": "fcfs", "length": 8}, work=4).set(slots=4000)
    aois = sorted(source["mean_usable_aoi"] for source in summary_of(scenario)["sources"].values())
    assert aois[0] < 40
    assert aois[1] > 1900


_SHARED = {"work": 4, "server": "edge"}
_GEOMETRIC = _SHARED | {"work": {"geometric": 4}}
_FCFS = {"order": "fcfs", "length": 16}


@pytest.mark.parametrize(
    ("keys", "queue", "usable_aoi"),
    [(_SHARED, _FCFS, 80.8), (_SHARED, {}, 22.2), (_GEOMETRIC, _FCFS, 82.3), (_GEOMETRIC, {}, 23.3)],
)
def test_the_papers_policy_floods_a_shared_server(keys, queue, usable_aoi):
    """These are from another simulation, with a sampling error of its own."""
    data = testbed.load("small-factory", policy="qmdp-myopic", slots=40_000).to_dict()
    data["sensors"] = [sensor | keys for sensor in data["sensors"]]
    data["servers"] = [{"name": "edge", "queue": queue}]
    assert summary_of(testbed.Scenario(data))["mean_usable_aoi"] == pytest.approx(usable_aoi, rel=0.05)
