"""Several hosts, keys, and what does not belong on the wire."""

import json
import random
import resource
import socket
import sys

import msgpack
import psutil
import pytest
import zmq

import testbed
from aoi_nodes.protocol import messages
from aoi_nodes.protocol.wire import MAX_PACKET, encode
from tests.support.commands import free_port, stored, trace

# A coordinator that also prints each delivered measurement, as the scheduler reports it.
NOTING = """
import sys
from testbed.cli import main
from testbed.results.ledger import Ledger
enter = Ledger.enter
def noting(self, polls, states):
    for taken, arrived, seen in zip(polls.taken[:, 0], polls.arrived[:, 0], polls.seen[:, 0]):
        if arrived >= 0:
            print("measurement", taken, arrived, *seen.nonzero()[0], file=sys.stderr)
    return enter(self, polls, states)
Ledger.enter = noting
main()
"""


def test_ages_stay_true_through_real_packet_loss_and_a_partition(lan, cli):
    hub = lan.host("hub")
    edge = lan.host("edge")
    folder = cli.folder / "run"
    network = ("--keys", "keys", "--wait", 120)
    cli("keys")
    address = f"{lan.addresses['hub']}:5570"
    far = cli.start("node", "C1", "C2", "--connect", address, *network, under=edge)
    choices = ("--clock", "real", "--policy", "round-robin", "--tau", 1, "--remote", "C1", "--remote", "C2")
    run = cli.launch(
        *hub,
        sys.executable,
        "-c",
        NOTING,
        "run",
        "small-factory",
        *choices,
        "--listen",
        address,
        *network,
        "--out",
        folder,
    )

    def wait_for(pattern):
        since = len(trace(folder))
        run.reaches(
            lambda: (
                pattern in "".join(row["delivered"] for row in trace(folder)[since:] if row["sensor"] != "C4")
            )
        )

    wait_for("1" * 10)
    lan.drop("edge", 15)
    run.reaches(lambda: lan.dropped("edge") >= 15)
    lan.drop("edge", 100)
    wait_for("0" * 40)
    lan.drop("edge", 0)
    wait_for("1" * 20)
    run.terminate()
    run.ends()
    far.ends()

    result = testbed.open_run(folder)
    notes = [
        list(map(int, line.split()[1:])) for line in run.err.splitlines() if line.startswith("measurement")
    ]
    assert result.summary["status"] == "complete"
    assert len(result.ages) == result.summary["slots"]
    assert len(notes) == result.delivered.sum()
    assert any(arrived > taken + 1 for taken, arrived, *_ in notes)
    # What each poll should have held is known apart from this run: the virtual clock meets the same draws.
    clean = testbed.run(result.scenario.set(clock="virtual", slots=len(result.ages) + 1))
    assert all(seen == (clean.ages[taken + 1] == 1).nonzero()[0].tolist() for taken, _, *seen in notes)
    for slot, ages in enumerate(result.ages):
        newest = [
            max([-1] + [taken for taken, arrived, *seen in notes if arrived <= slot and k in seen])
            for k in range(3)
        ]
        assert ages.tolist() == [slot - taken for taken in newest]


def test_off_loopback_needs_keys_or_an_opt_out(lan, cli):
    hub = lan.host("hub")
    edge = lan.host("edge")
    address = f"{lan.addresses['hub']}:5570"
    run = ("run", "toy-a", "--policy", "random", "--slots", 50, "--remote", "sensor-1", "--listen", address)
    node = ("node", "sensor-1", "--connect", address)
    assert "--insecure" in cli.refuses(*run, under=hub)
    assert "--insecure" in cli.refuses(*node, under=edge)
    cli.start(*node, "--insecure", under=edge)
    assert "complete" in cli(*run, "--insecure", under=hub).out


def test_a_node_with_the_wrong_key_name_or_version_is_told_why(cli):
    cli("keys", "ours")
    cli("keys", "theirs")
    address = f"127.0.0.1:{free_port()}"
    run, folder = cli.live(
        "toy-a", "--policy", "random", "--clock", "real", "--listen", address, "--keys", "ours"
    )
    node = ("node", "--connect", address)
    assert "does not accept this key" in cli.refuses(*node, "sensor-1", "--keys", "theirs")
    cli.write("forged.key", stored_key(cli, "theirs") | {"peer": stored_key(cli, "ours")["peer"]})
    assert "does not accept this key" in cli.refuses(*node, "sensor-1", "--keys", "forged.key")
    assert "requires a key" in cli.refuses(*node, "sensor-1")
    assert "did you mean 'sensor-1'" in cli.refuses(*node, "sensr-1", "--keys", "ours")
    assert "has already joined" in cli.refuses(*node, "sensor-1", "--keys", "ours")
    newer = (
        "import aoi_nodes.protocol.wire, testbed.cli; aoi_nodes.protocol.wire.VERSION = 2; testbed.cli.main()"
    )
    assert (
        "versions 1 and 2"
        in cli.launch(sys.executable, "-c", newer, *node, "sensor-1", "--keys", "ours").ends(2).err
    )
    assert "holds from slot" in cli("change", folder, "--tau", 2).out
    assert run.poll() is None


