"""Further stages of the network. The server is the one in the manual's recipe."""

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
def server_section(tmp_path_factory):
    recipe = (ROOT / "docs/contributing.md").read_text(encoding="utf-8").partition("## Add a stage")[2]
    stage, section = re.findall(r"```python\n(.*?)```", recipe, re.DOTALL)[:2]
    path = tmp_path_factory.mktemp("stage") / "server.py"
    path.write_text(f"{stage}\n\n{section}", encoding="utf-8")
    found = importlib.util.spec_from_file_location("recipe_server", path)
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module.ServerSection


@pytest.fixture(autouse=True)
def with_the_sections(monkeypatch, server_section):
    class WithStages(ScenarioFile):
        server: server_section | None = None
        shuttle: ShuttleSection | None = None

    monkeypatch.setattr(spec, "ScenarioFile", WithStages)


def run(scenario, engine, **sections):
    return testbed.run(testbed.Scenario(scenario.to_dict() | sections), engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_work_on_an_idle_server_is_a_processing_delay(engine):
    factory = testbed.load("small-factory", budget=0.25, policy="round-robin", slots=600)
    served = run(factory, engine, server={"work": 3}).summary
    delayed = testbed.run(factory.set(tau=3)).summary
    assert served["mean_usable_aoi"] == delayed["mean_usable_aoi"]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_usable_age_behind_an_overloaded_server_grows_as_theory_says(engine):
    """With work w for a poll a slot, the server is at the poll of slot t / w, so the age is t (1 − 1 / w)."""
    scenario = links(3).set(policy="round-robin", slots=2000, warmup=1000)
    summary = run(scenario, engine, server={"work": 4}).summary
    assert summary["mean_aoi"] == 2
    assert summary["mean_usable_aoi"] == pytest.approx(0.75 * 1500, rel=0.01)


def test_the_engines_agree_on_a_belief_behind_a_busy_server():
    factory = testbed.load("small-factory", {"link.reply.delay": {"exponential": 2}}, loss=0.55, slots=1500)
    inline, batch = (run(factory, engine, server={"work": 2}).summary for engine in ENGINES)
    assert inline["trace_digest"] == batch["trace_digest"]
    assert inline["trace_digest"] != testbed.run(factory).summary["trace_digest"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_stage_can_hold_and_drop(engine):
    result = run(links(3).set(policy="round-robin", slots=12, warmup=0), engine, shuttle={"period": 5})
    assert result.delivered.tolist() == [True, True, False] * 4
    assert result.ages[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 3, 4, 5, 6, 7, 2]
    assert result.summary["given_up"] == 0
