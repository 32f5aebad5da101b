"""What each engine can run. It refuses all else, so a new key is never ignored in silence."""

from typing import Literal, get_args

from aoi_nodes.errors import InputError
from aoi_nodes.links.faults import Leg, LinkSpec
from aoi_nodes.links.load import ChannelSpec, LoadSpec, SenderSpec
from aoi_scheduler.model import Model, Sensor, Source
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.service.setup import Event, Setup
from testbed.formats.words import Invalid, keyword
from testbed.scenario.model.world import World
from testbed.scenario.spec import RunSpec
from testbed.scenario.unread import Reads, unread

Engine = Literal["processes", "inline", "batch"]

_BATCH_READS: Reads = {
    RunSpec: "name world setup events document context",
    Setup: (
        "model settings links events seed slots slot real timeout staleness code presence stages load warmup "
        "lists_updates mode_shares told_links"
    ),
    Settings: "policy observe max_age discount samples order distribution tau learn polls budget options",
    Event: "slot sensors patch policy code learn sources motion load",
    World: "model links sensor_groups replayed load",
    Model: "sources sensors",
    Source: "name states motion sight start age weight group cost sight_by_mode",
    Sensor: "name success capacity modes",
    LinkSpec: "both request reply tau down detection_scale has_requests",
    Leg: "loss burst delay duplicate recording",
    LoadSpec: "channel senders servers",
    ChannelSpec: "rate chances",
    SenderSpec: "demands server samples queue retry push",
}
"""The fields of a run's description that `batch` honours. The other engines run the nodes themselves."""

_IN_WORDS = {"real_sensors": "cameras or other real sensors", "real_sources": "cameras or other real sensors"}


def batch_unsupported_reason(spec: RunSpec, allow_code: bool = False) -> str | None:
    """Say what the batch engine would have to leave out, if anything. This loads any policy of the user's."""
    from aoi_scheduler.service.users import scorer_of

    for name in unread(spec, _BATCH_READS):
        return _IN_WORDS.get(name, name)
    setup = spec.setup
    for code in filter(None, setup.policies.values()):
        scorer = scorer_of(code, code.load(allow_code), setup.model, setup.settings)
        if scorer is None:
            return "a policy of your own that is not marked with @testbed.compiled"
        if scorer.problem:
            return f"this policy: {scorer.problem}"
    return None


def check_engine(spec: RunSpec, engine: str, allow_code: bool = False) -> str:
    """Give the engine's name as we spell it, or raise an InputError if it cannot run this."""
    try:
        engine = keyword(engine, get_args(Engine), "engine")
    except Invalid as problem:
        raise InputError(str(problem)) from None
    if spec.setup.real and engine != "processes":
        raise InputError(f"the {engine} engine has no real clock; use --engine processes or --clock virtual")
    if spec.setup.has_real_channel and not spec.setup.real:
        remedy = "use --clock real on the processes engine, or give the channel a rate"
        raise InputError(f"a real channel needs the real clock; {remedy}")
    if engine == "batch":
        unsupported_reason = batch_unsupported_reason(spec, allow_code)
        if unsupported_reason:
            raise InputError(f"the batch engine cannot run {unsupported_reason}; use --engine inline")
    for sensor in spec.world.real_sensors.values():
        if sensor.needs.real_clock and not spec.setup.real:
            remedy = "use --clock real on the processes engine"
            raise InputError(f"a live {sensor.role} needs the wall clock; {remedy}")
    spec.check_solvable()
    return engine
