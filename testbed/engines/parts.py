"""Each node's part of a scenario."""

import numpy as np

from nodes.draws import stream
from nodes.messages import SCHEDULER
from nodes.sensor import SensorPart
from nodes.source import SourcePart
from scheduler.chains import cumulative_rows
from testbed.scenario.scenario import Scenario


def roles(scenario: Scenario) -> dict[str, str]:
    """The role of every node, by name."""
    return (
        {SCHEDULER: SCHEDULER}
        | dict.fromkeys(scenario.sources, "source")
        | dict.fromkeys(scenario.sensors, "sensor")
    )


def source_keys(scenario: Scenario, purpose: str) -> list[int]:
    """Streams go by a source's name, so its path stays the same when others are added."""
    return [stream(scenario._setup.seed, purpose, name) for name in scenario.sources]


def source_part(scenario: Scenario, name: str) -> SourcePart:
    model, k = scenario.model, scenario.sources.index(name)
    return SourcePart(
        source_keys(scenario, "motion")[k], *cumulative_rows(model.sources[k].motion, model.initial[k])
    )


def sensor_part(scenario: Scenario, name: str) -> SensorPart:
    n = scenario.sensors.index(name)
    rows = [source.sight[n] for source in scenario.model.sources]
    states, chances = [np.flatnonzero(row).tolist() for row in rows], [row[row > 0].tolist() for row in rows]
    return SensorPart(source_keys(scenario, "sight"), states, chances)
