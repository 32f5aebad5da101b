"""Policies that score the sensors allow for the requests and replies that are on their way."""

from collections import defaultdict

import numpy as np
import pytest

import testbed
from aoi_scheduler.policies import POLICIES
from tests.support import oracles
from tests.support.scenarios import links, random_scenario


@testbed.compiled
def own_myopic(poll):
    return poll.success * (poll.weights * poll.chances * poll.ages).sum()


SCORING = [policy for policy in POLICIES if policy not in ("random", "round-robin", "lookahead")]


def name_of(policy):
    return getattr(policy, "__name__", policy)


@pytest.mark.parametrize("observe", ["full", "identity", "none"])
@pytest.mark.parametrize("policy", [*SCORING, own_myopic], ids=name_of)
def test_a_request_delay_alone_costs_no_age(policy, observe):
    scenario = links(3, request={"delay": 5}).set(policy=policy, observe=observe)
    assert testbed.run(scenario).mean_aoi == 2


@pytest.mark.parametrize("policy", [*SCORING, own_myopic], ids=name_of)
def test_a_reply_delay_costs_no_more_than_its_length(policy):
    result = testbed.run(links(3, reply={"delay": 5}).set(policy=policy))
    assert result.mean_aoi == 7
    assert not [text for text in result.summary["warnings"] if "on their way" in text]


@pytest.mark.parametrize(
    ("settings", "request_delay", "reply_delay"),
    [({"policy": "max-weight", "observe": "full"}, 0, 5), ({"policy": "myopic"}, 0.6, 0.6)],
)
def test_a_run_warns_where_a_released_rule_ignores_replies(settings, request_delay, reply_delay):
    scenario = links(3, request={"delay": request_delay}, reply={"delay": reply_delay}).set(**settings)
    assert "without the replies that are on their way" in " ".join(testbed.run(scenario).summary["warnings"])


def test_the_default_policy_beats_round_robin_on_lossy_links_with_a_request_delay():
    scenario = links(10, loss=0.1, request={"delay": 5}).set(slots=20_000)
    round_robin = 10 * (2 - 0.9) / (2 * 0.9) + 0.5
    assert testbed.run(scenario, engine="batch").mean_aoi < round_robin


@pytest.mark.parametrize("policy", ["qmdp-myopic", "ml-myopic", "lookahead"])
def test_a_request_delay_is_as_bad_as_a_processing_delay(policy):
    factory = testbed.load("small-factory", policy=policy, slots=200_000)
    delayed = testbed.run(factory.set({"link.request.delay": 5}), engine="batch")
    processed = testbed.run(factory.set(tau=5), engine="batch")
    assert delayed.mean_aoi == pytest.approx(processed.mean_aoi, rel=0.025)


@pytest.mark.parametrize("policy", ["myopic", "ml-myopic", "qmdp-myopic", "max-weight", "max-age", "whittle"])
def test_unequal_request_delays_cost_no_age_either(policy):
    sources = [{"name": f"s{lag}"} for lag in (0, 2, 7)]
    sensors = [
        {"name": f"c{lag}", "sees": {f"s{lag}": 1}, "link": {"request": {"delay": lag}}} for lag in (0, 2, 7)
    ]
    scenario = testbed.Scenario({"sources": sources, "sensors": sensors}).set(policy=policy, slots=300)
    assert testbed.run(scenario).mean_aoi == 2


def test_max_age_is_not_drawn_to_a_poor_sensor_by_its_distance():
    far = {"name": "far", "sees": {"s": 0.2}, "link": {"request": {"delay": 4}}}
    data = {"sources": [{"name": "s"}], "sensors": [{"name": "near", "sees": {"s": 1}}, far]}
    assert testbed.run(testbed.Scenario(data).set(policy="max-age", slots=300)).mean_aoi == 1


def test_a_slots_polls_go_to_distinct_sensors_after_unequal_delays_have_ended():
    sensors = [{"name": f"c{n}", "sees": {"s": chance}} for n, chance in enumerate((0.9, 0.05, 0.04, 0.03))]
    sensors[3]["link"] = {"request": {"delay": 2}}
    scenario = testbed.Scenario({"sources": [{"name": "s"}], "sensors": sensors})
    events = [{"at": 1, "link": {"request": {"delay": 0}}}]
    result = testbed.run(scenario.set(polls=3, events=events, slots=20))
    assert result.sensors[5:].tolist() == [[0, 1, 2]] * 15


def test_a_request_delay_that_begins_in_the_run_is_allowed_for():
    scenario = links(3).set(events=[{"at": 50, "link": {"request": {"delay": 5}}}], warmup=90)
    assert testbed.run(scenario).mean_aoi == 2


