"""What the scheduler believes and learns under load."""

import numpy as np
import pytest

import testbed
from aoi_scheduler.service.node import Service
from tests.support.load import run_with_updates, summary_of

MOTION = np.array([[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0.4, 0, 0.6]])
SIGHTS = {("a", ""): [0.8, 0.2, 0], ("b", ""): [0, 0.5, 0.9], ("a", "dim"): [0.3, 0, 0.4]}
SIGHTS["a", "full"] = SIGHTS["a", ""]


def sees(sensor, mode=""):
    return {"v": dict(zip("xyz", SIGHTS[sensor, mode], strict=True))}


def watched(policy="random", has_modes=False, queue_at_server=None, **keys):
    sensors = [{"name": name, "sees": sees(name), "server": "edge", **keys} for name in "ab"]
    if has_modes:
        sensors[0]["modes"] = {"dim": {"sees": sees("a", "dim"), "size": 1}, "full": {}}
    data = {
        "sources": [
            {"name": "v", "states": list("xyz"), "start": "x", "motion": {"matrix": MOTION.tolist()}}
        ],
        "sensors": sensors,
        "servers": [{"name": "edge", "queue": queue_at_server or {}}],
        "link": {"loss": 0.2},
        "scheduler": {"policy": policy},
    }
    return testbed.Scenario(data)


def forward(rows, now, observe):
    """The chance of each state and the expected age, given all that has come by slot `now`."""
    chances = np.array([1.0, 0, 0])
    ages = chances.copy()  # E[age; state]
    arrived = [row for row in rows if row["arrived"] is not None and row["arrived"] <= now]
    for slot in range(now):
        for row in arrived:
            if row["taken"] != slot:
                continue
            sight = np.array(SIGHTS[row["sensor"], row["mode"]])
            ages = ages * (1 - sight)
            if row["usable"] is None or row["usable"] > now:
                continue
            if not row["seen"]:
                chances = chances * (1 - sight)
                continue
            fits = np.array([observe == "identity" or row["seen"] == f"v={state}" for state in "xyz"])
            chances = chances * sight * fits
            ages = ages * 0
        ages = (ages + chances) @ MOTION / chances.sum()
        chances = chances @ MOTION / chances.sum()
    return chances, ages.sum()


CASES = {
    "sizes": {"size": {"geometric": 2}},
    "a backlog": {"work": 2, "queue_at_server": {"order": "fcfs"}},
    "drops": {"work": {"geometric": 3}, "queue_at_server": {"order": "fcfs", "length": 3}},
    "reordering": {"work": {"geometric": 2}, "queue_at_server": {"order": "lcfs", "length": 5}},
    "preemption": {"work": {"geometric": 3}, "queue_at_server": {"preempt": True}},
    "modes": {"has_modes": True, "size": 2, "work": 2},
    "samples": {"samples": {"chance": 0.35}, "queue": {"order": "fcfs"}, "retry": True},
    "lcfs samples": {"samples": {"chance": 0.4}, "queue": {"order": "lcfs"}, "work": 1},
    "pushes": {"push": {"chance": 0.3}, "size": 2, "work": 3},
    "queued pushes": {"push": {"chance": 0.4}, "samples": {"every": 6}, "retry": True},
}


@pytest.mark.parametrize("observe", ["state", "identity"])
@pytest.mark.parametrize("case", CASES)
def test_the_belief_is_that_of_the_forward_algorithm(case, observe, monkeypatch, tmp_path):
    told = []
    poll = vars(Service)["_poll"]

    def noting(service):
        told.append(service.knowledge())
        return poll(service)

    monkeypatch.setattr(Service, "_poll", noting)
    scenario = watched(**CASES[case]).set(observe=observe, slots=90)
    _, rows = run_with_updates(scenario, tmp_path, "inline")
    compared = [known for known in told if known.polls or "push" in CASES[case]]
    assert len(compared) > 30
    for known in compared:
        chances, age = forward(rows, known.slot, observe)
        assert known.beliefs[0] == pytest.approx(chances), known.slot
        assert known.ages[0] == pytest.approx(age), known.slot


LEARNING = {
    "samples": {"samples": {"chance": 0.3}, "queue": {"order": "fcfs"}, "retry": True},
    "lcfs samples": {"samples": {"chance": 0.4}, "queue": {"order": "lcfs", "length": 8}},
    "collisions": {"push": {"chance": 0.4}},
    "queued pushes": {"push": {"chance": 0.3}, "samples": {"chance": 0.2}, "retry": True, "size": 2},
    "drops": {"size": {"geometric": 1.5}, "work": {"geometric": 3}},
}


@pytest.mark.parametrize("case", LEARNING)
def test_a_links_loss_is_learned_apart_from_collisions_and_empty_queues(case):
    scenario = watched(**LEARNING[case]).set(loss=0.4, assumes={"link.loss": 0}, learn="links", slots=6000)
    learned = [summary_of(scenario.set(seed=seed))["learned"] for seed in range(4)]
    assert np.mean([run[name]["delivery"] for run in learned for name in "ab"]) == pytest.approx(
        0.6, abs=0.06
    )


@pytest.mark.parametrize("case", LEARNING)
def test_a_dimmed_sensor_is_found_out(case):
    events = [{"at": 0, "sensor": "a", "sight": 0.5}]
    scenario = watched(**LEARNING[case]).set(events=events, learn="sight", observe="state", slots=8000)
    learned = [summary_of(scenario.set(seed=seed))["learned"] for seed in range(4)]
    assert np.mean([run["a"]["sight"] for run in learned]) == pytest.approx(0.5, abs=0.1)
    assert np.mean([run["b"]["sight"] for run in learned]) > 0.9


@pytest.mark.parametrize("case", LEARNING)
def test_the_motion_is_learned(case, tmp_path):
    assumes = {"sources.v.motion": {"stay": 0.4}}
    scenario = watched(**LEARNING[case]).set(assumes=assumes, learn="motion", observe="state", slots=60_000)
    testbed.run(scenario, engine="batch", out=tmp_path)
    learned = testbed.load(tmp_path / "learned.yaml").model.sources[0].motion
    assert learned == pytest.approx(MOTION, abs=0.1)
