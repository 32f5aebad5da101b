"""What the closed forms and the solver read of a run's description, and the words for all the rest.

A field is listed as read if the figure allows for it, or cannot depend on it.
"""

from typing import Any

from aoi_nodes.links.delays import Delay
from aoi_nodes.links.faults import Burst, Leg, LinkSpec
from aoi_nodes.links.load import (
    ChannelSpec,
    Demand,
    LoadSpec,
    Push,
    QueueSpec,
    Sampling,
    SenderSpec,
    ServerSpec,
    Size,
)
from aoi_scheduler.model import Cost, Model, Sensor, Source
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.service.setup import Setup
from testbed.scenario.model.world import World
from testbed.scenario.unread import Reads, unread

WITHOUT_LOAD: Reads = {
    Setup: "model settings links seed slots slot real timeout code load warmup lists_updates mode_shares"
    " told_links",
    Settings: "policy observe max_age discount samples order distribution tau learn polls budget options",
    Model: "sources sensors keeps_groups_apart",
    Source: "name states motion sight start age weight group cost sight_by_mode",
    Cost: "power deadline",
    Sensor: "name success capacity modes",
    LinkSpec: "both request reply has_requests",
    Leg: "loss duplicate",
    Burst: "enter leave bad_loss good_loss",
    Delay: "shape mean spread values cumulative",
    # A channel acts only through a size, a server through work, and a sensor's queue through samples.
    LoadSpec: "channel senders servers",
    ChannelSpec: "rate chances",
    SenderSpec: "demands server queue",
    Demand: "",
    ServerSpec: "name queue is_own",
    QueueSpec: "order length preempt",
}
"""What the paper's model covers."""

ALL_OF_THE_LOAD: Reads = WITHOUT_LOAD | {
    SenderSpec: "demands server samples queue retry push",
    Demand: "size work",
    Size: "law is_in_bytes",
    Sampling: "chance every",
    Push: "chance age",
}
"""That, and the keys of load."""

OF_THE_WORLD: Reads = {World: "model links sensor_groups real_sensors real_sources replayed load"}
"""All figures are those of the model, also where real sensors or tracks take its place in a run."""

_IN_WORDS = {
    "burst": "bursts, which count as independent loss at their long-run rate",
    "delay": "link delays",
    "recording": "recorded traces, which count as independent loss",
    "events": "events",
    "presence": "sources that come and go",
    "tau": "the processing time tau, which adds to the usable age that the cost is of",
    "staleness": "the age of a camera's frames",
    "stages": "further stages of the network",
    "size": "sizes, which count as one slot",
    "work": "the servers' work, which adds to the usable age",
    "samples": "sampling and the sensors' queues",
    "retry": "retries",
    "push": "pushing and its collisions",
}


def left_out_of(description: Any, reads: Reads) -> list[str]:
    """Name all that is set in a description but not among `reads`; by its field, if we have no words."""
    names = dict.fromkeys(unread(description, reads))
    known = [words for name, words in _IN_WORDS.items() if name in names]
    return known + [f"the setting '{name}'" for name in names if name not in _IN_WORDS]
