"""Slow, narrow and padded real links. `benchmarks/networks.py` has the runs that need length or quiet."""

import csv
import os
import signal
import sys
import time

import pytest

import testbed
from aoi_nodes.protocol.messages import Padding, Receipt, Result
from aoi_nodes.protocol.padding import packets_of, padding_for
from aoi_nodes.protocol.wire import decode
from testbed.results.link_records import LinkRecords, file_names
from tests.support.commands import free_port, stored, trace
from tests.support.docs import blocks
from tests.support.real_network import emulated, replayed, run_across, scenario, with_sizes

ONE = {"far": {"a": 1}}
THREE = {f"s{n}": {f"a{n}": 1} for n in range(3)}
REAL = {"real": True}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.extended
def test_a_long_link_is_reported_used_in_full_and_replayed(tmp_path):
    data = scenario(ONE, "20ms", 240, "qmdp-myopic")
    summary = run_across(data, {"edge": ["far"]}, lambda lan: lan.delay("edge", 150), tmp_path)
    far = summary["sensors"]["far"]
    assert summary["outages"] == []
    assert summary["unanswered"] == summary["given_up"] == far["lost"] == 0
    assert summary["late_slots"] < summary["slow_answers"] / 4
    assert 300 <= far["round_trip_ms"]["median"] < 400
    assert "round trip to far" in summary["printed"]
    assert summary["polls_per_slot"] > 0.8
    assert len(rows(tmp_path / "run/links/far.csv")) == 240
    assert replayed(data, tmp_path, summary)["mean_aoi"] == pytest.approx(summary["mean_aoi"], rel=0.15)


@pytest.mark.extended
def test_padded_answers_behind_a_shared_bottleneck_age_as_on_an_emulated_channel():
    data = scenario(THREE, "20ms", 480, "qmdp-myopic")
    data["run"]["warmup"] = 240
    real = with_sizes(data, "20 kB", REAL)
    summary = run_across(real, {"edge": list(THREE)}, lambda lan: lan.limit("edge", "2mbit"))
    twin = emulated(with_sizes(data, "20 kB", {"rate": "1.9 Mbit/s"}))  # Headers take the rest.
    assert summary["mean_usable_aoi"] == pytest.approx(twin["mean_usable_aoi"], rel=0.3)
    assert summary["outages"] == []
    assert "polls were held back" in summary["printed"]


@pytest.mark.extended
def test_round_robin_may_flood_and_its_answers_count_after_seconds_in_the_queue(tmp_path):
    data = with_sizes(scenario(ONE, "20ms", 200, "round-robin"), "20 kB", REAL)
    summary = run_across(data, {"edge": ["far"]}, lambda lan: lan.limit("edge", "2mbit"), tmp_path)
    updates = rows(tmp_path / "run/updates.csv")
    used = [row for row in updates if row["outcome"] == "usable"]
    assert summary["held_slots"] == summary["unanswered"] == summary["given_up"] == 0
    assert {row["outcome"] for row in updates} == {"usable", "open"}
    assert len(updates) - summary["skipped_slots"] >= 190
    # Each answer takes 4 slots and its headers, so poll n arrives in slot 4.2 (n + 1).
    assert int(used[-1]["arrived"]) == pytest.approx(4.2 * len(used), rel=0.1)
    assert int(used[-1]["arrived"]) - int(used[-1]["polled"]) > 125


def test_a_frozen_sensor_is_not_flooded_and_its_late_answers_are_kept(cli):
    run, folder = cli.live(cli.write("site.yaml", scenario(ONE, "20ms", 250, "qmdp-myopic")))
    sensor = stored(folder, "nodes")["far"]["pid"]
    os.kill(sensor, signal.SIGSTOP)
    time.sleep(3)
    os.kill(sensor, signal.SIGCONT)
    run.ends()
    summary = stored(folder, "summary")
    (outage,) = [outage for outage in summary["outages"] if outage["to"] - outage["from"] > 100]
    polls = [row for row in trace(folder)[outage["from"] : outage["to"]] if row["sensor"]]
    assert 3 <= len(polls) <= 10
    assert {row["delivered"] for row in polls} == {"1"}
    assert summary["given_up"] == 0


