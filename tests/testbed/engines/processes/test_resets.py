"""On the virtual clock a message lost with its connection never changes the trace."""

import json
import sys
from contextlib import closing
from typing import get_args

import pytest

import testbed
from aoi_nodes.protocol.messages import Message, tag_of
from testbed.cameras.demo import write_demo
from tests.support.commands import free_port, stored, trace
from tests.support.docs import blocks
from tests.support.resets import ResettingProxy

RUN = {"policy": "round-robin", "slots": 9000, "tau": 1}
UP = ("Hello", "Route", "Status", "Ready", "Block", "Beat", "Tally", "Resend", "Report", "Finished", "Bye")
DOWN = ("Welcome", "Want", "Scene", "Route", "Tally", "Resend", "Start", "Numbered", "Stop")
POLLS = [("up", "Ready"), ("down", "Ready"), ("down", "Request"), ("up", "Receipt"), ("up", "Result")]
LIVE = [("down", "Change"), ("up", "Changed"), ("up", "Glimpse"), ("down", "Refused")]


def through_proxy(cli, victims, names, *arguments, wait=40):
    """A run whose named nodes are to join through the proxy."""
    port = free_port()
    remote = [word for name in names for word in ("--remote", name)]
    run = cli.start(
        "run", *arguments, "--listen", f"127.0.0.1:{port}", *remote, "--out", "run", "--wait", wait
    )
    run.reaches(lambda: "waiting for nodes" in run.err)
    return run, closing(ResettingProxy(port, victims))


def usual_run(cli, victims, names):
    return through_proxy(cli, victims, names, "small-factory", *(f"--{k}={v}" for k, v in RUN.items()))


def assert_inline_trace(cli, scenario):
    assert (
        stored(cli.folder / "run", "summary")["trace_digest"] == testbed.run(scenario).summary["trace_digest"]
    )


def test_these_tests_lose_every_type_of_message():
    tried = {*UP, *DOWN, *(name for _, name in POLLS + LIVE), "NoMeasurement", "Findings", "Preview"}
    tried |= {"Dropped", "Stalled", "Caveat"}
    only_on_the_real_clock = {"Padding"}  # There a broken connection does lose polls.
    assert tried == {tag_of(kind) for kind in get_args(Message)} - only_on_the_real_clock


@pytest.mark.parametrize("passing", [0, 1])
def test_our_nodes_make_up_for_one_of_each_type(cli, passing):
    once = ("Route", "Ready", "Start", "Finished", "Status")
    victims = {
        ("coordinator", direction, name): 0 if name in once else passing
        for direction, names in (("up", UP), ("down", DOWN))
        for name in names
    }
    victims |= {("scheduler", *pair): 50 * passing * (pair[1] != "Ready") for pair in POLLS}
    names = ("scheduler", "agv-1", "agv-2", "C1", "C2")
    run, proxying = usual_run(cli, victims, names)
    with proxying as proxy:
        nodes = cli.start("node", *names, "--connect", proxy.address)
        assert "warning" not in run.ends().err
        assert not nodes.ends().err
        assert not proxy.victims
    assert_inline_trace(cli, testbed.load("small-factory", RUN))


def test_a_live_change_is_made_once_whichever_message_is_lost(cli):
    victims = {("coordinator", *pair): 0 for pair in LIVE}
    choices = ("--policy=round-robin", "--slots=forever", "--clock=virtual", "--dashboard", "--port=0")
    run, proxying = through_proxy(cli, victims, ["scheduler"], "small-factory", *choices)
    folder = cli.folder / "run"
    with proxying as proxy:
        cli.start("node", "scheduler", "--connect", proxy.address)
        run.reaches(lambda: trace(folder))
        assert "no node called" in cli.refuses("node", "C9", "--connect", proxy.address)
        control = stored(folder, "control")
        asking = {("coordinator", "up", "Change"): 0, ("coordinator", "down", "Changed"): 0}
        with closing(ResettingProxy(int(control["address"].split(":")[1]), asking)) as second:
            (folder / "control.json").write_text(json.dumps(control | {"address": second.address}))
            slot = cli.json("change", folder, "--loss", 0.5)["at"]
        run.reaches(lambda: len(trace(folder)) > slot + 100)
        run.terminate()
        run.ends()
        assert not proxy.victims
        assert not second.victims
    assert [event["at"] for event in testbed.load(folder).to_dict()["events"]] == [slot]
    assert_inline_trace(cli, folder)


