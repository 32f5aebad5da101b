"""Each emulated node's part of a scenario."""

import numpy as np

from aoi_nodes.draws import stream
from aoi_nodes.protocol.state_buffer import pack_states
from aoi_nodes.sensors.emulated import SensorConfig
from aoi_nodes.source import SourceConfig
from aoi_scheduler.chains import cumulative_rows
from testbed.scenario.spec import RunSpec


def source_keys(spec: RunSpec, purpose: str) -> list[int]:
    """Streams go by a source's name, so its path stays the same when others are added."""
    return [stream(spec.setup.seed, purpose, name) for name in spec.sources]


def source_config(spec: RunSpec, name: str) -> SourceConfig:
    k = spec.sources.index(name)
    targets, thresholds = cumulative_rows(spec.model.sources[k].motion, spec.model.initial[k])
    track = pack_states(spec.world.replayed[k].tolist()) if spec.world.replayed else b""
    changes = [
        (event.slot, *cumulative_rows(event.motion, spec.model.initial[k]))
        for event in spec.setup.events
        if event.motion is not None and k in event.sources
    ]
    return SourceConfig(stream(spec.setup.seed, "motion", name), targets, thresholds, track, changes)


def sensor_config(spec: RunSpec, name: str) -> SensorConfig:
    n = spec.sensors.index(name)
    rows = [source.sight[n] for source in spec.model.sources]
    states = [np.flatnonzero(row).tolist() for row in rows]
    chances = [row[row > 0].tolist() for row in rows]
    return SensorConfig([key ^ spec.setup.salts[n] for key in source_keys(spec, "sight")], states, chances)
