"""One scenario and seed give one trace and one summary, on every engine."""

import pytest

import testbed
from aoi_nodes.links.faults import Leg
from aoi_scheduler import policies
from aoi_scheduler.policies.settings import OBSERVE
from testbed.engines import abilities
from tests.support.scenarios import mixed_scenario, random_changes, random_scenario

POLICIES = [policy for policy in policies.POLICIES if policy not in ("whittle", "timely")]
"""Those have tests of their own. The first refuses most scenarios, and the second is tuned for each."""
OF_THE_ENGINE = {"engine", "nodes", "slots_per_second"}


def assert_agree(scenario, *engines):
    first, *others = (testbed.run(scenario, engine=engine).summary for engine in engines)
    assert first["status"] == "complete"
    for other in others:
        assert other.keys() == first.keys()
        for key in first.keys() - OF_THE_ENGINE:
            assert other[key] == first[key], key


@pytest.mark.parametrize("observe", OBSERVE)
@pytest.mark.parametrize("policy", POLICIES)
def test_inline_and_batch_agree(policy, observe):
    for number in range(1 if policy == "lookahead" else 3):  # Each new model has to be tuned.
        seed = 100 * POLICIES.index(policy) + 10 * OBSERVE.index(observe) + number
        scenario = testbed.Scenario(random_scenario(seed, faults="bursts", slots=200))
        assert_agree(scenario.set(policy=policy, observe=observe), "inline", "batch")


@pytest.mark.parametrize("seed", range(5))
def test_all_three_engines_agree(seed, tmp_path):
    scenario = testbed.Scenario(random_scenario(seed, faults="bursts", slots=5000 if seed == 0 else 300))
    scenario = scenario.set(policy=POLICIES[-1 - seed], observe=OBSERVE[(seed + 2) % 5])
    engines = ("processes", "inline", "batch")
    folders = [testbed.run(scenario, engine=engine, out=tmp_path / engine).folder for engine in engines]
    assert len({(folder / "trace.csv").read_bytes() for folder in folders}) == 1


@pytest.mark.parametrize("observe", OBSERVE)
def test_the_engines_agree_for_every_policy_under_every_impairment(observe, tmp_path):
    (tmp_path / "link.csv").write_text("lost,delay_ms\n0,5\n1,\n0,70\n0,21\n")
    data = random_scenario(30 + OBSERVE.index(observe), faults="all", slots=80 * len(POLICIES))
    data["sensors"][0]["link"]["reply"]["trace"] = str(tmp_path / "link.csv")
    data["events"] = [{"at": 80 * i, "policy": policy} for i, policy in enumerate(POLICIES)]
    data["events"] += [
        {"at": 100, "sensor": "c1", "down": True},
        {"at": 130, "sensor": "c1", "down": False, "tau": {"uniform": [0, 9]}},
        {"at": "6s", "link": {"burst": {"enter": 0.2, "leave": 0.5}}},
    ]
    scenario = testbed.Scenario(data).set({"scheduler.timeout": 9}, observe=observe)
    assert_agree(scenario, "processes", "inline", "batch")


@pytest.mark.parametrize("seed", range(70))
def test_inline_and_batch_agree_with_delays_events_several_polls_and_budgets(seed):
    data = random_changes(seed, random_scenario(seed, faults="all", slots=400))
    policy = ("qmdp-myopic", "random", "max-weight", "ml-myopic", "round-robin", "max-age", "myopic")[
        seed % 7
    ]
    if seed % 4 == 0:
        data["events"].append({"at": 200, "policy": "qmdp-myopic"})
    learn = "links" if seed % 7 in (0, 2) and seed % 3 == 0 else "none"
    assert_agree(
        testbed.Scenario(data).set(policy=policy, observe=OBSERVE[seed % 5], learn=learn), "inline", "batch"
    )


@pytest.mark.parametrize("seed", range(16))
def test_the_engines_agree_while_everything_is_learned(seed):
    data = random_changes(seed, random_scenario(seed, faults="bursts", slots=1500))
    data["link"] = {"request": {"delay": seed % 2}, "reply": {"delay": {"uniform": [0, 0.5 + seed % 3]}}}
    data["scheduler"] |= {"timeout": None, "assumes": {"sources.v0.motion": {"stay": 0.9}}, "learn": "all"}
    if seed % 3 == 0:
        data["events"] += [
            {"at": 300, "learn": "links"},
            {"at": 500, "learn": "none"},
            {"at": 600, "learn": "all"},
        ]
    scenario = testbed.Scenario(data).set(
        policy=("max-weight", "ml-myopic")[seed % 2], observe=OBSERVE[seed // 2 % 4]
    )
    assert_agree(scenario, "inline", "batch", *["processes"] * (seed in (3, 4)))


@pytest.mark.parametrize("seed", range(120))
def test_the_engines_agree_on_any_mix_of_features(seed, tmp_path):
    scenario = testbed.Scenario(mixed_scenario(seed, tmp_path))
    engines = ["inline", "batch", "processes"] if seed % 15 == 0 else ["inline", "batch"]
    assert_agree(scenario, *engines)


def test_the_engines_count_impossible_observations_under_a_policy_that_needs_no_belief():
    wrong = {"sources.agv.motion": {"matrix": [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]]}}
    scenario = testbed.load("small-factory", policy="random", observe="state", assumes=wrong, slots=500)
    assert testbed.run(scenario, engine="batch").summary["impossible_observations"] > 0
    assert_agree(scenario, "inline", "batch")


def test_the_engines_agree_on_whittle():
    assert_agree(testbed.load("weighted-links", tau=2, polls=2, budget=1.5, slots=500), "inline", "batch")


@pytest.mark.parametrize("policy", ["qmdp-myopic", "ml-myopic"])
def test_inline_and_batch_agree_on_the_large_factory_with_a_long_delay(policy):
    assert_agree(
        testbed.load("large-factory", policy=policy, tau=50, K=3, loss=0.1, slots=600), "inline", "batch"
    )


def test_two_policies_meet_the_same_paths_and_losses():
    scenario = testbed.load("small-factory", loss=0.3, slots=2000)
    first, second = (testbed.run(scenario.set(policy=policy)) for policy in ("random", "myopic"))
    same = first.sensor == second.sensor
    assert (first.states == second.states).all() and (first.delivered[same] == second.delivered[same]).all()


@pytest.mark.parametrize("policy", ["qmdp-myopic", "ml-myopic"])
def test_the_engines_agree_while_they_learn_on_links_that_reorder(policy):
    reordering = {f"link.{leg}.delay": {"exponential": 2} for leg in ("request", "reply")}
    wrong = {"p": 0.3, "sources.agv.motion": {"stay": 0.3}}
    scenario = testbed.load(
        "small-factory", reordering, policy=policy, learn="all", assumes=wrong, slots=3000
    )
    assert_agree(scenario, "inline", "batch")


def test_batch_refuses_a_field_that_it_has_not_been_taught(monkeypatch):
    monkeypatch.setitem(vars(abilities)["_BATCH_READS"], Leg, "burst")
    assert testbed.run(testbed.load("small-factory", slots=5), engine="batch").summary["slots"] == 5
    with pytest.raises(testbed.InputError, match="cannot run loss"):
        testbed.run(testbed.load("small-factory", loss=0.1), engine="batch")