def test_a_stall_and_its_cause_are_named_though_both_messages_are_lost(cli):
    ((_, program),) = blocks("wire-protocol.md")
    assert '["Result",' in program
    victims = {("coordinator", "up", "Dropped"): 0, ("coordinator", "up", "Stalled"): 0}
    run, proxying = through_proxy(cli, victims, ["scheduler", "C1"], "small-factory", wait=10)
    with proxying as proxy:
        cli.start("node", "scheduler", "--connect", proxy.address)
        cli.launch(sys.executable, "-c", program.replace('["Result",', '["Outcome",'), "C1", proxy.address)
        error = run.ends(1).err.splitlines()[-1]
        assert not proxy.victims
    assert "sensor C1 gave no valid Result" in error
    assert "unknown name 'Outcome'" in error


def test_the_schedulers_lost_warning_reaches_the_summary(cli):
    cli.write("sitecustomize.py", "import sys\nsys.modules['numba.core.types.containers'] = None\n")
    victims = {("coordinator", "up", "Caveat"): 0}
    run, proxying = through_proxy(cli, victims, ["scheduler"], "small-factory", "--slots=50")
    cli.env["PYTHONPATH"] = str(cli.folder)  # Only the scheduler's Numba is damaged.
    with proxying as proxy:
        cli.start("node", "scheduler", "--connect", proxy.address)
        run.ends()
        assert not proxy.victims
    assert "Numba" in " ".join(stored(cli.folder / "run", "summary")["warnings"])


def test_a_cameras_lost_refusal_is_asked_for_again(cli):
    path = write_demo(cli.folder / "demo", 1)
    choices = ("--policy=round-robin", "--slots=20", "--clock=virtual")
    victims = {("scheduler", "up", "NoMeasurement"): 0, ("coordinator", "up", "Findings"): 0}
    run, proxying = through_proxy(cli, victims, ["C1"], path, *choices)
    with proxying as proxy:
        cli.start("node", "C1", "--connect", proxy.address)
        run.ends()
        assert not proxy.victims
    assert_inline_trace(cli, cli.folder / "run")
    assert stored(cli.folder / "run", "summary")["cameras"]["C1"]["pictures"]


def test_a_cameras_lost_preview_costs_neither_the_camera_nor_its_diagnostics(cli):
    path = write_demo(cli.folder / "demo", 4)
    victims = {("coordinator", "up", "Preview"): 0}
    run, proxying = through_proxy(
        cli, victims, ["C1"], path, "--policy=round-robin", "--dashboard", "--port=0"
    )
    with proxying as proxy:
        cli.start("node", "C1", "--connect", proxy.address).ends()
        run.ends()
        assert not proxy.victims
    assert stored(cli.folder / "run", "summary")["cameras"]["C1"]["pictures"]


@pytest.mark.parametrize(
    ("victim", "passing", "identity"),
    [
        (("scheduler", "up", "Receipt"), 50, ""),
        (("coordinator", "down", "Scene"), 1, "coordinator.routing_id = b'mine'\n"),
        (("coordinator", "down", "Scene"), 1, ""),
    ],
)
def test_a_sensor_of_protocol_1_gives_the_trace_or_is_named(cli, victim, passing, identity):
    ((_, program),) = blocks("wire-protocol.md")
    program = program.replace("coordinator.connect(", identity + "coordinator.connect(")
    run, proxying = usual_run(cli, {victim: passing}, ["C1"])
    with proxying as proxy:
        cli.launch(sys.executable, "-c", program, "C1", proxy.address)
        if victim[0] == "scheduler":
            run.ends()
            assert_inline_trace(cli, testbed.load("small-factory", RUN))
        else:
            assert "sensor C1" in run.ends(1).err.splitlines()[-1]
        assert not proxy.victims
