"""The quick prediction of two moments, against the general one."""

import numpy as np
import pytest

import testbed
from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.advance import PREDICT, advance
from aoi_scheduler.beliefs.belief import UNKNOWN
from aoi_scheduler.beliefs.coasting import can_coast, coast
from aoi_scheduler.kernels.decorators import kernel
from aoi_scheduler.planner import prepare
from testbed.scenario.scenario import spec_of


@kernel
def _coast(tables, belief, log, sources, now):
    if not can_coast(tables, belief, sources):
        return False
    coast(tables, belief, log, sources, now)
    return True


def floor(*motions):
    sources = [{"name": f"v{k}", "motion": motion} for k, motion in enumerate(motions)]
    sensor = {"name": "c", "sees": {source["name"]: 0.5 for source in sources}}
    scenario = testbed.Scenario({"sources": sources, "sensors": [sensor]})
    return prepare(spec_of(scenario).model, spec_of(scenario).setup.settings)


def both_ways(plan, rng, slots):
    count = len(plan.model.sources)
    sources = np.arange(len(plan.model.sources))
    log = evidence.new_log(slots, count, width=2)
    for entry in log.entries:
        entry.status = rng.integers(evidence.EMPTY, evidence.UNREAD + 1)
        entry.action = rng.integers(len(plan.model.actions))
    quick, general = (plan.belief(list(plan.model.initial), [UNKNOWN] * count, 1000) for _ in range(2))
    quick.moments[:] = general.moments[:] = rng.random(quick.moments.shape)
    advance(plan.tables, general, log, sources, 1000 + slots, PREDICT)
    assert _coast(plan.tables, quick, log, sources, 1000 + slots)
    assert np.array_equal(quick.moments, general.moments)
    assert quick.counters.slot == general.counters.slot


@pytest.mark.parametrize("slots", [1, 2, 25])
def test_it_gives_the_same_bits_on_the_large_factory(slots):
    scenario = testbed.load("large-factory", K=2, gamma=0.4, loss=0.3)
    both_ways(
        prepare(spec_of(scenario).model, spec_of(scenario).setup.settings),
        np.random.default_rng(slots),
        slots,
    )


def test_it_gives_the_same_bits_for_sources_of_unlike_sizes():
    both_ways(
        floor({"grid": [2, 4], "move": 0.1}, {"grid": [4, 5], "move": 0.2}), np.random.default_rng(0), 9
    )


@pytest.mark.parametrize(
    "motion", [{"grid": [2, 3], "move": 0.1}, {"matrix": np.full((4, 4), 0.25).tolist()}]
)
def test_other_motions_are_left_to_the_general_way(motion):
    plan = floor(motion)
    belief = plan.belief(list(plan.model.initial), [UNKNOWN], 0)
    assert not _coast(plan.tables, belief, evidence.new_log(4, 1), np.arange(1), 3)
