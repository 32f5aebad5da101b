"""Load among real processes: the real clock, live changes, and a sensor on wire protocol 1."""

import sys

import pytest

import testbed
from tests.support.commands import free_port, stored, trace
from tests.support.docs import blocks
from tests.support.load import run_with_updates, senders, updates_in


def test_the_real_clock_waits_a_queue_out_and_gives_the_virtual_trace(tmp_path):
    keys = {"size": {"table": {1: 0.7, 2: 0.3}}, "work": 3, "tau": 1, "link": {"loss": 0.2}}
    scenario = senders(2, "qmdp-myopic", queue_at_server={"order": "fcfs", "length": 3}, **keys).set(slots=30)
    for slot in ("40ms", "150ms", "600ms"):  # A busy machine needs longer slots.
        real, real_rows = run_with_updates(
            scenario.set(slot=slot, clock="real"), tmp_path / slot, "processes"
        )
        if not real.summary["late_slots"]:
            break
    virtual, virtual_rows = run_with_updates(scenario, tmp_path / "virtual")
    assert real_rows == virtual_rows
    for key in ("trace_digest", "mean_usable_aoi", "delay", "channel", "servers"):
        assert real.summary[key] == virtual.summary[key], key
    assert real.summary["delay"]["server_queue"] > 2


def test_a_real_clock_run_stops_without_working_off_its_backlog(cli):
    scenario = senders(2, queue_at_server={"order": "fcfs"}, work=50).set(clock="real", slots="forever")
    run, folder = cli.live(cli.write("backlog.json", scenario.to_dict()))
    run.reaches(lambda: len(trace(folder)) > 120)
    run.terminate()
    assert run.wait(60) == 0  # The backlog would take two minutes.
    summary = stored(folder, "summary")
    rows = updates_in(folder)
    assert summary["status"] == "complete"
    assert summary["slots"] == len(trace(folder))
    assert len(rows) == summary["slots"] - summary["skipped_slots"]
    assert sum(row["outcome"] == "open" for row in rows) > 0.9 * len(rows)
    assert all(row["usable"] <= summary["slots"] for row in rows if row["usable"])
    assert summary["servers"]["edge"]["grows"]


def test_live_changes_of_size_work_and_rate_are_recorded_so_that_the_run_repeats(cli):
    scenario = senders(2, size="2 kB", channel={"rate": "50 kB/s"}).set(
        {"run.updates": True}, slots="forever"
    )
    run, folder = cli.live(cli.write("loaded.json", scenario.to_dict()))
    sized = cli.json("change", folder, "--size", "6 kB", "--work", 2)["at"]
    quickened = cli.json("change", folder, "--rate", "100 kB/s")["at"]
    run.reaches(lambda: len(trace(folder)) > quickened + 100)
    run.terminate()
    run.ends()
    rows = updates_in(folder)
    for first, end, air, work in (
        (0, sized, 2, 0),
        (sized, quickened - 6, 6, 2),
        (quickened, quickened + 90, 3, 2),
    ):
        own = [row for row in rows if first <= row["polled"] < end]
        assert {(row["arrived"] - row["polled"], row["usable"] - row["arrived"]) for row in own} == {
            (air, work)
        }
    assert run_with_updates(testbed.load(folder), cli.folder / "again")[1] == rows


@pytest.mark.parametrize("sends", ["in modes", "unasked"])
def test_a_sensor_on_wire_protocol_1_joins(cli, sends):
    data = testbed.load(
        "small-factory", policy="random", observe="state", loss=0.2, tau=1, slots=700
    ).to_dict()
    data["run"]["updates"] = True
    for sensor in data["sensors"]:
        sensor |= {
            "size": 2,
            "work": 3,
            "samples": {"chance": 0.3},
            "queue": {"order": "fcfs"},
            "retry": True,
        }
        if sends == "unasked":
            sensor["push"] = {"chance": 0.2}
        else:
            sensor["modes"] = {"small": {"sees": {"Z3": 0.4}, "size": 1}, "large": {}}
    ((_, program),) = blocks("wire-protocol.md")
    address = f"127.0.0.1:{free_port()}"
    cli.launch(sys.executable, "-c", program, "C1", address)
    cli("run", cli.write("loaded.json", data), "--listen", address, "--remote=C1", "--out=run")
    usual, rows = run_with_updates(testbed.Scenario(data), cli.folder / "usual")
    assert updates_in(cli.folder / "run") == rows
    assert stored(cli.folder / "run", "summary")["trace_digest"] == usual.summary["trace_digest"]