def test_a_request_delay_does_not_tell_who_is_about_to_leave(tmp_path):
    def polled(last_slot):
        rows = [f"{slot},a,here" for slot in range(60)] + [f"{slot},b,here" for slot in range(last_slot)]
        (tmp_path / "log.csv").write_text("\n".join(["time,id,zone", *rows]))
        data = {
            "sources": [{"name": name, "states": ["here"]} for name in "ab"],
            "sensors": [{"name": f"c{name}", "sees": {name: 1}} for name in "ab"],
            "link": {"request": {"delay": 5}},
            "replay": {"tracks": str(tmp_path / "log.csv")},
            "run": {"slot": "1s"},
        }
        return testbed.run(testbed.Scenario(data)).sensor.tolist()

    assert polled(20)[:20] == polled(40)[:20]
    assert polled(20)[20:40] != polled(40)[20:40]


class Run:
    """A short run on a random floor whose sensors have fixed delays of their own."""

    def __init__(self, seed, requests, **settings):
        rng = np.random.default_rng(seed)
        data = random_scenario(seed, most=2, slots=14)
        self.lags = rng.permutation(requests).tolist()
        self.replies = rng.permutation([0, 1, 2]).tolist()
        for sensor, lag, reply in zip(data["sensors"], self.lags, self.replies, strict=False):
            sensor.pop("capacity", None)  # The trace names only the physical sensor.
            sensor["link"] |= {"request": {"delay": lag}, "reply": {"delay": reply}}
        scenario = testbed.Scenario(data).set(max_age=4, **settings)
        self.model = scenario.model
        self.result = testbed.run(scenario)

    def looking_in(self, slot, now):
        """The polls made before `now` that look in `slot`: each one's sensor, and its outcome if known."""
        for made, sensor in enumerate(self.result.sensor[:now]):
            if made + self.lags[sensor] == slot:
                is_known = slot + self.replies[sensor] < now
                yield sensor, int(self.result.delivered[made]) if is_known else None

    def measured(self, joint, slot, now):
        for sensor, outcome in self.looking_in(slot, now):
            chance = self.model.success[sensor] if outcome is None else outcome
            joint = oracles.measure(self.model, joint, sensor, chance)
        return joint

    def carried(self, joint, begin, end, now):
        for slot in range(begin, end):
            joint = oracles.step(self.model, self.measured(joint, slot, now))
        return self.measured(joint, end, now)

    def truth_with_open_polls(self, now):
        """The joint distribution of the present states and ages, once all answers have come."""
        parts = []
        for k, source in enumerate(self.model.sources):
            ages = {int(self.result.ages[now, k]): 1.0}
            for slot in range(now):
                for sensor, outcome in self.looking_in(slot, now):
                    if outcome is None:
                        seen = self.model.success[sensor] * source.sight[sensor, self.result.states[slot, k]]
                        after = defaultdict(float)
                        for age, chance in ages.items():
                            after[age] += chance * (1 - seen)
                            after[min(age, now - slot)] += chance * seen
                        ages = after
            parts.append({(self.result.states[now, k], age): chance for age, chance in ages.items()})
        return oracles.independent(parts)

    def gain(self, joint, sensor, worth):
        """E[q Σ w p worth(Δ)]"""
        total = 0.0
        for (states, ages), chance in joint.items():
            for k, source in enumerate(self.model.sources):
                total += chance * self.model.weights[k] * source.sight[sensor, states[k]] * worth(ages[k])
        return self.model.success[sensor] * total

    def assert_best(self, now, gains):
        assert gains[self.result.sensor[now]] == pytest.approx(max(gains), abs=1e-7), f"slot {now}"

    @property
    def sensors(self):
        return range(len(self.model.sensors))


@pytest.mark.parametrize("requests", [(2, 2, 2), (0, 1, 3)])
@pytest.mark.parametrize("seed", range(6))
def test_max_weight_scores_each_sensor_on_the_enumerated_belief_of_its_sample_slot(seed, requests):
    run = Run(seed, requests, policy="max-weight", observe="none")
    for now in range(11):
        joints = [run.carried(oracles.prior(run.model), 0, now + run.lags[n], now) for n in run.sensors]
        run.assert_best(now, [run.gain(joints[n], n, lambda age: age * (age + 2)) for n in run.sensors])


@pytest.mark.parametrize("requests", [(0, 0, 0), (2, 2, 2), (0, 1, 3)])
@pytest.mark.parametrize("seed", range(6))
def test_myopic_scores_each_sensor_on_the_truth_with_all_outcomes_of_the_open_polls(seed, requests):
    run = Run(seed, requests, policy="myopic")
    for now in range(14):
        present = run.truth_with_open_polls(now)
        joints = [run.carried(present, now, now + run.lags[n], now) for n in run.sensors]
        run.assert_best(now, [run.gain(joints[n], n, lambda age: age) for n in run.sensors])


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("seed", range(4))
def test_optimal_takes_the_least_expected_cost_and_value_over_those_outcomes(seed, lag):
    run = Run(seed, [lag] * 3, policy="optimal")
    totals = oracles.explicit_solution(run.model, 4)[1]
    for now in range(14):
        joint = run.carried(run.truth_with_open_polls(now), now, now + lag, now)
        expected = sum(
            chance * totals[states, tuple(np.minimum(ages, 4))] for (states, ages), chance in joint.items()
        )
        assert expected[run.result.sensor[now]] < expected.min() + 1e-5, f"slot {now}"
