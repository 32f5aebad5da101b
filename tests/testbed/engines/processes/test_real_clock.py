"""Real processes on the wall clock. Nothing here asserts how fast they are."""

import os
import signal
from itertools import pairwise

import pytest

import testbed
from tests.support.commands import is_running, stored, trace, until
from tests.support.scenarios import random_scenario

LIVE = ("small-factory", "--clock", "real", "--policy", "round-robin")


def answers(folder, sensor, since):
    return "".join(row["delivered"] for row in trace(folder)[since:] if row["sensor"] == sensor)


def stop(run, folder):
    run.terminate()
    run.ends()
    summary = stored(folder, "summary")
    assert summary["status"] == "complete"
    assert summary["warmup"] == 0
    assert [int(row["slot"]) for row in trace(folder)] == list(range(summary["slots"]))
    return summary


def test_without_a_late_slot_the_trace_is_the_virtual_clocks():
    data = random_scenario(3, slots=30)
    data["link"] = {"request": {"delay": 1}, "reply": {"delay": {"uniform": [0, 0.3]}, "duplicate": 0.3}}
    data["events"] = [{"at": 10, "sensor": "c1", "tau": 2, "link": {"reply": {"delay": 2}}}]
    for slot in ("40ms", "150ms", "600ms"):  # A busy machine needs longer slots.
        scenario = testbed.Scenario(data).set(slot=slot)
        real = testbed.run(scenario.set(clock="real"), engine="processes").summary
        if not real["late_slots"] + real["slow_answers"]:
            break
    virtual = testbed.run(scenario).summary
    assert [real[key] for key in ("late_slots", "trace_digest", "mean_usable_aoi")] == [
        0,
        virtual["trace_digest"],
        virtual["mean_usable_aoi"],
    ]
    assert real["mean_aoi_ms"] == pytest.approx(real["mean_aoi"] * real["slot_ms"])
    assert real["round_trip_ms"]["median"] >= 0.99 * real["slot_ms"]
    assert real["decision_ms"]["max"] > 0


def test_frozen_and_killed_sensors_are_lost_polls_and_come_back(cli):
    run, folder = cli.live(*LIVE)
    nodes = stored(folder, "nodes")
    address = stored(folder, "control")["address"]

    def wait_for(sensor, pattern):
        since = len(trace(folder))
        run.reaches(lambda: pattern in answers(folder, sensor, since))

    os.kill(nodes["C1"]["pid"], signal.SIGSTOP)
    os.kill(nodes["C2"]["pid"], signal.SIGKILL)
    for sensor, pattern in (("C1", "0" * 8), ("C2", "0" * 8), ("C4", "1" * 8)):
        wait_for(sensor, pattern)
    os.kill(nodes["C1"]["pid"], signal.SIGCONT)
    again = cli.start("node", "C2", "--connect", address)
    wait_for("C1", "1" * 4)
    wait_for("C2", "1" * 4)
    assert stop(run, folder)["unanswered"] >= 16
    assert "sensor C2 was killed" in run.err
    assert stored(folder, "nodes")["C2"]["pid"] == again.ends().pid


def test_a_restarted_source_carries_on_along_its_path(cli):
    run, folder = cli.live(*LIVE, "--set", "run.slot=10ms")
    os.kill(stored(folder, "nodes")["agv-1"]["pid"], signal.SIGKILL)
    run.reaches(lambda: not trace(folder)[-1]["state:agv-1"])
    cli.start("node", "agv-1", "--connect", stored(folder, "control")["address"])
    run.reaches(lambda: trace(folder)[-1]["state:agv-1"])
    assert "agv-1 was away" in " ".join(stop(run, folder)["warnings"])
    real = testbed.open_run(folder)
    known = real.states >= 0
    virtual = testbed.run(real.scenario.set(clock="virtual"))
    assert (real.states[known] == virtual.states[known]).all()
    assert all(b["age:agv-1"] != "1" for a, b in pairwise(trace(folder)) if not a["state:agv-1"])


def test_losing_the_scheduler_ends_the_run_with_its_trace(cli):
    run, folder = cli.live(*LIVE)
    before = trace(folder)
    nodes = stored(folder, "nodes")
    os.kill(nodes["scheduler"]["pid"], signal.SIGKILL)
    assert "the scheduler was killed" in run.ends(1).err
    assert trace(folder)[: len(before)] == before
    assert stored(folder, "summary")["slots"] == len(trace(folder))
    until(lambda: not any(is_running(node["pid"]) for node in nodes.values()))


def test_live_changes_are_recorded_so_that_the_run_repeats(cli):
    run, folder = cli.live("small-factory", "--slots", "forever")
    slots = [
        cli.json("change", folder, "--tau", "100ms", "--loss", "20%")["at"],
        cli.json("change", folder, "--sensor", "C2", "--down", "--policy", "random")["at"],
        cli.json("change", folder, "--sensor", "C2", "--up", "--set", "link.reply.delay={exponential: 2}")[
            "at"
        ],
    ]
    assert "did you mean 'C4'" in cli.refuses("change", folder, "--sensor", "C44", "--down")
    run.reaches(lambda: len(trace(folder)) > slots[-1] + 100)
    summary = stop(run, folder)
    assert [event["at"] for event in testbed.load(folder).to_dict()["events"]] == slots
    assert {row["delivered"] for row in trace(folder)[slots[1] : slots[2]] if row["sensor"] == "C2"} == {"0"}
    assert testbed.run(folder).summary["trace_digest"] == summary["trace_digest"]
    assert "no run is live" in cli.refuses("change", folder, "--tau", 1)
