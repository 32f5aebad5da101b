"""Gathers the keys of load into one description, and refuses the combinations that have no meaning."""

from aoi_nodes.links.delays import MAX_DELAY, Delay
from aoi_nodes.links.load import (
    ChannelSpec,
    Demand,
    LoadPatch,
    LoadSpec,
    QueueSpec,
    SenderSpec,
    ServerSpec,
    Size,
)
from aoi_scheduler.model import Model
from testbed.formats.words import Invalid, suggestion
from testbed.scenario.load.sections import ModeSection
from testbed.scenario.model.entries import SensorEntry, kinds_of
from testbed.scenario.schema import EventSection, ScenarioFile, SensorSection
from testbed.scenario.values.fields import Context, at, under

_SENSOR_KEYS = ("size", "work", "server", "modes", "samples", "queue", "retry", "push")
_NOT_FOR_REAL_SENSORS = {
    "samples": "looks when it is asked, and cannot be asked about the past",
    "retry": "answers each poll with its newest frame, and keeps no older one",
    "push": "sends only when it is polled",
    "modes": "has one way of seeing, which a poll cannot change",
}
_NOT_ON_A_REAL_CHANNEL = {
    "push": "the network settles who sends, so no collisions can be emulated",
    "queue": "measurements wait in the network's own queues, whose order we cannot set",
    "retry": "the connection itself sends again what is lost",
}


def build_load(file: ScenarioFile, entries: list[SensorEntry], context: Context) -> LoadSpec | None:
    """Give the scenario's load, or None if it has no key of that."""
    has_key = any(getattr(section, key) for section in file.sensors for key in _SENSOR_KEYS)
    has_event = any(event.changes_load for event in file.events or ())
    if not (has_key or has_event or file.channel or file.servers):
        return None
    channel = file.channel.spec() if file.channel else ChannelSpec()
    servers = _shared_servers(file)
    numbers = {server.name: q for q, server in enumerate(servers)}
    for position, section in enumerate(file.sensors):
        with under("sensors", position):
            _check_sensor(section, numbers)
            _check_sizes(section, channel, context)
            if channel.is_real:
                _check_on_real_channel(section)
    _check_pushing(file)

    senders = []
    for entry in entries:
        server = numbers.get(entry.section.server or "")
        if server is None:
            if entry.name in numbers:
                problem = f"the sensor's own server would be called '{entry.name}', as a shared one is"
                raise Invalid(f"{problem}; rename that", "sensors", entry.position, "name")
            server = len(servers)
            servers.append(ServerSpec(entry.name, is_own=True))
        senders.append(_sender(entry.section, server))
    load = LoadSpec(channel, tuple(senders), tuple(servers))
    _warn(file, load, context)
    return load


def _shared_servers(file: ScenarioFile) -> list[ServerSpec]:
    servers: dict[str, ServerSpec] = {}
    for q, section in enumerate(file.servers or ()):
        if section.name in servers:
            raise Invalid(f"two servers are called '{section.name}'; rename one", "servers", q, "name")
        servers[section.name] = ServerSpec(section.name, section.queue.spec())
    return list(servers.values())


def _sender(section: SensorSection, server: int) -> SenderSpec:
    demands = []
    for mode in section.modes.values() if section.modes else [ModeSection.model_construct()]:
        size = mode.size or section.size or Size()
        work = mode.work or section.work or Delay()
        demands.append(Demand(size, work))
    return SenderSpec(
        demands=tuple(demands),
        server=server,
        samples=section.samples.spec() if section.samples else None,
        queue=section.queue.spec() if section.queue else QueueSpec(),
        retry=bool(section.retry),
        push=section.push.spec() if section.push else None,
    )


def _check_sensor(section: SensorSection, servers: dict[str, int]) -> None:
    if section.server and section.server not in servers:
        remedy = suggestion(section.server, servers) if servers else "list it, as in servers: [{name: edge}]"
        raise Invalid(f"there is no server '{section.server}'; {remedy}", "server")
    for kind in kinds_of(section):
        for key, reason in _NOT_FOR_REAL_SENSORS.items():
            if getattr(section, key):
                raise Invalid(f"a {kind} {reason}; remove this, or emulate the sensor", key)
    if section.queue and not section.samples:
        problem = "without samples a sensor looks when it starts to send, so nothing ever waits in its queue"
        raise Invalid(f"{problem}; add samples, or give the queue to its server", "queue")
    for key in ("modes", "capacity"):
        if section.push and getattr(section, key):
            problem = f"a policy chooses for a sensor with {key} in each poll, and none polls one that pushes"
            raise Invalid(f"{problem}; remove one of the two", key)


