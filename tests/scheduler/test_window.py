"""The short cut to the likeliest state under delay, against the long way."""

import pytest

import testbed
from aoi_scheduler.beliefs import window
from aoi_scheduler.policies import plan
from tests.support.scenarios import random_scenario


@pytest.fixture
def both_ways(monkeypatch):
    """Gives the digests with and without the short cut, having checked that each way was taken."""
    made = []
    monkeypatch.setattr(plan, "new_window", lambda *given: made.append(window.new_window(*given)) or made[-1])

    def run(load):
        digests = []
        for room in (10**7, 0):
            made.clear()
            monkeypatch.setattr(window, "_MOST_NUMBERS", room)
            digests.append(testbed.run(load(), engine="batch").summary["trace_digest"])
            assert any(each.reached.max() > 0 for each in made) == bool(room)
        return digests

    return run


@pytest.mark.parametrize(
    "changes",
    [
        {"K": 1, "tau": 25},
        {"K": 3, "tau": 7, "loss": 0.3},
        {"K": 2, "tau": 12, "alpha": 0.2, "observe": "state"},
        {"K": 2, "tau": 5, "observe": "count"},
        {"K": 2, "tau": 9, "gamma": 0.5},
    ],
    ids=str,
)
def test_it_gives_the_long_ways_trace_on_the_large_factory(both_ways, changes):
    short, long = both_ways(lambda: testbed.load("large-factory", policy="ml-myopic", slots=3000, **changes))
    assert short == long


@pytest.mark.parametrize("seed", range(12))
def test_it_gives_the_long_ways_trace_on_random_floors(both_ways, seed):
    data = random_scenario(seed, faults=("loss", "bursts")[seed % 2], slots=1500)
    observe = ("identity", "state", "count")[seed % 3]
    data["scheduler"] |= {"policy": "ml-myopic", "observe": observe, "tau": 2 + seed}
    short, long = both_ways(lambda: testbed.Scenario(data))
    assert short == long
