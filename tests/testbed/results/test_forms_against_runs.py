"""Each family of closed forms under load, against a run of the batch engine."""

import pytest

import testbed
from tests.testbed.results.test_under_load import FCFS, MOSTLY_SHORT, queued, sensors, watched

PUSHES = [{"push": {"chance": chance}} for chance in (0.5, 0.7, 0.9)]
TWO_MODES = {"modes": {"small": {"sees": {"x": 0.3}}, "large": {"size": 3}}}
SQUARE = {"power": 2}
GEOMETRIC = {"samples": {"chance": 0.4}, "work": {"geometric": 2}}

CASES = {
    "short fcfs": queued(0.6, **FCFS, length=3),
    "periodic fcfs": queued({"every": 3}, **FCFS),
    "lcfs": queued(0.4, order="lcfs"),
    "short lcfs": queued(0.6, order="lcfs", length=2),
    "newest, with delays": queued(0.45).set({"link.reply.delay": 2}, tau=3),
    "preempt in turns": sensors(2, 0.3, retry=True, samples={"chance": 0.3}, queue={"preempt": True}),
    "fcfs in turns": sensors(
        3, 0.2, retry=True, samples={"chance": 0.15}, queue=FCFS, scheduler={"polls": 2}
    ),
    "no retry": sensors(loss=0.4, samples={"every": 3}),
    "retry alone": sensors(loss=0.4, retry=True),
    "aloha": watched(*PUSHES, polls=2, cost=SQUARE),
    "full aloha": sensors(
        3, 0.1, push={"chance": 0.3}, samples={"every": 1}, retry=True, queue=FCFS | {"length": 4}
    ),
    "sizes and modes": watched(TWO_MODES, {"size": 2}, {"size": {"exponential": 2}}, policy="random"),
    "renewal": sensors(size=MOSTLY_SHORT, loss=0.2, work=1, scheduler={"cost": {"deadline": 8}}),
    "bytes": sensors(2, work=2, server=FCFS).set(
        {"sensors.0.size": "5 kB", "channel.rate": "20 kB/s", "run.slot": "100ms"}
    ),
    "fcfs server": sensors(**GEOMETRIC, loss=0.2, server=FCFS, tau=1),
    "newest server": sensors(**GEOMETRIC),
    "short server": sensors(**GEOMETRIC, server=FCFS | {"length": 2}),
    "servers in turns": sensors(2, work={"geometric": 3}),
}


def summary_of(scenario, slots):
    return testbed.run(scenario.set(slots=slots), engine="batch").summary


@pytest.mark.parametrize("case", CASES)
def test_a_run_agrees(case):
    analysis = testbed.analyze(CASES[case])
    summary = summary_of(CASES[case], 150_000)
    intervals = {"mean_aoi": "ci95", "mean_usable_aoi": "usable_ci95", "mean_cost": "cost_ci95"}
    for key, interval in intervals.items():
        assert summary[key] == pytest.approx(analysis["load"][key], abs=2 * summary[interval] + 1e-3), key
    assert analysis["lower_bound"] <= summary["weighted_aoi"]


def advice(scenario, slots):
    return [text for text in summary_of(scenario, slots)["warnings"] if "too short" in text]


def test_the_length_of_a_run_allows_for_a_backlog():
    assert advice(queued(0.2, **FCFS), 20_000) == []
    assert "it needs about" in advice(queued(0.48, **FCFS), 20_000)[0]
    assert all("no single run" in text for text in advice(queued(0.55, **FCFS), 5_000))
