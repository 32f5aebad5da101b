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


def test_copies_in_a_vector_environment_differ_unless_they_are_seeded_alike():
    def paths(**seeding):
        envs = gymnasium.vector.SyncVectorEnv([lambda: testbed.make_env("small-factory")] * 4)
        envs.reset(**seeding)
        states = np.array([envs.step([0] * 4)[4]["states"] for _ in range(100)])
        return [states[:, i].tobytes() for i in range(4)]

    assert len(set(paths())) == 4 and paths(seed=3) == paths(seed=3)


def test_it_is_registered_renders_and_can_be_flat():
    flat = gymnasium.make("testbed.gym:AoITestbed-v0", scenario="toy-b", flat=True, render_mode="rgb_array")
    check_env(flat.unwrapped)
    parts = testbed.make_env("toy-b", render_mode="ansi")
    (vector, info) = flat.reset(seed=1)
    (named, _) = parts.reset(seed=1)
    assert vector.tolist() == [*named["ages"], *named["beliefs"].ravel()]
    assert flat.render().shape[2] == 3 and ("visible", "hidden")[info["states"][0]] in parts.render()