def stored_key(cli, folder):
    return json.loads((cli.folder / folder / "node.key").read_text())


def junk(rng):
    plausible = [
        messages.Receipt(rng.randrange(9999), [0]),
        messages.Result(rng.randrange(9999), 0, [1], [0]),
        messages.Report(0, 0, [], [], {}),
        messages.Change("guess", 0, {"loss": 1}),
        messages.Hello("scheduler", 1, "elsewhere"),
        messages.Bye("fake"),
        messages.Stop(),
    ]
    packet = bytearray(encode(rng.choice(plausible)))
    if rng.random() < 0.5:
        packet[rng.randrange(len(packet))] = rng.randrange(256)
    return rng.choice(
        [[packet], [packet], [rng.randbytes(rng.randrange(200))], [packet, b""], [msgpack.packb([1, []])]]
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_arbitrary_bytes_leave_the_trace_unchanged(cli, seed):
    rng = random.Random(seed)
    run, folder = cli.live("small-factory", "--slots", "forever", "--tau", seed, "--set", "loss=0.1")
    owners = [run.pid, *(node["pid"] for node in stored(folder, "nodes").values())]
    ports = [
        link.laddr.port
        for pid in owners
        for link in psutil.Process(pid).net_connections()
        if link.status == "LISTEN"
    ]
    assert len(ports) == 2
    with zmq.Context() as context:
        for port in ports:
            for _ in range(20):
                with socket.create_connection(("127.0.0.1", port)) as raw:
                    raw.sendall(rng.randbytes(rng.randrange(300)))
            with context.socket(zmq.DEALER) as line:
                line.connect(f"tcp://127.0.0.1:{port}")
                line.send(bytes(2 * MAX_PACKET))
                for _ in range(300):
                    line.send_multipart(junk(rng))
    since = len(trace(folder))
    run.reaches(lambda: len(trace(folder)) > since + 3000)
    run.terminate()
    run.ends()
    summary = stored(folder, "summary")
    assert summary["dropped_messages"] > 300
    assert summary["trace_digest"] == testbed.run(folder).summary["trace_digest"]


def test_each_malformed_packet_counts_once_whatever_its_frames(cli):
    run, folder = cli.live("small-factory", "--slots", "forever", "--policy", "random")
    owners = map(psutil.Process, (run.pid, stored(folder, "nodes")["scheduler"]["pid"]))
    with zmq.Context() as context:
        for link in (link for owner in owners for link in owner.net_connections() if link.status == "LISTEN"):
            with context.socket(zmq.DEALER) as line:
                line.connect(f"tcp://127.0.0.1:{link.laddr.port}")
                for number in range(60):
                    line.send_multipart([b"junk"] * (1 + number % 3))
    since = len(trace(folder))
    run.reaches(lambda: len(trace(folder)) > since + 8000)
    run.terminate()
    run.ends()
    assert stored(folder, "summary")["dropped_messages"] == 120


def test_a_node_keeps_trying_while_a_tunnel_accepts_and_closes(cli):
    with socket.create_server(("127.0.0.1", 0)) as tunnel:
        address = f"127.0.0.1:{tunnel.getsockname()[1]}"
        node = cli.start("node", "C1", "--connect", address)
        tunnel.settimeout(60)
        for _ in range(20):
            tunnel.accept()[0].close()
    cli("run", "small-factory", "--policy", "random", "--slots", 50, "--listen", address, "--remote", "C1")
    node.ends()


def test_many_nodes_in_one_process_fit_the_limit_on_open_files_or_are_refused(cli):
    def under(soft, hard):
        return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))}

    address = f"127.0.0.1:{free_port()}"
    names = [f"agv-{k + 1}" for k in range(31)]
    (line,) = cli.refuses("node", *names, "--connect", address, **under(128, 128)).splitlines()
    assert "ulimit -n" in line
    assert "ulimit -n" in cli.refuses("run", "large-factory", **under(64, 64))
    nodes = cli.start("node", *names, "--connect", address, **under(64, 256))
    remote = (f"--remote={name}" for name in names)
    cli("run", "small-factory", "--set=K=31", "--policy=random", "--slots=50", "--listen", address, *remote)
    assert not nodes.ends().err
