"""Each emulated node's config, cut from a scenario."""

import numpy as np

from aoi_nodes.draws import stream
from aoi_nodes.protocol.state_buffer import pack_states
from aoi_nodes.sensors.emulated import SensorConfig
from aoi_nodes.source import SourceConfig
from aoi_scheduler.chains import cumulative_rows
from testbed.scenario.spec import RunSpec


def source_keys(spec: RunSpec, purpose: str) -> list[int]:
    """Give each source's stream. It goes by the name, so a path stays the same when others are added."""
    return [stream(spec.setup.seed, purpose, name) for name in spec.sources]


def source_config(spec: RunSpec, name: str) -> SourceConfig:
    k = spec.sources.index(name)
    initial = spec.model.initial[k]
    targets, thresholds = cumulative_rows(spec.model.sources[k].motion, initial)
    track = b""
    if spec.world.replayed:
        track = pack_states(spec.world.replayed[k].tolist())
    changes = [
        (event.slot, *cumulative_rows(event.motion, initial))
        for event in spec.setup.events
        if event.motion is not None and k in event.sources
    ]
    key = stream(spec.setup.seed, "motion", name)
    return SourceConfig(key, targets, thresholds, track, changes)


def sensor_config(spec: RunSpec, name: str) -> SensorConfig:
    n = spec.sensors.index(name)
    rows = [source.sight[n] for source in spec.model.sources]
    states = [np.flatnonzero(row).tolist() for row in rows]
    detection_probabilities = [row[row > 0].tolist() for row in rows]
    salt = spec.setup.salts[n]
    keys = [key ^ salt for key in source_keys(spec, "sight")]
    return SensorConfig(keys, states, detection_probabilities)
