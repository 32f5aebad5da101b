"""Load together with the rest: the engines, modes, events, sweeps, users' policies and Gymnasium."""

import math
from collections import Counter

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import testbed
from tests.support.load import run_with_updates, senders, summary_of
from tests.support.scenarios import loaded_scenario, mixed_scenario

OF_THE_ENGINE = {"engine", "nodes", "slots_per_second"}
MODES = {"small": {"sees": {"s": 0.3}, "size": 1, "work": 1}, "large": {}}


def factory(**keys):
    data = testbed.load("small-factory", policy="qmdp-myopic", slots=600, warmup=0).to_dict()
    data["sensors"] = [sensor | keys for sensor in data["sensors"]]
    return testbed.Scenario(data)


@pytest.mark.parametrize("seed", range(30))
def test_the_engines_agree(seed, tmp_path):
    data = loaded_scenario(seed, tmp_path)
    for section in (data["scheduler"], *data["events"]):  # Each further policy takes seconds to compile.
        if section.get("policy") not in (None, "round-robin", "ml-myopic", "max-weight"):
            section["policy"] = "qmdp-myopic"
    scenario = testbed.Scenario(data)
    first, rows = run_with_updates(scenario, tmp_path / "batch")
    assert first.summary["status"] == "complete"
    for engine in ["inline", "processes"] if seed % 10 == 0 else ["inline"]:
        other, other_rows = run_with_updates(scenario, tmp_path / engine, engine)
        assert other_rows == rows
        for key in first.summary.keys() - OF_THE_ENGINE:
            assert other.summary[key] == first.summary[key], key


@pytest.mark.parametrize("seed", range(20))
def test_a_size_of_one_slot_is_no_load(seed, tmp_path):
    data = mixed_scenario(seed, tmp_path)
    plain = summary_of(testbed.Scenario(data))
    data["sensors"][0]["size"] = 1
    loaded = summary_of(testbed.Scenario(data))
    assert loaded["trace_digest"] == plain["trace_digest"]
    assert loaded["mean_usable_aoi"] == plain["mean_usable_aoi"]


@pytest.mark.parametrize(("policy", "work", "budget"), [("qmdp-myopic", 1, None), ("round-robin", 3, 0.25)])
def test_work_on_an_idle_server_is_a_processing_delay(policy, work, budget, tmp_path):
    served, served_rows = run_with_updates(
        factory(work=work).set(policy=policy, budget=budget), tmp_path / "a"
    )
    late, late_rows = run_with_updates(factory().set(policy=policy, budget=budget, tau=work), tmp_path / "b")
    assert served.summary["trace_digest"] == late.summary["trace_digest"]
    assert served_rows == late_rows


@pytest.mark.parametrize(
    ("law", "chance_above"),
    [
        ({"geometric": 4}, lambda n: 0.75**n),
        ({"table": {1: 0.9, 21: 0.1}}, lambda n: 1 if n < 1 else 0.1 * (n < 21)),
        ({"pareto": [2, 1.5]}, lambda n: min((2 / (n + 1)) ** 1.5, 1)),
    ],
    ids=["geometric", "table", "pareto"],
)
@pytest.mark.parametrize("key", ["tau", "link.reply.delay"])
def test_a_delay_follows_its_law(key, law, chance_above, tmp_path):
    """`chance_above(n)` is that of a delay whose whole part is above n."""
    _, rows = run_with_updates(senders(1).set({f"sensors.c.{key}": law}, slots=8000), tmp_path)
    delays = np.array([(row["usable"] or math.inf) - row["polled"] - 1 for row in rows[:-100]])
    for n in (0, 1, 2, 5, 20, 21, 50):
        chance = chance_above(n)
        error = math.sqrt(chance * (1 - chance) / len(delays))
        assert (delays > n).mean() == pytest.approx(chance, abs=4 * error + 1e-9), n


def test_each_mode_has_its_own_detection_rate_size_and_work(tmp_path):
    scenario = senders(
        1, "random", sees={"s": 0.9}, size=3, work=2, modes=MODES, queue_at_server={"order": "fcfs"}
    )
    _, rows = run_with_updates(scenario.set(slots=12_000), tmp_path)
    for mode, sight, size, work in (("small", 0.3, 1, 1), ("large", 0.9, 3, 2)):
        own = [row for row in rows if row["mode"] == mode and row["usable"]]
        assert np.mean([bool(row["seen"]) for row in own]) == pytest.approx(sight, abs=0.03)
        assert {row["arrived"] - row["polled"] for row in own} == {size}
        assert min(row["usable"] - row["arrived"] for row in own) == work


