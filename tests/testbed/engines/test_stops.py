"""A signal ends a run whose policy never returns."""

import signal

import pytest

import testbed
from tests.support.commands import stored

STUCK = """
import ctypes, threading, time
import testbed

def announce():
    print("stuck", flush=True)

def waiting(knowledge):
    if knowledge.slot == 300:
        announce()
        threading.Event().wait()
    return knowledge.slot % 3

def stubborn(knowledge):
    while knowledge.slot == 300:
        try:
            announce()
            time.sleep(60)
        except:
            pass
    return knowledge.slot % 3

class Loading:
    def __init__(self):
        announce()
        threading.Event().wait()

@testbed.compiled
def uncompiled(poll):
    return poll.action == waiting(poll)

announce_from_machine_code = ctypes.CFUNCTYPE(None)(announce)

@testbed.compiled
def spinning(poll):
    if poll.slot == 300:
        announce_from_machine_code()
        while poll.success > 0:
            pass
    return poll.action == poll.slot % 3
"""


def stopped(cli, policy, engine, number):
    name = f"{cli.write('stuck.py', STUCK)}:{policy}"
    run = cli.start(
        "run", "weighted-links", "--policy", name, "--allow-code", "--engine", engine, "--out", "r"
    )
    run.reaches(lambda: "stuck" in run.out + run.err)
    run.send_signal(number)
    return run.ends(1)


@pytest.mark.parametrize(
    ("policy", "engine", "number"),
    [
        ("waiting", "inline", signal.SIGTERM),
        ("stubborn", "inline", signal.SIGINT),
        ("uncompiled", "inline", signal.SIGINT),
        ("spinning", "inline", signal.SIGINT),
        ("spinning", "batch", signal.SIGTERM),
        ("spinning", "processes", signal.SIGTERM),
        ("stubborn", "processes", signal.SIGINT),
    ],
)
def test_it_names_the_slot_and_keeps_the_rows(cli, policy, engine, number):
    run = stopped(cli, policy, engine, number)
    assert f"{policy}, which had not returned in slot 300" in run.err
    summary = stored(cli.folder / "r", "summary")
    assert summary["status"] == "interrupted"
    in_turn = testbed.run(testbed.load("weighted-links", slots=300, policy="round-robin"))
    assert summary["trace_digest"] == in_turn.summary["trace_digest"]


def test_a_policy_that_never_gets_ready_is_stopped_too(cli):
    stopped(cli, "Loading", "inline", signal.SIGTERM)
    assert stored(cli.folder / "r", "summary")["status"] == "interrupted"
