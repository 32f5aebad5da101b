"""A controller whose sensors the test plays itself."""

from dataclasses import replace

from aoi_scheduler.controller import Controller
from aoi_scheduler.planner import prepare
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.polls.tracker import Timeouts
from aoi_scheduler.wiring import direct_wiring
from testbed.scenario.scenario import spec_of


def model_of(scenario):
    """The model that the kernels work on. `scenario.model` is a read-only copy."""
    return spec_of(scenario).model


def controller_for(model, receipt_timeout=1, result_timeout=8, lag=0, keeps_margin=False, **settings):
    """Its links delay nothing, so an answer counts from the time that the test gives."""
    sensors = len(model.sensors)
    wiring = replace(
        direct_wiring(model, reorder_window=2 * result_timeout),
        timeouts=[Timeouts(receipt_timeout, result_timeout)] * sensors,
        lags=[lag] * sensors,
        keeps_margin=keeps_margin,
    )
    ages = [source.age for source in model.sources]
    controller = Controller(prepare(model, Settings(**settings)), 7, wiring, ages)
    controller.take_events(0)
    return controller