def test_a_mode_may_see_what_the_others_do_not(tmp_path):
    modes = {"near": {"sees": {"Z1": 1}}, "far": {"sees": {"Z3": 0.5}}}
    scenario = factory().set({"sensors.C1.modes": modes}, policy="random", observe="state", slots=12_000, K=1)
    result, rows = run_with_updates(scenario, tmp_path)
    for mode, sights in (("near", [1, 0, 0, 0]), ("far", [0, 0, 0.5, 0])):
        for state, sight in enumerate(sights):
            own = [row for row in rows if row["mode"] == mode and result.states[row["taken"], 0] == state]
            assert np.mean([bool(row["seen"]) for row in own]) == pytest.approx(
                sight, abs=0.07 * (sight == 0.5)
            )
    assert result.summary["impossible_observations"] == 0


@pytest.mark.parametrize("engine", ["batch", "inline"])
def test_events_change_the_size_the_work_and_the_rate(engine, tmp_path):
    """A slot carries 1 kB at first. The new rate also holds for what is in the air."""
    events = [{"at": 4, "work": 2}, {"at": 6, "size": "4 kB"}, {"at": 12, "rate": "100 kB/s"}]
    scenario = senders(1, size="2 kB", channel={"rate": "50 kB/s"}).set(events=events, slots=17)
    _, rows = run_with_updates(scenario, tmp_path, engine)
    times = [(row["polled"], row["arrived"], row["usable"]) for row in rows]
    assert times == [(0, 2, 2), (2, 4, 4), (4, 6, 8), (6, 10, 12), (10, 13, 15), (13, 15, 17), (15, 17, None)]


def test_an_event_can_change_one_mode(tmp_path):
    events = [{"at": 100, "mode": "small", "size": 5}]
    _, rows = run_with_updates(senders(1, "random", size=3, modes=MODES).set(events=events), tmp_path)
    sizes = {(row["mode"], row["polled"] >= 100, row["arrived"] - row["polled"]) for row in rows[:-1]}
    assert sizes == {("small", False, 1), ("small", True, 5), ("large", False, 3), ("large", True, 3)}


@pytest.mark.parametrize(
    ("key", "values", "usable_aois"),
    [
        ("size", ["1 kB", "3 kB"], [1, 4]),
        ("sensors.c.size", [2, "100ms"], [2.5, 7]),
        ("work", [1, 2], [3.5, 4.5]),
        ("rate", ["100 kB/s", "20 kB/s"], [1, 7]),
    ],
)
def test_sweeps(key, values, usable_aois):
    """A poll of n slots gives the ages n to 2n − 1, and a slot carries 1 kB."""
    scenario = senders(1, size="2 kB", channel={"rate": "50 kB/s"}).set(slots=360, warmup=60)
    rows = testbed.sweep(scenario, {key: values}, runs=1, workers=1)
    assert [row["mean_usable_aoi"] for row in rows] == usable_aois


def test_names_that_a_spreadsheet_could_misread(tmp_path):
    source = {"name": "=a,b", "states": ['x"y']}
    sensor = {"name": '=c,"d"', "sees": {"=a,b": 1}, "modes": {"+m,1": {}, "n": {"size": 2}}}
    data = {"sources": [source], "sensors": [sensor], "scheduler": {"policy": "random", "observe": "state"}}
    _, rows = run_with_updates(testbed.Scenario(data).set(slots=20), tmp_path)
    cells = {(row["sensor"], row["seen"], row["mode"]) for row in rows[:-1]}
    assert cells == {('\'=c,"d"', "'=a,b=x\"y", mode) for mode in ("'+m,1", "n")}


def test_a_python_policy_is_told_of_busy_lanes_and_sensors():
    told = []

    def all_that_it_may(known):
        told.append((known.polls, known.sending))
        return [n for n in range(3) if n not in known.sending][: known.polls]

    scenario = factory().set({"sensors.C1.size": 3, "sensors.C2.size": 2}, polls=2, slots=7)
    result = testbed.run(scenario, policy=all_that_it_may)
    assert told == [(2, ()), (0, (0, 1)), (1, (0,)), (1, (1,)), (1, (0,)), (0, (0, 1)), (2, ())]
    assert result.sensors[:, 0].tolist() == [0, -1, 1, 0, 1, -1, 0]


