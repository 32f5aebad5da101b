"""A scheduler that learns, in worlds that differ from its model."""

import os
import signal

import numpy as np
import pytest

import testbed
from aoi_scheduler.learning.estimator import estimator
from aoi_scheduler.learning.links import take_outcome
from benchmarks.learning import BELT
from tests.support.commands import stored, trace

SMALL = testbed.load("small-factory", slots=60_000)
DEAD, BLIND = ({"at": 2000, "sensor": "C1", key: value} for key, value in (("down", True), ("sight", 0)))
GUESSING = testbed.Scenario(BELT).set(
    slots=30_000, warmup=10_000, assumes={"sources.box.motion": {"stay": 0.7}}
)


def run(scenario, changes=None, **named):
    return testbed.run(scenario.set(changes, **named), engine="batch")


def advice(result):
    return [
        text.rpartition("--learn ")[2].split()[0] for text in result.summary["warnings"] if "--learn" in text
    ]


def test_each_link_filter_is_the_forward_algorithm():
    links = estimator("links").start(SMALL.set(loss=0.2).model, 1)
    rng = np.random.default_rng(1)
    chains = np.array([[1 - links.enter, links.enter], [links.leave, 1 - links.leave]]).transpose(2, 0, 1)
    joint = np.stack([1 - links.bad_then[0], links.bad_then[0]], axis=1) * links.prior[:, None]
    gives = np.stack([links.if_good[0], links.if_bad], axis=1)
    for slot in range(40):
        if slot == 0 or rng.random() < 0.4:
            delivered = bool(rng.random() < 0.7)
            take_outcome(links, 0, slot, delivered)
            joint = joint * (gives if delivered else 1 - gives)
            assert links.last_found[0] == pytest.approx((joint * gives).sum() / joint.sum(), abs=1e-3)
        joint = np.einsum("ms,mst->mt", joint, chains)


def test_a_healthy_world_costs_next_to_nothing_and_gets_no_advice():
    plain = run(SMALL)
    assert run(SMALL, learn="all").mean_aoi < 1.02 * plain.mean_aoi
    assert not plain.summary["warnings"] and plain.summary["learned"] is None and plain.summary["learn"] == []


@pytest.mark.parametrize("tau", [0, 5])
@pytest.mark.parametrize(("failure", "name", "key"), [(DEAD, "links", "delivery"), (BLIND, "sight", "sight")])
def test_a_failed_camera_is_found_out(failure, name, key, tau):
    told = run(SMALL, {"sensors.C1.link.loss": 1}, tau=tau).mean_aoi
    learning = run(SMALL, events=[failure], learn=name, tau=tau)
    assert learning.mean_aoi < 1.05 * told and not advice(learning)
    assert learning.summary["learned"]["C1"][key] < 0.1 and learning.summary["learned"]["C2"][key] > 0.95
    assert advice(run(SMALL, events=[failure], tau=tau)) == [name]


@pytest.mark.parametrize(("failure", "recovery"), [(DEAD, {"down": False}), (BLIND, {"sight": 1})])
def test_a_camera_that_recovers_is_used_again(failure, recovery):
    later = SMALL.set(warmup=30_000)
    events = [failure, {"at": 30_000, "sensor": "C1", **recovery}]
    assert run(later, events=events, learn="all").mean_aoi < 1.03 * run(later).mean_aoi


@pytest.mark.parametrize("policy", ["qmdp", "ml", "ml-myopic", "max-weight", "myopic", "optimal", "max-age"])
def test_every_policy_avoids_a_dead_sensor(policy):
    scenario = SMALL.set(policy=policy, events=[DEAD], learn="links", slots=4000, max_age=8)
    assert (testbed.run(scenario).sensor[2500:] == 0).mean() < 0.03


def test_a_users_policy_finds_what_was_learned_in_its_model():
    def greedy(known):
        gains = sum(known.model.sight(k) @ aged for k, aged in enumerate(known.state_ages))
        return int(np.argmax(gains * known.model.success))

    for failure in (DEAD, BLIND):
        scenario = SMALL.set(events=[failure | {"at": 0}], learn="all", slots=2500)
        assert (testbed.run(scenario, policy=greedy).sensor[1000:] == 0).mean() < 0.08


def test_a_poll_in_flight_is_not_taken_for_lost():
    rates = []
    scenario = SMALL.set({"link.reply.delay": 15}, learn="links", slots=200)
    testbed.run(scenario, policy=lambda known: rates.append(known.model.success[0]) or 0)
    assert min(rates) > 0.98


@pytest.mark.parametrize(("enter", "leave", "most"), [(0.01, 0.02, 10.1), (0.1, 0.2, 7.8)])
def test_bursts_are_sat_out_and_written_down(enter, leave, most, tmp_path):
    bursty = SMALL.set({"link.burst": {"enter": enter, "leave": leave}}, slots=400_000)
    assert testbed.run(bursty.set(learn="links"), engine="batch", out=tmp_path).mean_aoi < most
    burst = testbed.load(tmp_path / "learned.yaml").to_dict()["sensors"][1]["link"]["burst"]
    assert (burst["enter"], burst["leave"]) == pytest.approx((enter, leave), rel=0.3)


