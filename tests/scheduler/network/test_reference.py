"""The compiled network and tracker against their slow twins in Python, on any mix of features."""

import numpy as np
import pytest

import testbed
from aoi_scheduler.batch.paths import Paths
from testbed.engines.node_configs import source_keys
from testbed.scenario.scenario import spec_of
from tests.support.reference_feedback import Feedback
from tests.support.scenarios import mixed_scenario

SLOTS = 300


class Recording:
    """A policy that polls at random, and keeps what it was told and what it chose."""

    def __init__(self):
        self.told = []
        self.chosen = []

    def choose(self, knowledge):
        model = knowledge.model
        sensors = knowledge.rng.permutation(len(model.sensors))[: knowledge.polls]
        actions = [int(knowledge.rng.choice(np.flatnonzero(model.sensor_of == n))) for n in sensors]
        self.told.append((knowledge.in_flight, knowledge.last_outcome))
        self.chosen.append(actions)
        return actions


def true_states(spec):
    motions = [(event.slot, event.sources, event.motion) for event in spec.setup.events if event.sources]
    paths = Paths(spec.model, source_keys(spec, "motion"), motions, spec.world.replayed)
    return paths.window(0, SLOTS + 100)


def as_told(poll):
    return poll and (poll.slot, poll.delivered, poll.seen)


@pytest.mark.parametrize("seed", range(60))
def test_the_scheduler_is_told_what_the_reference_tells_and_the_ages_agree(seed, tmp_path):
    data = mixed_scenario(seed, tmp_path, SLOTS)
    data["scheduler"]["policy"] = "random"
    data["events"] = [event for event in data["events"] if "policy" not in event]
    scenario = testbed.Scenario(data)
    policy = Recording()
    result = testbed.run(scenario, policy=policy)

    spec = spec_of(scenario)
    reference = Feedback(spec, true_states(spec))
    assert len(policy.told) == result.summary["slots"] > 0
    for slot, (in_flight, last_outcome) in enumerate(policy.told):
        reference.begin(slot)
        assert list(map(as_told, in_flight)) == list(map(as_told, reference.in_flight)), f"slot {slot}"
        assert as_told(last_outcome) == as_told(reference.last_ended), f"slot {slot}"
        is_present = result.ages[slot] > 0
        expected = slot - np.array(reference.last_seen)
        assert result.ages[slot, is_present].tolist() == expected[is_present].tolist(), f"slot {slot}"
        for action in policy.chosen[slot]:
            reference.poll(slot, action)

    reference.drain()
    delivered = result.deliveries[result.sensors >= 0].tolist()
    assert delivered == [poll.arrived is not None for poll in reference.polls]
    assert result.summary["given_up"] == reference.given_up
    assert result.summary["stale_messages"] == reference.stale_messages
