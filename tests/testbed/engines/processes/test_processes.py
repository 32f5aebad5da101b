"""Real processes on the virtual clock: how runs begin and end."""

import os
import signal
from pathlib import Path

import psutil
import pytest

import testbed
from tests.support.commands import ROOT, free_port, is_running, stored, trace, until

ENDLESS = ("small-factory", "--slots", 10**9, "--warmup", 0)
MANY = ("--set", "K=20")
NOT_FORKED = ("--policy", f"{ROOT}/examples/oldest_first.py:OldestFirst", "--allow-code")


def pids(folder):
    return {name: node["pid"] for name, node in stored(folder, "nodes").items()}


def assert_all_end(folder):
    until(lambda: not any(map(is_running, pids(folder).values())), 30)


def assert_readable(folder, status):
    summary = stored(folder, "summary")
    rows = trace(folder)
    assert summary["status"] == status
    assert [int(row["slot"]) for row in rows] == list(range(summary["slots"]))
    assert testbed.open_run(folder).ages.mean() == pytest.approx(summary["mean_aoi"])


def test_two_runs_at_once_each_have_seven_processes_and_a_folder(cli):
    runs = [cli.start("run", "small-factory", "--slots", 1000) for _ in range(2)]
    assert all("7 node processes" in run.ends().out and "Mean AoI" in run.out for run in runs)
    first, second = (cli.folder / "runs").iterdir()
    assert len({*pids(first).values(), *pids(second).values()}) == 14
    assert "scheduler" in pids(first)
    assert trace(first) == trace(second)


@pytest.mark.parametrize(("number", "more"), [(signal.SIGINT, ()), (signal.SIGTERM, NOT_FORKED)])
def test_a_signal_leaves_a_readable_folder(cli, number, more):
    run, folder = cli.live(*ENDLESS, *more, start_new_session=True)
    for name, pid in pids(folder).items():
        node = psutil.Process(pid)
        assert {link.laddr.ip for link in node.net_connections()} == {"127.0.0.1"}
        if name != "scheduler":
            assert node.memory_info().rss < 45e6
            assert "numpy" not in Path(f"/proc/{pid}/maps").read_text()
    os.killpg(run.pid, number)
    assert "Traceback" not in run.ends(1).err
    assert_readable(folder, "interrupted")
    assert_all_end(folder)


@pytest.mark.parametrize(
    ("name", "number", "more"),
    [
        ("C2", signal.SIGKILL, ()),
        ("agv-17", signal.SIGKILL, MANY),
        ("scheduler", signal.SIGKILL, NOT_FORKED),
        ("scheduler", signal.SIGKILL, ()),
        ("C4", signal.SIGSTOP, ()),
    ],
)
def test_a_dead_node_ends_the_run_and_is_named(cli, name, number, more):
    run, folder = cli.live(*ENDLESS, *more)
    os.kill(pids(folder)[name], number)
    assert name in run.ends(1).err.splitlines()[-1]
    assert name in stored(folder, "summary")["error"]
    assert ("SIGKILL" if number == signal.SIGKILL else "silent") in run.err.splitlines()[-1]
    assert_readable(folder, "failed")
    assert_all_end(folder)


def test_not_even_a_frozen_forked_node_outlives_a_killed_coordinator(cli):
    run, folder = cli.live(*ENDLESS, *MANY)
    family = [process.pid for process in psutil.Process(run.pid).children(recursive=True)]
    os.kill(pids(folder)["agv-5"], signal.SIGSTOP)
    run.kill()
    assert len(family) == 25
    until(lambda: not any(map(is_running, family)), 30)


def test_no_node_outlives_a_killed_coordinator(cli):
    address = f"127.0.0.1:{free_port()}"
    by_hand = cli.start("node", "C1", "agv-2", "--connect", address)
    run, folder = cli.live(*ENDLESS, "--listen", address, "--remote", "C1", "--remote", "agv-2")
    run.kill()
    assert "coordinator is gone" in by_hand.ends(1).err
    assert_all_end(folder)
    assert testbed.open_run(folder).summary["slots"] == len(trace(folder))


def test_a_node_that_never_joins_is_named(cli):
    run = cli(
        "run", "toy-a", "--policy", "random", "--remote", "sensor-2", "--wait", 3, "--out", "run", code=1
    )
    assert "sensor-2" in run.err.splitlines()[-1]
    assert "did not join within 3 s" in run.err
    assert stored(cli.folder / "run", "summary")["status"] == "failed"


def test_a_bad_scenario_starts_nothing(cli):
    name = cli.write("bad.yaml", "sources: [{name: v}]\nsensors:\n  - {name: c, see: {v: 1}}\n")
    assert "bad.yaml, line 3: sensors[0].see: unknown key 'see'; did you mean 'sees'?" in cli.refuses(
        "run", name
    )
    assert not (cli.folder / "runs").exists()


def test_the_large_factory_has_a_process_for_each_node(tmp_path):
    scenario = testbed.load("large-factory", slots=300, tau=3)
    result = testbed.run(scenario, engine="processes", out=tmp_path)
    assert len(set(pids(tmp_path).values())) == 96
    assert result.summary["trace_digest"] == testbed.run(scenario).summary["trace_digest"]


def test_a_request_that_comes_twice_at_once_is_answered_twice():
    scenario = testbed.load("small-factory", {"link.request.duplicate": 1}, slots=300)
    ours, inline = (testbed.run(scenario, engine=engine).summary for engine in ("processes", "inline"))
    assert ours["stale_messages"] == inline["stale_messages"] == 600
    assert ours["trace_digest"] == inline["trace_digest"]


def test_requests_that_arrive_long_after_the_last_slot_still_find_their_scene():
    scenario = testbed.load("small-factory", {"link.request.delay": 600}, slots=7900, policy="random")
    engines = ("processes", "inline", "batch")
    assert len({testbed.run(scenario, engine=engine).summary["trace_digest"] for engine in engines}) == 1


CROWD = ("many-links", "--set=N=125", "--set=polls=1", "--policy=round-robin")


@pytest.mark.slow
def test_a_crowd_with_its_long_scenes_gives_the_batch_engines_trace(cli):
    summaries = [
        cli.json("run", *CROWD, "--slots=9000", "--engine", engine) for engine in ("processes", "batch")
    ]
    assert summaries[0]["nodes"] == 251
    assert summaries[0]["dropped_messages"] == 0
    assert summaries[0]["trace_digest"] == summaries[1]["trace_digest"]


@pytest.mark.slow
def test_a_crowd_is_given_longer_to_show_signs_of_life_but_a_frozen_node_is_still_named(cli):
    run, folder = cli.live(*CROWD, "--slots=100000000")
    name, node = next(item for item in stored(folder, "nodes").items() if item[1]["role"] == "source")
    os.kill(node["pid"], signal.SIGSTOP)
    assert f"source {name} has been silent for 14 s" in run.ends(1).err