def test_a_sensor_that_knows_no_padding_joins_and_is_named(cli):
    data = with_sizes(scenario({"old": {"a": 1}, "new": {"b": 1}}, "50ms", 30, "round-robin"), "2 kB", REAL)
    data["sensors"][1]["modes"] = {"small": {}, "large": {"size": {"uniform": ["1.1 MB", "2 MB"]}}}
    data["events"] = [{"at": 15, "sensor": "new", "mode": "small", "size": "300 kB"}]
    ((_, program),) = blocks("wire-protocol.md")
    address = f"127.0.0.1:{free_port()}"
    cli.launch(sys.executable, "-c", program, "old", address)
    summary = cli.json("run", cli.write("site.yaml", data), "--listen", address, "--remote", "old")
    old, new = summary["sensors"].values()
    assert (old["unpadded"], new["unpadded"]) == (10, 0)
    assert new["delivered"] == new["polls"] > 0
    assert summary["dropped_messages"] == 0
    assert any(text.startswith("old did not pad 10 answers") for text in summary["warnings"])


@pytest.mark.parametrize("size", [30, 100, 20_000, 5_000_000])
def test_an_answer_has_its_size_in_packets_that_the_wire_allows(size):
    receipt = Receipt(7, [0, 1])
    packets = list(packets_of([*padding_for(7, size, receipt), receipt]))
    *padding, last = [message for packet in packets for message in decode(packet)]
    assert last == receipt
    assert all(isinstance(message, Padding) for message in padding)
    assert sum(map(len, packets)) == pytest.approx(size, abs=20, rel=1e-3)
    assert [decode(packet) for packet in packets_of([receipt, Result(7, 0, [], [])])] == [
        [receipt, Result(7, 0, [], [])]
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"clock": "virtual"}, "needs the real clock"),
        ({"channel.rate": "2 Mbit/s"}, "has the rate of its network"),
        ({"sensors.far.size": 3}, "give the size in bytes"),
        ({"sensors.far.push": {"chance": 0.5}}, "no collisions"),
        ({"sensors.far.retry": True}, "sends again"),
        ({"events": [{"at": 5, "rate": "1 Mbit/s"}]}, "only tc can change"),
        ({"events": [{"at": 5, "size": "40ms"}]}, "give the size in bytes"),
        ({"channel": {"rate": "1 Mbit/s"}, "events": [{"at": 5, "channel": REAL}]}, "for a whole run"),
    ],
)
def test_what_has_no_meaning_on_a_real_channel_is_refused(changes, words):
    data = with_sizes(scenario(ONE, "20ms", 100, "round-robin"), "20 kB", REAL)
    with pytest.raises(testbed.InputError, match=words):
        testbed.run(testbed.Scenario(data).set(changes))


def test_a_link_record_has_a_row_for_each_slot_and_spares_the_files_that_are_there(tmp_path):
    (tmp_path / "links").mkdir()
    (tmp_path / "links/far.csv").write_text("mine")
    records = LinkRecords(tmp_path, ["near", "far", "idle"], ["far", "idle"], slot=0.01)
    records.add([[0, 0, 100], [1, 1, 35_000]], [[3, 1]])
    records.add([[5, 1, 2000], [7, 1, -1], [8, 1, 4000]], [])
    assert records.finish(10) == {"far": "links/far-2.csv"}
    written = rows(tmp_path / "links/far-2.csv")
    delays = [None if row["lost"] == "1" else float(row["delay_ms"]) for row in written]
    assert delays == [35, 35, 25, None, 5, 2, None, None, 4, 4]
    assert [int(row["slot"]) for row in written if row["measured"] == "1"] == [1, 5, 7, 8]
    assert (tmp_path / "links/far.csv").read_text() == "mine"


def test_file_names_are_safe_and_distinct():
    names = file_names(["../up", "a/b", "a b", "C1", "c1", "NUL", "Tür"])
    assert names == ["_._up.csv", "a_b.csv", "a_b-2.csv", "C1.csv", "c1-2.csv", "_NUL.csv", "Tür.csv"]
