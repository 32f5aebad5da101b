"""Measurements that are always older than their polls, as a live camera's frames or queued samples are."""

import pytest

from aoi_scheduler.service.links import LinkLayout
from testbed.scenario.scenario import spec_of
from tests.support.controllers import controller_for, model_of
from tests.support.scenarios import links


def fed_with_old_frames(slots, **settings):
    """Sensor 0 is blind, and every frame is two slots old."""
    controller = controller_for(model_of(links(3)), keeps_margin=True, policy="round-robin", **settings)
    for slot in range(slots):
        for update in controller.step():
            update.taken = slot - 2
            controller.give_receipt(update, slot, None)
            controller.give_result(update, slot, [update.sensor] if update.sensor else [], [0])
        controller.take_events(slot + 1)
        controller.take_outcomes()
    return controller


def test_the_estimators_learn_from_them():
    sight = fed_with_old_frames(300, learn=("sight",)).estimates()["sight"]
    assert sight == pytest.approx([0, 1, 1], abs=0.05)


@pytest.mark.parametrize("learn", [(), ("links",)])
def test_the_log_does_not_grow_with_the_run(learn):
    short, long = (fed_with_old_frames(slots, learn=learn).core.tracker.log.rows for slots in (200, 2000))
    assert long == short


def test_the_belief_waits_for_them_under_load():
    assert LinkLayout(spec_of(links(1).set(size=2)).setup).wiring.keeps_margin
