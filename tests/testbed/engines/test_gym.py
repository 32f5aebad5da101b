import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import testbed
from tests.support.scenarios import random_scenario


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scenario", ["motivating-example", "large-factory", random_scenario(2, faults="all")]
)
def test_it_passes_gymnasiums_checker(scenario):
    check_env(testbed.make_env(testbed.Scenario(scenario) if isinstance(scenario, dict) else scenario))


@pytest.mark.parametrize(("seed", "observe"), list(enumerate(["full", "state", "identity", "count", "none"])))
def test_an_episode_equals_the_inline_run_with_the_same_actions(seed, observe):
    scenario = testbed.Scenario(random_scenario(seed, faults="all", slots=400)).set(observe=observe)
    actions = np.random.default_rng(seed).integers(len(scenario.model.actions), size=400)
    order = [scenario.model.actions[a].name for a in actions]
    expected = testbed.run(scenario.set({"scheduler.order": order}, policy="round-robin", seed=77))
    env = testbed.make_env(scenario)
    _, first = env.reset(seed=77)
    observations, rewards, ended, cut, infos = zip(*map(env.step, actions), strict=True)
    for key in ("ages", "states"):
        assert (np.array([info[key] for info in (first, *infos[:-1])]) == getattr(expected, key)).all()
    assert rewards[:-1] == pytest.approx(-expected.ages[1:] @ scenario.model.weights)
    assert not any(ended) and cut == (False,) * 399 + (True,)
    assert all(observation in env.observation_space for observation in observations)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