def _check_on_real_channel(section: SensorSection) -> None:
    for key, reason in _NOT_ON_A_REAL_CHANNEL.items():
        if getattr(section, key):
            raise Invalid(f"on a real channel {reason}; remove this, or give the channel a rate", key)
    for kind in kinds_of(section):
        if section.size:
            raise Invalid(f"a {kind} sends only what it has found, and pads nothing; remove this", "size")


def _check_sizes(section: SensorSection, channel: ChannelSpec, context: Context) -> None:
    at("size", _check_size, section.size, channel, context)
    for name, mode in (section.modes or {}).items():
        with under("modes", name, "size"):
            _check_size(mode.size, channel, context)


def _check_size(size: Size | None, channel: ChannelSpec, context: Context) -> None:
    if size and channel.is_real and not size.is_in_bytes:
        raise Invalid("a real channel emulates no air time; give the size in bytes, such as 40 kB")
    if size is None or not size.is_in_bytes:
        return
    if not channel.mean_rate:
        raise Invalid("a size in bytes needs a channel; add channel: {rate: 2 Mbit/s} to the scenario")
    slots = channel.air_time(size, 0.5, context.slot)
    if slots > MAX_DELAY:
        problem = f"this takes {slots:,.0f} slots on the channel, and the limit is {MAX_DELAY:,}"
        raise Invalid(f"{problem}; raise the channel's rate, or lengthen run.slot")


def _check_pushing(file: ScenarioFile) -> None:
    pushing = [section for section in file.sensors if section.push]
    if not pushing:
        return
    for position, section in enumerate(file.sensors):
        if not section.push and not kinds_of(section):
            problem = f"'{pushing[0].name}' pushes, and all emulated sensors push or none does"
            raise Invalid(f"{problem}; give '{section.name}' a push too", "sensors", position)
    if len(pushing) == len(file.sensors) and file.scheduler.budget is not None:
        problem = "a budget limits the polls, and sensors that push are not polled"
        raise Invalid(f"{problem}; remove it, and lower the chance of pushing", "scheduler", "budget")


def _warn(file: ScenarioFile, load: LoadSpec, context: Context) -> None:
    """Warn of keys that do less, or more, than their user may think."""
    sizes = [demand.size for demand in load.demands]
    sizes += [event.size for event in file.events or () if event.size]
    has_bytes = any(size.is_in_bytes for size in sizes)
    lanes = file.scheduler.polls
    if file.channel and not has_bytes:
        context.warn("the channel has no effect, since no size is in bytes; write one such as 40 kB")
    if has_bytes and lanes > 1 and not load.channel.is_real:
        context.warn(f"each of the {lanes} lanes has the channel's whole rate; divide it if they share one")
    used = {sender.server for sender in load.senders}
    for q, server in enumerate(load.servers):
        if q not in used:
            context.warn(f"no sensor uses the server {server.name}; name it in a sensor's server")
    if load.is_pushed and file.scheduler.policy:
        context.warn("all sensors push, so scheduler.policy has no effect")


def build_patch(
    section: EventSection, sensors: list[int], model: Model, load: LoadSpec | None, context: Context
) -> LoadPatch | None:
    """Give what an event changes of the load of these sensors, and of the channel."""
    if section.mode and not (section.size or section.work):
        raise Invalid("only a size or a work concerns a mode; give one", "mode")
    if not section.changes_load:
        return None
    if load is None:
        raise Invalid("this run has no load to change; start it with a size, a work or a channel")
    if section.channel and section.rate:
        raise Invalid("'rate' is short for 'channel: {rate: ...}'; give one of them", "rate")
    channel = section.channel.spec() if section.channel else None
    if section.rate:
        channel = ChannelSpec(section.rate)
    if channel and (channel.is_real or load.channel.is_real):
        problem = "a channel is real for a whole run or not at all, and only tc can change a real one"
        raise Invalid(f"{problem}; remove this", "rate" if section.rate else "channel")
    at("size", _check_size, section.size, load.channel, context)
    at("size", _check_size, section.size, channel or load.channel, context)
    if channel:
        for size in {demand.size for demand in load.demands}:
            _check_size(section.size or size, channel, context)

    modes = []
    for n in sensors:
        for position, name in enumerate(model.sensors[n].modes or [""]):
            if section.mode in (None, name):
                modes.append((n, position))
    if not modes:
        known = [name for n in sensors for name in model.sensors[n].modes]
        raise Invalid(f"there is no mode '{section.mode}'; {suggestion(section.mode, known)}", "mode")
    return LoadPatch(channel, tuple(modes), section.size, section.work)