def test_a_python_policy_cannot_overfill_the_channel():
    scenario = factory(size={"geometric": 3}).set(polls=2)
    summary = testbed.run(scenario, policy=lambda known: [0, 1]).summary
    assert summary["channel"] == {"busy": 1, "collisions": 0}


@testbed.compiled
def oldest(poll):
    return (poll.chances * poll.ages).sum()


def test_a_compiled_policy_polls_the_oldest_source_whenever_the_lane_is_free():
    scenario = senders(3, size={"geometric": 2}, link={"loss": 0.3})
    result = testbed.run(scenario, policy=oldest, engine="batch")
    polled = np.flatnonzero(result.sensor >= 0)
    assert len(polled) > 100
    assert (result.ages[polled, result.sensor[polled]] == result.ages[polled].max(axis=1)).all()


@pytest.mark.parametrize("policy", ["round-robin", "max-weight", "qmdp-myopic"])
def test_a_budget_is_kept_and_used(policy):
    summary = summary_of(factory(size=2).set(policy=policy, budget=0.2, slots=10_000))
    assert summary["polls_per_slot"] == pytest.approx(0.2, abs=0.012)


@pytest.mark.parametrize("policy", ["round-robin", "random", "max-age", "max-weight", "qmdp-myopic"])
def test_several_lanes_are_kept_full_and_no_sensor_uses_two(policy, tmp_path):
    result, rows = run_with_updates(factory(size={"geometric": 3}).set(policy=policy, polls=2), tmp_path)
    in_air = Counter((row["sensor"], t) for row in rows for t in range(row["polled"], row["arrived"] or 600))
    assert max(in_air.values()) == 1
    assert len(in_air) == 2 * 600
    assert result.summary["channel"] == {"busy": 1, "collisions": 0}


def test_a_capacity_holds_for_a_measurement_that_has_waited(tmp_path):
    keys = {"capacity": 1, "size": 2, "samples": {"every": 3}, "retry": True}
    result, rows = run_with_updates(factory(**keys).set(loss=0.3, observe="state"), tmp_path)
    assert {len(row["seen"].split()) for row in rows} == {0, 1}
    assert result.summary["impossible_observations"] == 0


@pytest.mark.parametrize("engine", ["batch", "inline"])
def test_a_queued_measurement_shows_the_replayed_state_of_its_own_slot(engine, tmp_path):
    zones = np.random.default_rng(1).choice(["a", "b"], size=900)
    lines = [f"{slot / 50:.2f},v,{zone}" for slot, zone in enumerate(zones)]
    (tmp_path / "tracks.csv").write_text("\n".join(["time,id,zone", *lines]))
    data = {
        "sources": [{"name": "v", "states": ["a", "b"], "motion": {"stay": 0.5}}],
        "sensors": [
            {"name": "c", "sees": {"v": 1}, "size": 3, "samples": {"every": 1}, "queue": {"order": "fcfs"}}
        ],
        "replay": {"tracks": str(tmp_path / "tracks.csv")},
        "scheduler": {"policy": "round-robin", "observe": "state"},
    }
    _, rows = run_with_updates(testbed.Scenario(data).set(slots=900), tmp_path / "run", engine)
    assert [row["taken"] for row in rows] == list(range(300))
    assert [row["seen"] for row in rows] == [f"v={zone}" for zone in zones[:300]]


@pytest.mark.filterwarnings("error")
def test_an_agents_rewards_are_the_usable_ages_of_a_run_with_its_actions():
    scenario = factory(size={"geometric": 1.5}, work=3).set(slots=200)
    env = testbed.make_env(scenario)
    check_env(env)
    actions = np.random.default_rng(1).integers(3, size=200).tolist()
    _, first = env.reset(seed=5)
    rewards = [env.step(action)[1] for action in actions]
    run = testbed.run(scenario.set(seed=5), policy=lambda known: actions[known.slot])
    usable_aois = [first["usable_ages"].mean(), *-np.array(rewards[:-1])]
    assert np.mean(usable_aois) == pytest.approx(run.summary["mean_usable_aoi"])
