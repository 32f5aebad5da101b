"""What policies are told of delays and backlogs, stated or learned."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from aoi_scheduler.batch.paths import Paths
from aoi_scheduler.batch.simulation import Simulation
from aoi_scheduler.controller import Controller
from aoi_scheduler.planner import prepare
from aoi_scheduler.service.links import LinkLayout
from testbed.scenario.scenario import spec_of
from tests.support.scenarios import links, mixed_scenario


def heard_by(choose, scenario):
    heard = []

    def policy(knowledge):
        heard.append((knowledge.delays.tolist(), knowledge.backlogs.tolist()))
        return choose(knowledge)

    testbed.run(scenario, policy=policy)
    return heard


@pytest.mark.parametrize(
    ("changes", "delay"),
    [
        ({}, 1),
        ({"tau": 2.5, "link.reply.delay": 1.5}, 5),
        ({"link.request.delay": 2, "size": 3, "work": {"geometric": 4}}, 9),
        ({"link.reply.delay": {"uniform": [0, 4]}}, 2.5),
        ({"size": "12 kB", "rate": "2 Mbit/s"}, 3),
    ],
)
def test_a_policy_is_told_the_stated_delay(changes, delay):
    ((delays, backlogs),) = heard_by(lambda knowledge: None, links(1).set(changes, slots=1))
    assert delays == [pytest.approx(delay, abs=0.01)]
    assert backlogs == [0]


@pytest.mark.parametrize("tau", [0, 3])
@pytest.mark.parametrize("observe", ["identity", "none"])
def test_the_delay_that_a_policy_is_told_comes_true_behind_a_backlog(tau, observe, tmp_path):
    server = {"servers": [{"name": "edge", "queue": {"order": "fcfs"}}], "sensors.c.server": "edge"}
    scenario = links(1).set(server, work=4, tau=tau, observe=observe, slots=200, updates=True)
    expected = {}

    def in_spurts(knowledge):
        if knowledge.slot % 40 in (0, 1, 2, 5, 6):
            expected[knowledge.slot] = knowledge.slot + knowledge.delays[0]
            return 0
        return None

    testbed.run(scenario, policy=in_spurts, out=tmp_path)
    rows = [row.split(",") for row in (tmp_path / "updates.csv").read_text().splitlines()[1:]]
    assert {int(row[1]): int(row[4]) for row in rows} == expected


def test_a_compiled_policy_is_told_each_candidates_delay_size_and_work():
    @testbed.compiled
    def only_the_second(poll):
        return 1.0 if (poll.delay, poll.size, poll.work) == (7, 2, 3) else None

    sensors = [
        {"name": "a", "sees": {"s": 1}},
        {"name": "b", "sees": {"s": 1}, "size": 2, "work": 3, "tau": 2},
    ]
    scenario = testbed.Scenario({"sources": [{"name": "s"}], "sensors": sensors}).set(slots=300, warmup=0)
    use = testbed.run(scenario, policy=only_the_second, engine="batch").summary["sensors"]
    assert (use["a"]["polls"], use["b"]["polls"]) == (0, 100)


def test_the_round_trip_and_the_processing_are_learned():
    changes = {"link.request.delay": 1, "link.reply.delay": 2.5, "size": 3, "tau": 4}
    scenario = links(2).set(changes, policy="round-robin", learn="delay")
    learned = testbed.run(scenario, engine="batch").summary["learned"]["c-1"]
    assert (learned["round_trip"], learned["processing"]) == (3.5, 4)


@pytest.mark.parametrize("seed", range(12))
def test_learning_the_delays_changes_no_trace_of_another_policy(seed, tmp_path):
    data = mixed_scenario(seed, tmp_path)
    data["events"] = [event for event in data["events"] if "learn" not in event]
    scenario = testbed.Scenario(data)
    digests = [
        testbed.run(scenario.set(learn=learn), engine="batch").summary["trace_digest"]
        for learn in ("none", "delay")
    ]
    assert digests[0] == digests[1]


def test_timely_finds_and_follows_delays_that_nobody_has_stated():
    """The two sensors swap their delays in mid-run. Only the emulation knows of either."""
    sensors = [{"name": "a", "sees": {"s": 0.8}}, {"name": "b", "sees": {"s": 0.9}}]
    scenario = testbed.Scenario({"sources": [{"name": "s"}], "sensors": sensors}).set(
        policy="timely", learn="delay"
    )
    setup = spec_of(scenario).setup
    stated = LinkLayout(setup).wiring

    def with_a_far(name):
        slow = spec_of(scenario.set({f"sensors.{name}.link.reply.delay": 3})).setup
        return replace(stated, links=LinkLayout(slow).wiring.links)

    controller = Controller(prepare(setup.model, setup.settings), 1, stated, [1], buffered_slots=4096)
    simulation = Simulation(controller, setup.model, Paths(setup.model, [2]), [3])
    for far, name in ((1, "b"), (0, "a"), (1, "b")):
        controller.rewire(with_a_far(name))
        simulation.run(3000)
        polled = simulation.take_outcomes()[0].sensor[-2500:, 0]
        assert np.mean(polled == far) < 0.02