@pytest.mark.parametrize(("true", "assumed"), [(0.4, 0.8), (0.8, 0.5)])
def test_a_wrong_chance_of_seeing_is_put_right(true, assumed):
    scenario = SMALL.set(p=true, assumes={"p": assumed})
    learned = run(scenario, learn="sight").summary["learned"]
    assert [use["sight"] for use in learned.values()] == pytest.approx([true / assumed] * 3, rel=0.1)
    assert advice(run(scenario)) == ["sight"]


@pytest.mark.parametrize("observe", ["identity", "state"])
def test_a_belt_is_learned_from_a_flat_guess(observe, tmp_path):
    told = run(GUESSING, assumes=None).mean_aoi
    learning = testbed.run(GUESSING.set(learn="all", observe=observe), engine="batch", out=tmp_path)
    learned = testbed.load(tmp_path / "learned.yaml")
    assert learning.mean_aoi < 1.1 * told and run(learned).mean_aoi == pytest.approx(
        learning.mean_aoi, rel=0.1
    )
    assert np.abs(learned.model.sources[0].motion - GUESSING.model.sources[0].motion).max() < 0.12
    assert advice(run(GUESSING)) == ["motion"]


def test_counts_teach_the_motion_of_a_single_source():
    alone = GUESSING.set({"sources.box.count": 1}, observe="count", slots=60_000, warmup=30_000)
    assert run(alone, learn="motion").mean_aoi < 0.75 * run(alone).mean_aoi


def test_a_motion_event_changes_the_moves_from_its_slot_and_is_followed():
    forward = {"matrix": np.roll(np.eye(4), 1, axis=1).tolist()}
    scenario = SMALL.set(
        events=[{"at": 3000, "source": "agv", "motion": forward}], slots=20_000, warmup=15_000
    )
    result = run(scenario, learn="motion")
    steps = np.diff(result.states, axis=0) % 4
    assert (steps[3000:] == 1).all() and (steps[2999] != 1).any()
    assert result.mean_aoi < 0.9 * run(scenario).mean_aoi


def test_tiles_and_side_files_reach_the_learned_scenario(tmp_path):
    np.savetxt(tmp_path / "guess.csv", np.full((64, 64), 1 / 64), delimiter=",")
    assumes = {"sources.agv.motion": {"matrix": str(tmp_path / "guess.csv")}}
    events = [{"at": 0, "sensor": "cell-r0c0", "down": True}]
    scenario = testbed.load("large-factory", K=2, slots=3000, assumes=assumes, learn="all", events=events)
    first = testbed.run(scenario, engine="batch", out=tmp_path / "run")
    (tmp_path / "guess.csv").unlink()
    learned = testbed.load(tmp_path / "run/learned.yaml")
    assert learned.sensors == scenario.sensors and learned.model.success[0] < 0.5 < learned.model.success[1]
    assert run(testbed.load(tmp_path / "run")).summary["trace_digest"] == first.summary["trace_digest"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"learn": "sigth"}, "did you mean 'sight'"),
        ({"learn": "motion", "observe": "none"}, "motion cannot be learned: under observe: none"),
        ({"assumes": {"K": 2}}, "which sources"),
        ({"assumes": {"tau": 2}}, "no part of the scheduler's model"),
        ({"assumes": {"p": 2}}, "assumes: with this, .*between 0 and 1"),
        ({"events": [{"at": 1, "source": "avg", "motion": {"ring": 0.1}}]}, "did you mean 'agv'"),
    ],
)
def test_what_cannot_be_learned_or_assumed_is_refused(changes, message):
    with pytest.raises(testbed.InputError, match=message):
        SMALL.set(changes)


def test_on_the_real_clock_a_killed_sensor_is_avoided_with_no_flag_and_used_again(cli):
    run, folder = cli.live("small-factory", "--clock", "real", "--set", "slot=30ms")
    assert "motion cannot change live" in cli.refuses("change", folder, "--set", "motion.ring=0.3")
    address = stored(folder, "control")["address"]
    os.kill(stored(folder, "nodes")["C1"]["pid"], signal.SIGKILL)
    killed = len(trace(folder))
    run.reaches(lambda: len(trace(folder)) > killed + 200)
    rows = trace(folder)
    first = next(i for i, row in enumerate(rows) if row["sensor"] == "C1" and row["delivered"] == "0")
    assert 1 <= [row["sensor"] for row in rows[first + 25 : first + 150]].count("C1") <= 8
    cli.start("node", "C1", "--connect", address)
    run.reaches(lambda: sum(r["sensor"] == "C1" and r["delivered"] == "1" for r in trace(folder)[-60:]) > 9)
    run.terminate()
    run.ends()
    summary = stored(folder, "summary")
    assert any(outage["sensor"] == "C1" and outage["to"] for outage in summary["outages"])
    assert any("C1 did not answer" in text and "avoided" in text for text in summary["warnings"])
