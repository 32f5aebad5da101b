"""Further stages of the network. The gateway is the one in the manual's recipe."""

import importlib.util
import re
import sys
from dataclasses import dataclass

import pytest

import testbed
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.network.calendar import wake
from aoi_scheduler.network.route import Place
from aoi_scheduler.network.update import DROP, HOLD, PASS
from testbed.scenario import spec
from testbed.scenario.schema import ScenarioFile
from testbed.scenario.values.fields import Section
from tests.support.commands import ROOT
from tests.support.scenarios import links

ENGINES = ["inline", "batch"]


@inlined
def _wait_for_the_shuttle(period, network, update, now):
    """It leaves in every slot that `period` divides, and does not take the polls of sensor 2."""
    if update.sensor == 2:
        return DROP
    if update.visits == 0:
        wake(network.calendar, update.number, (now // period + 1) * period)
        return HOLD
    update.time = now
    return PASS


@dataclass(frozen=True)
class Shuttle:
    period: int
    place = Place.BEFORE_LINK
    visit = _wait_for_the_shuttle

    @property
    def longest(self):
        return self.period

    def new_state(self, sensors):
        return self.period


class ShuttleSection(Section):
    period: int

    def stage(self):
        return Shuttle(self.period)


@pytest.fixture(scope="module")
def gateway_section(tmp_path_factory):
    recipe = (ROOT / "docs/contributing.md").read_text(encoding="utf-8").partition("## Add a stage")[2]
    stage, section = re.findall(r"```python\n(.*?)```", recipe, re.DOTALL)[:2]
    path = tmp_path_factory.mktemp("stage") / "gateway.py"
    path.write_text(f"{stage}\n\n{section}", encoding="utf-8")
    found = importlib.util.spec_from_file_location("recipe_gateway", path)
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module.GatewaySection


@pytest.fixture(autouse=True)
def with_the_sections(monkeypatch, gateway_section):
    class WithStages(ScenarioFile):
        gateway: gateway_section | None = None
        shuttle: ShuttleSection | None = None

    monkeypatch.setattr(spec, "ScenarioFile", WithStages)


def run(scenario, engine, **sections):
    return testbed.run(testbed.Scenario(scenario.to_dict() | sections), engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_behind_a_gateway_that_wakes_every_fifth_slot_the_ages_are_1_to_5(engine):
    scenario = links(1).set(policy="round-robin", slots=12, warmup=0)
    result = run(scenario, engine, gateway={"period": 5})
    assert result.ages[:, 0].tolist() == [1, 1, 2, 3, 4, 5, 1, 2, 3, 4, 5, 1]


def test_a_stage_comes_between_the_air_and_the_server():
    """The gateway passes on two updates at a time, so every other one waits a slot for the server."""
    scenario = links(2).set(policy="round-robin", size=3, work=1, slots=603, warmup=3)
    servers = [{"name": "edge", "queue": {"order": "fcfs"}}]
    summary = run(
        scenario.set({"servers": servers, "sensors.c.server": "edge"}), "batch", gateway={"period": 6}
    ).summary
    expected = {"sensor_queue": 0, "air": 3, "link": 2.5, "server_queue": 0.5, "processing": 1}
    assert summary["delay"] == pytest.approx(expected, abs=0.02)


def test_the_engines_agree_on_a_belief_behind_a_gateway():
    factory = testbed.load("small-factory", {"link.reply.delay": {"exponential": 2}}, loss=0.55, slots=1500)
    inline, batch = (run(factory, engine, gateway={"period": 4}).summary for engine in ENGINES)
    assert inline["trace_digest"] == batch["trace_digest"]
    assert inline["trace_digest"] != testbed.run(factory).summary["trace_digest"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_stage_can_hold_and_drop(engine):
    result = run(links(3).set(policy="round-robin", slots=12, warmup=0), engine, shuttle={"period": 5})
    assert result.delivered.tolist() == [True, True, False] * 4
    assert result.ages[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 3, 4, 5, 6, 7, 2]
    assert result.summary["given_up"] == 0
