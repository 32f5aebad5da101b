"""What the lower bound and the warnings make of delays and bursts."""

import pytest

import testbed
from tests.support.scenarios import links, random_scenario


@pytest.mark.parametrize(
    ("request_delay", "reply_delay", "bound"),
    [(0, 0, 2), (0, 5, 7), (5, 0, 2), (0.5, 4.5, 7), (0.4, 4.5, 6), (3, "100ms", 7)],
)
def test_round_robin_reaches_the_bound_on_lossless_links_with_fixed_delays(request_delay, reply_delay, bound):
    scenario = links(3, request={"delay": request_delay}, reply={"delay": reply_delay})
    analysis = testbed.analyze(scenario)
    assert analysis["lower_bound"] == pytest.approx(bound)
    assert analysis["notes"] == []
    assert testbed.run(scenario.set(policy="round-robin")).mean_aoi == bound


def test_the_bound_says_that_it_takes_a_random_delay_at_its_shortest():
    analysis = testbed.analyze(links(3, reply={"delay": {"uniform": [2, 9]}}))
    assert analysis["lower_bound"] == pytest.approx(4)
    assert "as quick as they can ever be" in analysis["notes"][0]


@pytest.mark.parametrize("seed", range(10))
def test_no_policy_beats_the_bound_under_any_delays(seed):
    scenario = testbed.Scenario(random_scenario(seed, faults="all", slots=5000))
    result = testbed.run(scenario.set(policy="myopic"), engine="batch")
    assert result.summary["weighted_aoi"] > 0.99 * testbed.analyze(scenario)["lower_bound"]


def warnings(scenario):
    return " ".join(testbed.run(scenario.set(slots=20_000), engine="batch").summary["warnings"])


BURSTY = links(10, burst={"enter": 0.1, "leave": 0.1})


def test_bursts_that_the_model_states_are_not_blamed_on_the_model():
    text = warnings(BURSTY)
    assert "50% is right in the long run" in text
    assert "poll again and again" in text
    assert "where the model says" not in text


def test_the_advice_on_bursts_helps():
    scenario = BURSTY.set(slots=20_000)
    plain, learning = (testbed.run(scenario.set(learn=learn), engine="batch") for learn in ("none", "links"))
    assert learning.mean_aoi < 0.8 * plain.mean_aoi


def test_a_wrong_rate_is_still_blamed_on_the_model_where_there_are_bursts():
    assert "where the model says 100%" in warnings(BURSTY.set(assumes={"link.burst": None}))
