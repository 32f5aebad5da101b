"""The link stage: its draws against their laws and the slow reference, and what it does to the ages."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import testbed
from aoi_nodes.links.delays import Delay
from aoi_nodes.links.faults import Burst, Leg, LinkSpec, Recording
from aoi_scheduler.controller import Controller
from aoi_scheduler.planner import prepare
from aoi_scheduler.service.links import LinkLayout
from testbed.scenario.scenario import spec_of
from tests.support.reference_link import Link

SEEN = {
    "sources": [{"name": "v"}],
    "sensors": [{"name": "c", "sees": {"v": 1}}],
    "scheduler": {"policy": "random"},
}


def outcomes(spec, slots=20_000, every=1):
    """The updates of a sensor that is polled in every so many slots."""
    setup = replace(spec_of(testbed.Scenario(SEEN)).setup, links=(spec,), seed=1)
    controller = Controller(prepare(setup.model, setup.settings), 0, LinkLayout(setup).wiring, [1])
    found = []
    for slot in range(slots):
        controller.take_events(slot)
        controller.take_outcomes()
        for update in controller.poll([] if slot % every else [0]):
            found.append(copy(update))
            if update.is_open:
                controller.abandon(update)
    return found


def test_every_draw_is_that_of_the_reference():
    request = Leg(0.1, Burst(0.2, 0.4, 0.8, 0.1), Delay("normal", 2, 1.5), duplicate=0.3)
    reply = Leg(0.1, delay=Delay("lognormal", 2, 3), duplicate=0.3, recording=Recording((0.3, None, 2.0)))
    spec = LinkSpec(Leg(0.1, Burst(0.1, 0.3)), request, reply, tau=Delay("exponential", 2))
    reference = Link(spec, 1, "c")
    for update in outcomes(spec, 3000):
        expected = reference.outcome(update.polled)
        assert update.is_request_lost == (not expected.requests)
        assert update.is_lost == (not expected.requests or not expected.replies)
        if not update.is_lost:
            assert (update.request_delay, update.copy_delay) == (*expected.requests, -1)[:2]
            assert update.reply_delay == expected.replies[0]
            assert update.copies == len(expected.requests) * len(expected.replies)
            assert update.tau == expected.tau


@pytest.mark.parametrize(
    ("delay", "law"),
    [
        (Delay("uniform", 3, 2), stats.uniform(1, 4)),
        (Delay("normal", 9, 2), stats.norm(9, 2)),
        (Delay("exponential", 2), stats.expon(scale=2)),
        (Delay("lognormal", np.exp(0.5), np.sqrt(np.e * (np.e - 1))), stats.lognorm(1)),
    ],
)
def test_delays_follow_their_distribution(delay, law):
    drawn = [update.reply_delay for update in outcomes(LinkSpec(reply=Leg(delay=delay)), 5000)]
    assert stats.kstest(drawn, law.cdf).pvalue > 0.001


def test_faults_act_independently_and_give_the_long_run_rate():
    spec = LinkSpec(Leg(0.1, Burst(0.1, 0.3)), Leg(0.2), Leg(0.3, duplicate=0.25))
    answered = [update for update in outcomes(spec) if not update.is_lost]
    assert (
        spec.success
        == pytest.approx(0.9 * 0.75 * 0.8 * 0.7)
        == pytest.approx(len(answered) / 20_000, abs=0.015)
    )
    assert np.mean([update.copies for update in answered]) == pytest.approx(1.25, abs=0.02)


@pytest.mark.parametrize(("enter", "leave"), [(0.05, 0.25), (0.9, 0.8)])
def test_a_burst_steps_once_a_slot_however_seldom_it_is_polled(enter, leave):
    spec = LinkSpec(Leg(burst=Burst(enter, leave)))
    bad = np.array([update.is_lost for update in outcomes(spec)])
    assert [bad[1:][~bad[:-1]].mean(), 1 - bad[1:][bad[:-1]].mean()] == pytest.approx(
        [enter, leave], abs=0.025
    )
    assert [update.is_lost for update in outcomes(spec, every=7)] == bad[::7].tolist()


def test_a_burst_link_has_the_age_of_theorem_1():
    scenario = testbed.Scenario(SEEN | {"link": {"burst": {"enter": 0.05, "leave": 0.25}}})
    summary = testbed.run(scenario.set(slots=500_000), engine="batch").summary
    assert (
        testbed.analyze(scenario)["random_aoi"]
        == pytest.approx(5 / 3)
        == pytest.approx(summary["mean_aoi"], abs=2 * summary["ci95"])
    )


def test_a_reply_delay_adds_itself_and_tau_adds_only_to_the_usable_age():
    scenario = testbed.load("small-factory", policy="random", slots=3000)
    plain = testbed.run(scenario)
    late = testbed.run(scenario.set({"link.reply.delay": 3}, tau=5))
    assert (late.ages[3:] == plain.ages[:-3] + 3).all()
    assert late.summary["mean_usable_aoi"] == pytest.approx(late.mean_aoi + 5, abs=0.05)


def test_a_sensor_looks_when_the_request_arrives():
    scenario = testbed.Scenario(SEEN).set({"link.request.delay": 1.5, "link.reply.delay": "14ms"}, slots=6)
    assert testbed.run(scenario).ages[:, 0].tolist() == [1, 2, 3, 2, 2, 2]


def test_a_recorded_trace_repeats_and_an_overtaken_reply_changes_nothing(tmp_path):
    (tmp_path / "link.csv").write_text("lost,delay_ms\n0,70\n0,0\n1,\n1,\n1,\n")
    result = testbed.run(
        testbed.Scenario(SEEN).set({"link.reply": {"trace": tmp_path / "link.csv", "duplicate": 1}}, slots=10)
    )
    assert result.delivered.tolist() == [True, True, False, False, False] * 2
    assert result.ages[:, 0].tolist() == [1, 2, 1, 2, 3, 4, 5, 1, 2, 3]


def test_events_hold_from_their_slot():
    events = [
        {"at": 2, "sensor": "c", "down": True},
        {"at": "80ms", "down": "no"},
        {"at": 6, "link": {"loss": 1}},
    ]
    assert testbed.run(testbed.Scenario(SEEN | {"events": events}).set(slots=8)).delivered.tolist() == [
        1,
        1,
        0,
        0,
        1,
        1,
        0,
        0,
    ]


def test_a_result_past_the_timeout_is_given_up_and_never_used():
    scenario = testbed.load("small-factory", {"scheduler.timeout": 4}, slots=300)
    first, second = (testbed.run(scenario.set(tau=tau)) for tau in (8, 20))
    assert first.summary["given_up"] == 300 and (first.sensor == second.sensor).all()
    assert testbed.run(scenario.set(tau=3)).summary["given_up"] == 0
