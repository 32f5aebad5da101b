"""The keys of load as users write them, and what is refused."""

import pytest

import testbed
from testbed.scenario.scenario import spec_of
from tests.support.load import senders

RATE = {"channel": {"rate": "1 Mbit/s"}}


def scenario_with(sensor=None, **sections):
    sensors = [{"name": "a", "sees": {"s": 1}, **(sensor or {})}, {"name": "b", "sees": {"s": 1}}]
    return testbed.Scenario({"sources": [{"name": "s"}], "sensors": sensors} | sections)


def event(**keys):
    return {"events": [{"at": 5, **keys}]}


@pytest.mark.parametrize(
    ("sensor", "sections", "message"),
    [
        ({"size": 0}, {}, "at least one slot"),
        ({"size": -1}, {}, "size"),
        ({"size": "40 kB"}, {}, "needs a channel"),
        ({"modes": {"big": {"size": "40 kB"}}}, {}, r"modes\.big\.size.*needs a channel"),
        ({"size": "40 kb"}, RATE, "bits or bytes"),
        ({"size": "0 kB"}, RATE, "above 0"),
        ({"size": "20 MB"}, RATE, "at most 10 MB"),
        ({"size": "9 MB"}, {"channel": {"rate": "1 kbit/s"}}, "raise the channel's rate"),
        ({"size": {"table": {"1 kB": 0.5, 3: 0.5}}}, RATE, "is not in bytes"),
        ({"work": "4 kB"}, RATE, "work"),
        ({"work": {"geometric": 0.25}}, {}, "1 over the chance"),
        ({"work": {"table": {1: 0.9, 21: 0.09}}}, {}, "sum to 0.99"),
        ({"work": {"table": [1, 2]}}, {}, "each value's chance"),
        ({"tau": {"pareto": [0, 2]}}, {}, "both must be above 0"),
        ({"tau": {"pareto": 2}}, {}, r"takes \[least, shape\]"),
        ({"server": "edge"}, {}, "there is no server 'edge'; list it"),
        ({"server": "egde"}, {"servers": [{"name": "edge"}]}, "did you mean 'edge'"),
        ({}, {"servers": [{"name": "edge"}] * 2}, "two servers are called"),
        ({}, {"servers": [{"name": "a"}]}, "own server would be called 'a'"),
        ({}, {"servers": [{"name": "edge", "work": 3}]}, "belongs to each sensor"),
        ({}, {"servers": [{"name": "edge", "length": 3}]}, "write queue:"),
        ({}, {"servers": [{"name": "edge", "queue": {"length": 0}}]}, "length"),
        ({}, {"servers": [{"name": "edge", "queue": {"order": "fcfz"}}]}, "fcfs"),
        ({"queue": {"order": "fcfs"}}, {}, "nothing ever waits"),
        ({"samples": {"chance": 0.5, "every": 2}}, {}, "either a chance"),
        ({"samples": {}}, {}, "either a chance"),
        ({"samples": {"chance": 0}}, {}, "never look"),
        ({"samples": {"every": 0}}, {}, "once a slot at most"),
        ({"push": {"chance": 0}}, {}, "never send"),
        ({"push": {}}, {}, "give 'b' a push too"),
        ({"push": {}, "capacity": 1}, {}, "none polls one that pushes"),
        ({"push": {}, "modes": {"m": {}}}, {}, "none polls one that pushes"),
        ({}, {"channel": {}}, "either a rate"),
        ({}, {"channel": {"rate": 2000}}, "a rate with its unit"),
        ({}, {"channel": {"rate": "2 MB"}}, "a rate with its unit"),
        ({}, {"channel": {"trace": [1, 2]}}, "name of a file"),
        ({}, {"channel": {"trace": "nowhere.txt"}}, "nowhere.txt"),
        ({}, {"scheduler": {"cost": {"power": 2, "deadline": 3}}}, "either a power"),
        ({}, {"scheduler": {"cost": {"power": 0}}}, "above 0"),
        ({}, {"scheduler": {"cost": {"deadline": 0.5}}}, "could never be met"),
        ({}, event(size="4 kB"), "needs a channel"),
        ({}, event(mode="m", tau=1), "concerns a mode"),
        ({"modes": {"big": {}}}, event(mode="bug", size=2), "there is no mode 'bug'"),
        ({}, event(rate="1 Mbit/s", **RATE), "give one of them"),
        ({"size": "9 MB"}, RATE | event(rate="1 kbit/s"), "raise the channel's rate"),
    ],
)
def test_refusals(sensor, sections, message):
    with pytest.raises(testbed.InputError, match=message):
        scenario_with(sensor, **sections)


