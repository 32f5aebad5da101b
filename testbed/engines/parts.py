"""Each node's part of a scenario."""

from collections.abc import Container

import numpy as np

from nodes.camera.part import Feed
from nodes.draws import stream
from nodes.errors import require
from nodes.messages import SCHEDULER
from nodes.scenery import pack_states
from nodes.sensor import SensorPart
from nodes.source import SourcePart
from nodes.usercode import Code
from scheduler.chains import cumulative_rows
from testbed.scenario.scenario import Scenario


def roles(scenario: Scenario) -> dict[str, str]:
    """The role of every node, by name."""
    return (
        {SCHEDULER: SCHEDULER}
        | {name: "source" for name in scenario.sources if name not in scenario._world.real}
        | {name: "camera" if name in scenario._world.cameras else "sensor" for name in scenario.sensors}
    )


def source_keys(scenario: Scenario, purpose: str) -> list[int]:
    """Streams go by a source's name, so its path stays the same when others are added."""
    return [stream(scenario._setup.seed, purpose, name) for name in scenario.sources]


def source_part(scenario: Scenario, name: str) -> SourcePart:
    model, k = scenario.model, scenario.sources.index(name)
    track = pack_states(scenario._world.replayed[k].tolist()) if scenario._world.replayed else b""
    return SourcePart(
        source_keys(scenario, "motion")[k], *cumulative_rows(model.sources[k].motion, model.initial[k]), track
    )


def sensor_part(scenario: Scenario, name: str) -> SensorPart:
    n = scenario.sensors.index(name)
    rows = [source.sight[n] for source in scenario.model.sources]
    states, chances = [np.flatnonzero(row).tolist() for row in rows], [row[row > 0].tolist() for row in rows]
    return SensorPart(source_keys(scenario, "sight"), states, chances)


def named_code(scenario: Scenario) -> list[tuple[str, Code]]:
    """Each piece of the user's code, with the node that runs it."""
    policies = [(SCHEDULER, code) for code in scenario._setup.policies.values() if code]
    return policies + [
        (name, Code(*part.detector)) for name, part in scenario._world.cameras.items() if part.detector
    ]


def check_hostable(scenario: Scenario, nodes: Container[str], allow_code: bool) -> None:
    """Refuse now what these nodes would find missing on this host."""
    for name, code in named_code(scenario):
        if name in nodes:
            code.check_allowed(allow_code)
    for name, part in scenario._world.cameras.items():
        if name in nodes:
            require("camera", "av", "cv2")
            Feed(*part.feed).check_here()
