"""What makes a kind of real sensor: its section, its node config, its node, and what it needs of its host."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from aoi_nodes.protocol.port import Port
from aoi_nodes.usercode import Code
from aoi_scheduler.model import Model
from testbed.scenario.values.fields import Section


class Placement(NamedTuple):
    """Where a sensor stands in its scenario."""

    model: Model
    number: int  # among the model's sensors
    marker_ids: list[list[int]]  # by source
    slot: float  # seconds
    labels: list[str | None]  # by source
    observe: str


class Hosting(NamedTuple):
    """How a node is run."""

    slot: float  # seconds
    real: bool  # the clock
    allow_code: bool
    watched: bool = False  # by the live page


class HostNeeds(NamedTuple):
    """What a sensor's node needs. Checks, Compose files and sweeps go by this."""

    check: Callable[[], None] = lambda: None  # raises InputError if this host cannot run it
    paths: tuple[str, ...] = ()  # files and folders that it reads
    devices: tuple[str, ...] = ()
    secrets: tuple[str, ...] = ()  # the names of environment variables
    code: Code | None = None  # the user's
    real_clock: bool = False
    staleness: float = 0.0  # how many seconds old its measurements can be
    starting: float = 0.0  # how many seconds slot 0 may wait for its first measurement
    shares: str = ""  # sensors of one host that name the same thing here get one process, and load it once
    downloads: bool = False  # it fetches a model, and needs a place to keep that
    warnings: tuple[str, ...] = ()  # about its section


@dataclass(frozen=True)
class SensorKind:
    """A kind of real sensor. Its node config is plain data, since it goes over the wire."""

    section: type[Section]
    build: Callable[[Any, Placement], Mapping[str, Any]]
    """Makes the node config from the section."""
    needs: Callable[[Mapping[str, Any]], HostNeeds]
    start: Callable[[Port, Mapping[str, Any], Hosting], Callable[[], None]]
    """Puts the node on its port, and gives the function that ends it."""


class RealSensor(NamedTuple):
    """One sensor of some kind in a scenario."""

    role: str  # the kind's name
    config: Mapping[str, Any]
    needs: HostNeeds