def test_sensors_that_push_have_no_budget_and_no_agent():
    with pytest.raises(testbed.InputError, match="a budget limits the polls"):
        senders(2, push={}).set(budget=0.5)
    with pytest.raises(testbed.InputError, match="nothing to decide"):
        testbed.make_env(senders(2, push={}))


@pytest.mark.parametrize(
    ("sensor", "sections", "message"),
    [
        ({"size": 2}, RATE, "the channel has no effect"),
        ({"size": "2 kB"}, RATE | {"scheduler": {"polls": 2}}, "has the channel's whole rate"),
        ({}, {"servers": [{"name": "edge"}]}, "no sensor uses the server edge"),
    ],
)
def test_warnings(sensor, sections, message):
    scenario = scenario_with(sensor, **sections).set(policy="round-robin", slots=10)
    assert any(message in text for text in testbed.run(scenario, engine="batch").summary["warnings"])


@pytest.mark.parametrize(
    ("size", "rate", "slots"),
    [
        ("40 kB", "2 Mbit/s", 8),
        ("40001 B", "2 Mbps", 9),
        ("40kB", "250 kB/s", 8),
        ("320 kbit", "2mbit", 8),
        ("40 KiB", "2 Mb/s", 9),
        ("0.3 kB", "5 kB/s", 3),
        ("50ms", "2 Mbit/s", 3),
        (2.2, "2 Mbit/s", 3),
    ],
)
def test_a_size_is_rounded_up_to_slots(size, rate, slots):
    summary = testbed.run(senders(1, size=size, channel={"rate": rate}), engine="batch").summary
    assert summary["delay"]["air"] == slots


def read_trace(folder, content):
    (folder / "trace").write_bytes(content)
    return spec_of(scenario_with(channel={"trace": str(folder / "trace")})).setup.load.channel.chances


@pytest.mark.parametrize(
    "content",
    [
        b"0\n5\n5\n1200\n",
        b"0\r\n5\r\n5\r\n1200",
        b"0\r5\r5\r1200\r",
        "0\r\n5\r\n5\r\n1200\r\n".encode("utf-8-sig"),
        "0\r\n5\r\n5\r\n1200\r\n".encode("utf-16"),
        b"# the way home\n\n 0 \n5\t\n\n5\n1200\n\n",
        b'"0"\n"5"\n"5"\n"1200"\n',
        b"0;\n5;\n5;\n1200;\n;\n",
        b"0.0\n5.0\n5.0\n1200.0\n",
        b"0.000000000000000000e+00\n5.0e+00\n5.0e+00\n1.200000000000000000e+03\n",
    ],
)
def test_a_mahimahi_trace_as_people_save_it(content, tmp_path):
    assert read_trace(tmp_path, content) == (0, 5, 5, 1200)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "lasts no time"),
        (b"0\n0\n", "lasts no time"),
        (b"5\n3\n", "line 2: 3 comes after 5"),
        (b"1\n2.5\n", "line 2: expected one time in whole ms"),
        (b"1\n1.000\n2.000\n", "line 2: .*thousands"),
        (b"1\n1,200\n", "line 2: expected one time"),
        (b"0.5 12.1\n", "line 1: expected one time"),
        (b"1\n#N/A\n3\n", "line 2: expected one time"),
        (b"-1\n", "line 1: expected one time"),
        (b"1700000000000\n", "count the ms from the start"),
    ],
)
def test_what_is_no_mahimahi_trace_is_refused(content, message, tmp_path):
    with pytest.raises(testbed.InputError, match=message):
        read_trace(tmp_path, content)


def test_a_run_folder_keeps_its_trace(tmp_path):
    (tmp_path / "lte.up").write_text("3\n3\n50\n")
    scenario = senders(2, size="4 kB", channel={"trace": str(tmp_path / "lte.up")})
    first = testbed.run(scenario, engine="batch", out=tmp_path / "run").summary
    (tmp_path / "lte.up").unlink()
    assert testbed.run(tmp_path / "run", engine="batch").summary["trace_digest"] == first["trace_digest"]
