"""Nothing that a user is handed can alter a result, and a score is a number."""

import math
from contextlib import suppress

import numpy as np
import pytest

import testbed

LINKS = testbed.load("weighted-links", slots=30)


def scribble(value, seen=None, insists=True):
    """Overwrite every array and list that can be reached. One that `insists` ignores a read-only mark."""
    seen = {} if seen is None else seen
    if id(value) in seen:
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        with suppress(ValueError):
            value.flags.writeable |= insists
            value[...] = 1
        scribble(value.base, seen, insists)
    elif isinstance(value, dict | list | tuple):
        for item in list(value.values() if isinstance(value, dict) else value):
            scribble(item, seen, insists)
        if isinstance(value, list):
            value.reverse()
    elif hasattr(value, "__dict__"):
        scribble(vars(value), seen, insists)


def figures(scenario, **named):
    summary = testbed.run(scenario, **named).summary
    return {key: value for key, value in summary.items() if key not in ("slots_per_second", "policy")}


@pytest.mark.parametrize("changes", [{}, {"observe": "full"}, {"observe": "none"}, {"learn": "all"}])
def test_a_policy_that_overwrites_its_knowledge_changes_no_figure(changes):
    scenario = testbed.load("small-factory", changes, slots=60, tau=2, loss=0.2)
    expected = figures(scenario, policy=lambda knowledge: knowledge.slot % 3)

    def scribbling(knowledge):
        scribble(knowledge, insists="learn" not in changes)  # What it is told next is made from its own copy.
        return knowledge.slot % 3

    assert figures(scenario, policy=scribbling) == expected


@pytest.mark.parametrize("learn", ["none", "links"])
def test_writing_to_the_model_is_an_error_with_the_users_line(learn):
    def rescaling(knowledge):
        knowledge.model.weights[0] = 1

    with pytest.raises(testbed.RunError, match=r"(?s)weights\[0\] = 1.*read-only"):
        testbed.run(LINKS.set(learn=learn), policy=rescaling)


def test_a_scenario_and_a_result_share_nothing_with_later_runs():
    scenario = testbed.load("small-factory", slots=60)
    expected = figures(scenario)
    analysis = testbed.analyze(scenario)
    result = testbed.run(scenario)
    with pytest.raises(ValueError, match="read-only"):
        result.ages[0] = 0
    scribble([scenario.model, scenario.to_dict(), result.summary, result.ages, result.states])
    assert figures(scenario) == expected
    assert testbed.analyze(scenario) == analysis


def test_an_agent_that_overwrites_its_observations_changes_no_reward():
    def rewards(handle):
        env = testbed.make_env(testbed.load("small-factory", slots=20, tau=2))
        handle(env.reset(seed=3))
        found = []
        for slot in range(20):
            observation, reward, _, _, info = env.step(slot % 3)
            found.append((reward, observation["ages"].tolist(), observation["beliefs"].tolist()))
            handle([observation, info])
        return found

    assert rewards(scribble) == rewards(lambda handed: None)


def popping(knowledge, order):
    return order.pop() if order else 0


@testbed.compiled
def popping_score(poll, order):
    return float(str(order.pop() if order else 0))


@pytest.mark.parametrize("policy", [popping, popping_score])
def test_each_run_gets_its_own_options(policy):
    scenario = LINKS.set(policy=policy, options={"order": [2, 1, 0]})
    assert figures(scenario) == figures(scenario)


def test_a_compiled_policy_that_overwrites_its_candidate_changes_no_figure():
    def scoring(poll, scribbles):
        score = poll.ages[0] * poll.weights[0]
        if scribbles:
            poll.ages[:] = poll.weights[:] = poll.chances[:] = poll.sources[:] = 0
        return score

    scenario = LINKS.set(policy=testbed.compiled(scoring))
    expected = figures(scenario.set(options={"scribbles": False}), engine="batch")
    assert figures(scenario.set(options={"scribbles": True}), engine="batch") == expected


@pytest.mark.parametrize(
    ("function", "shown"),
    [
        (lambda poll: poll.ages, r"array\(\[1\.\]\)"),
        (lambda poll: np.array(poll.ages.tolist()), r"array\(\[1\.\]\)"),
        (lambda poll: poll.ages if poll.action else None, r"array\(\[1\.\]\)"),
        (lambda poll: (1.0, 2.0), r"\(1.0, 2.0\)"),
        (lambda poll: 1j, "1j"),
        (lambda poll: "3", "'3'"),
        (lambda poll: math.nan, "nan"),
    ],
)
def test_a_score_that_is_no_number_is_shown(function, shown):
    with pytest.raises(testbed.RunError, match=f"in slot 0, gave the score {shown};"):
        testbed.run(LINKS, policy=testbed.compiled(function))


@pytest.mark.parametrize(
    "function",
    [
        lambda poll: math.inf if poll.action == 2 else 1e300,
        lambda poll: np.where(poll.action == 2, 1.0, 0.0),
        lambda poll: True if poll.action == 2 else None,
    ],
)
def test_any_kind_of_real_number_is_a_score(function):
    assert set(testbed.run(LINKS, policy=testbed.compiled(function), engine="batch").sensor) == {2}


def test_an_infinite_score_is_refused_under_a_budget():
    with pytest.raises(testbed.RunError, match="keep it finite"):
        testbed.run(LINKS.set(budget=0.5), policy=testbed.compiled(lambda poll: math.inf))


def test_a_division_by_zero_that_python_would_let_pass_is_named():
    with pytest.raises(testbed.RunError, match="division by zero"):
        testbed.run(LINKS, policy=testbed.compiled(lambda poll: 1 / (poll.ages[0] - 1)))
