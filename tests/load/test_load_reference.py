"""The product against a simulator that shares only the random draws with it."""

import random
from itertools import accumulate

import pytest

import testbed
from tests.support.load import run_with_updates
from tests.support.reference_load import Simulator

SLOTS = 250


def random_queue(rng):
    order = rng.choice(["fcfs", "lcfs", "newest"])
    return {"order": order, "length": rng.choice([None, 1, 2, 5]), "preempt": rng.random() < 0.3}


def random_sensor(rng, n, pushes):
    sizes = [1, 1, 3, {"geometric": 2}, {"table": {1: 0.8, 7: 0.2}}, "1500 B", "4001 B"]
    sensor = {"name": f"c{n}", "sees": {f"s{n}": 1}, "size": rng.choice(sizes), "retry": rng.random() < 0.4}
    sensor["work"] = rng.choice([0, 1, 4, {"geometric": 3}, {"table": {0: 0.5, 9: 0.5}}])
    sensor["tau"] = rng.choice([0, 0, 3])
    delay = rng.choice([0, 0, 2, {"table": {0: 0.6, 8: 0.4}}])
    sensor["link"] = {"loss": rng.choice([0, 0.3]), "reply": {"delay": delay}}
    if rng.random() < 0.7:
        sensor["server"] = "edge"
    if rng.random() < 0.6:
        sensor["samples"] = rng.choice([{"chance": 0.1}, {"chance": 0.6}, {"every": 1}, {"every": 7}])
        sensor["queue"] = random_queue(rng)
    if pushes:
        sensor["push"] = {"chance": rng.choice([0.1, 0.3, 1]), "age": rng.choice([0, 0, 9])}
    return sensor


def random_case(seed, folder):
    rng = random.Random(seed)
    count = rng.randint(1, 4)
    pushes = rng.random() < 0.4
    channel = {"rate": rng.choice(["75000 B/s", "33333 B/s"])}
    if rng.random() < 0.5:
        times = accumulate(rng.choice([0, 0, 1, 10, 20, 45]) for _ in range(15))
        (folder / "channel.txt").write_text("\n".join(map(str, times)))
        channel = {"trace": str(folder / "channel.txt")}
    return {
        "sources": [{"name": f"s{n}"} for n in range(count)],
        "sensors": [random_sensor(rng, n, pushes) for n in range(count)],
        "servers": [{"name": "edge", "queue": random_queue(rng)}],
        "channel": channel,
        "scheduler": {"policy": "round-robin", "polls": rng.randint(1, min(count, 2))},
        "run": {"slots": SLOTS, "warmup": 0, "seed": seed},
    }


def row_of(update):
    """What has not happened when the run ends is not in the record."""
    has_arrived = update.arrived is not None and update.arrived <= SLOTS
    is_usable = update.usable is not None and update.usable <= SLOTS
    return {
        "sensor": update.sensor,
        "polled": update.polled,
        "taken": update.taken,
        "arrived": update.arrived if has_arrived else None,
        "usable": update.usable if is_usable else None,
        "outcome": update.outcome,
    }


@pytest.mark.parametrize("seed", range(100))
def test_a_run_is_that_of_the_reference(seed, tmp_path):
    data = random_case(seed, tmp_path)
    reference = Simulator(data)
    result, rows = run_with_updates(testbed.Scenario(data), tmp_path / "run")
    for row, update in zip(rows, reference.updates, strict=True):
        expected = row_of(update)
        assert {key: row[key] for key in expected} == expected

    summary = result.summary
    assert result.ages.tolist() == reference.ages("arrived")
    usable_aois = [source["mean_usable_aoi"] for source in summary["sources"].values()]
    assert usable_aois == [sum(ages) / SLOTS for ages in zip(*reference.ages("usable"), strict=True)]
    assert summary["delay"] == reference.delay()
    assert summary["channel"] == {
        "busy": reference.busy_lanes / (SLOTS * reference.lanes),
        "collisions": sum(update.outcome == "collided" for update in reference.updates),
    }
    for name, server in reference.servers.items():
        if server.busy or name == "edge":
            expected = {
                "busy": server.busy / SLOTS,
                "mean_queue": server.held / SLOTS,
                "dropped": server.dropped,
            }
            assert {key: summary["servers"][name][key] for key in expected} == expected
    for name, sensor in reference.sensors.items():
        if "samples" in sensor:
            queue = reference.queues[name]
            expected = {"mean_queue": queue.held / SLOTS, "dropped": queue.dropped}
            assert {key: summary["sensors"][name]["queue"][key] for key in expected} == expected
