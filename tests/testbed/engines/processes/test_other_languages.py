"""The sensor of the protocol's page, with the habits and mistakes of sensors in other languages."""

import re
import sys

import pytest

import testbed
from aoi_nodes.protocol.messages import Receipt, Result
from aoi_nodes.sensors.emulated import SensorConfig
from testbed.engines.processes.refusals import Refusals
from testbed.engines.processes.validation import objection_to
from tests.support.commands import free_port, stored
from tests.support.docs import blocks, text

SEND = "line.send(msgpack.packb([1, *messages]))"
HABITS = """
def foreign(value):
    if isinstance(value, list):
        return [foreign(item) for item in value] or None
    if isinstance(value, str):
        return value.encode()
    return float(value)
"""
CHANGES = {"slots": 400, "tau": 2, "loss": 0.2}


def start_run(cli, sending, *options):
    ((_, program),) = blocks("wire-protocol.md")
    assert SEND in program
    address = f"127.0.0.1:{free_port()}"
    sensor = cli.launch(sys.executable, "-c", HABITS + program.replace(SEND, sending), "C1", address)
    options += tuple(f"--set={key}={value}" for key, value in CHANGES.items())
    return sensor, cli.start(
        "run", "small-factory", *options, "--listen", address, "--remote=C1", "--out=run"
    )


def test_nil_floats_bytes_and_unknown_messages_give_the_same_trace(cli):
    _, run = start_run(cli, 'line.send(msgpack.packb(foreign([1, ["Battery", 80], *messages])))')
    run.ends()
    summary = stored(cli.folder / "run", "summary")
    usual = testbed.run(testbed.load("small-factory", CHANGES)).summary
    assert summary["trace_digest"] == usual["trace_digest"]
    (warning,) = [text for text in summary["warnings"] if "from C1" in text]
    assert "unknown name 'Battery'" in warning


def test_a_stalled_run_names_what_the_scheduler_and_the_coordinator_refused(cli):
    sending = """
    kind, *fields = messages[0]
    if kind == "Result":
        fields[3] = "none"
    (coordinator if kind == "Receipt" else line).send(msgpack.packb([1, [kind, *fields]]))
    """
    _, run = start_run(cli, sending.strip(), "--wait=10")
    *log, error = run.ends(1).err.splitlines()
    warnings = stored(cli.folder / "run", "summary")["warnings"]
    assert "sensor C1 gave no valid Receipt and Result" in error
    for reason in ("a Receipt sent to the coordinator", "a Result whose 'states' is 'none'"):
        assert reason in error
        assert any(line.startswith(f"refused from C1: {reason}") for line in log)
        assert any(reason in warning for warning in warnings)


def test_a_sensor_is_told_why_its_hello_is_refused(cli):
    sensor, _ = start_run(cli, 'line.send(msgpack.packb([1, ["Hello", "C1"]]))')
    assert "a Hello that lacks its field 'pid'" in sensor.ends(1).err


@pytest.mark.parametrize(
    ("answer", "objection"),
    [
        (Result(0, 1, [1, 0], [2, -1]), None),
        (Receipt(0, [2]), "a Receipt whose 'truth' has 2, though the sources are 0 to 1"),
        (Result(0, 1, [-1], [0]), "a Result whose 'seen' has -1, though the sources are 0 to 1"),
        (Result(0, 1, [1, 1], [0, 0]), "a Result whose 'seen' has a source twice"),
        (Result(0, 1, [], [0]), "a Result with 0 in 'seen' but 1 in 'states'"),
        (Result(0, 1, [0], [2]), "a Result whose 'states' has 2, though source 0 has the states 0 to 1"),
    ],
)
def test_an_answer_is_checked_against_the_scenario(answer, objection):
    assert objection_to(answer, [2, 3]) == objection


def test_a_flood_of_one_mistake_does_not_hide_another():
    warnings = []
    refusals = Refusals(lambda text: None, warnings)
    for slot in range(1000):
        refusals.add("C1", f"a Receipt whose 'slot' is {slot}.5")
    refusals.add("C1", "a packet of 2 frames")
    assert [warning.partition(";")[0] for warning in warnings] == [
        "refused from C1: a Receipt whose 'slot' is 0.5",
        "refused from C1: a packet of 2 frames",
    ]


def test_the_page_gives_the_type_of_each_entry_of_a_sensors_part():
    documented = dict(re.findall(r"^\| `([a-z]+)` \| `(\[.*\])` \|", text("wire-protocol.md"), re.MULTILINE))
    declared = {name: str(kind).replace("list", "") for name, kind in SensorConfig.__annotations__.items()}
    assert documented == declared
