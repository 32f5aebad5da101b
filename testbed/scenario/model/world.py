"""What is out there in a run: the sources, the sensors and their links."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from aoi_nodes.links.faults import Leg, LinkSpec
from aoi_nodes.links.load import LoadSpec
from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.model import LINEAR, Model, Sensor, Source
from testbed.formats.words import Invalid, suggestion
from testbed.scenario.model.detection import check_seen, detection_tables
from testbed.scenario.model.entries import (
    SensorEntry,
    SourceGroup,
    check_names,
    expand_modes,
    expand_sensors,
    expand_sources,
    kinds_of,
    read_marker_ids,
    starts,
)
from testbed.scenario.model.load import build_load
from testbed.scenario.replay.paths import build_replay
from testbed.scenario.schema import ScenarioFile
from testbed.scenario.sensors import sensor_kind
from testbed.scenario.sensors.kind import Placement, RealSensor
from testbed.scenario.values.fields import Context, under


@dataclass(frozen=True, eq=False)
class World:
    """The sources, the sensors and the network between them, validated and expanded."""

    model: Model
    links: tuple[LinkSpec, ...]
    sensor_groups: tuple[str, ...]  # for each sensor the name of its entry, which tiles share
    real_sensors: Mapping[str, RealSensor] = field(default_factory=dict)
    real_sources: frozenset[str] = frozenset()  # those that a real sensor sees; they have no node
    replayed: tuple[Ints, ...] = ()  # each source's state in each slot
    load: LoadSpec | None = None

    def sensors_called(self, name: str) -> tuple[int, ...]:
        """The sensor with this name, or all those that a `tile` entry with this name made."""
        names = [sensor.name for sensor in self.model.sensors]
        found = []
        for n, group in enumerate(self.sensor_groups):
            if name in (names[n], group):
                found.append(n)
        if not found:
            raise Invalid(f"there is no sensor '{name}'; {suggestion(name, names)}")
        return tuple(found)

    def sources_called(self, name: str) -> tuple[int, ...]:
        """The source with this name, or all those that an entry with this name made."""
        sources = self.model.sources
        found = []
        for k, source in enumerate(sources):
            if name in (source.name, source.group):
                found.append(k)
        if not found:
            groups = [source.group for source in sources]
            raise Invalid(f"there is no source '{name}'; {suggestion(name, groups)}")
        return tuple(found)


class _Expanded(NamedTuple):
    """A model, and the entries of `sources` and `sensors` that it was made from."""

    model: Model
    groups: list[SourceGroup]
    entries: list[SensorEntry]


def _expanded(file: ScenarioFile, context: Context) -> _Expanded:
    groups = expand_sources(file, context)
    entries = expand_sensors(file, groups)
    check_names(groups, entries)
    links = _links(file, entries)
    sources = tuple(_sources(file, groups, entries, context))
    sensors = tuple(
        Sensor(entry.name, link.success, entry.section.capacity, tuple(entry.section.modes or ()))
        for entry, link in zip(entries, links, strict=True)
    )
    model = Model(sources, sensors)
    check_seen(model, groups)
    return _Expanded(model, groups, entries)


def build_model(file: ScenarioFile, context: Context) -> tuple[Model, tuple[LinkSpec, ...]]:
    """Build the model and the links alone, without the cameras and tracks."""
    model, _, entries = _expanded(file, context)
    return model, _links(file, entries)


def build_world(file: ScenarioFile, context: Context) -> World:
    """Build the model, the links, the real sensors and any replayed tracks."""
    if file.fitted:
        file.fitted.check(context.slot, file.floor)
    model, groups, entries = _expanded(file, context)
    labels = [group.section.label for group in groups for _ in group.names]
    place = Placement(
        model=model,
        number=0,
        marker_ids=_marker_ids(groups, context),
        slot=context.slot,
        labels=labels,
        observe=file.scheduler.observe,
    )
    load = build_load(file, entries, context)
    real_sensors = _real_sensors(entries, place)
    _warn_of_requests_to_pushers(file, context)
    return World(
        model=model,
        links=_links(file, entries),
        sensor_groups=tuple(entry.section.name for entry in entries),
        real_sensors=real_sensors,
        real_sources=_real_sources(model, entries, real_sensors),
        replayed=_replayed(file, model, groups, real_sensors, context),
        load=load,
    )


def _links(file: ScenarioFile, entries: list[SensorEntry]) -> tuple[LinkSpec, ...]:
    default = LinkSpec(tau=file.scheduler.tau).patched(file.link.patch())
    by_position = []
    for section in file.sensors:
        tau = section.tau or default.tau
        patch = section.link.patch() | {"": {"tau": tau}}
        link = default.patched(patch)
        if section.push:
            link = replace(link, request=Leg(), has_requests=False)
        by_position.append(link)
    return tuple(by_position[entry.position] for entry in entries)


def _warn_of_requests_to_pushers(file: ScenarioFile, context: Context) -> None:
    pushing = [section for section in file.sensors if section.push]
    links = [file.link, *(section.link for section in pushing)]
    links += [event.link for event in file.events or () if event.link]
    if pushing and any(link.request.model_fields_set for link in links):
        context.warn("a sensor that pushes gets no requests, so link.request has no effect on it")


def _sources(
    file: ScenarioFile, groups: list[SourceGroup], entries: list[SensorEntry], context: Context
) -> Iterator[Source]:
    modes = expand_modes(entries, groups)
    detection = detection_tables(groups, modes, context)
    has_choice = len(modes) > len(entries)
    first_modes = np.cumsum([0] + [len(entry.section.modes or [""]) for entry in entries[:-1]])
    best: dict[int, Floats] = {}  # by the identity of a table, which like sources share
    for g, group in enumerate(groups):
        with under("sources", g):
            first_states = starts(group)
        section = group.section
        cost = section.cost or file.scheduler.cost
        for name, start in zip(group.names, first_states, strict=True):
            table = detection[name]
            if id(table) not in best:
                best[id(table)] = np.maximum.reduceat(table, first_modes) if has_choice else table
            yield Source(
                name=name,
                states=group.states,
                motion=group.motion,
                sight=best[id(table)],
                start=start,
                age=section.age,
                weight=section.weight,
                group=section.name,
                cost=cost.spec() if cost else LINEAR,
                sight_by_mode=table if has_choice else None,
            )


def _marker_ids(groups: list[SourceGroup], context: Context) -> list[list[int]]:
    ids: list[list[int]] = []
    for g, group in enumerate(groups):
        with under("sources", g, "marker_ids"):
            ids += read_marker_ids(group.section.marker_ids, group.section.count, context)
            for number, count in Counter(chain.from_iterable(ids)).items():
                if count > 1:
                    raise Invalid(f"the marker {number} is given twice; give each source its own")
    return ids


def _real_sensors(entries: list[SensorEntry], place: Placement) -> dict[str, RealSensor]:
    found: dict[str, RealSensor] = {}
    for n, entry in enumerate(entries):
        for name in kinds_of(entry.section):
            with under("sensors", entry.position, name):
                if entry.name in found:
                    raise Invalid(f"this sensor is a {found[entry.name].role} already; remove one section")
                kind = sensor_kind(name)
                section = getattr(entry.section, name)
                config = kind.build(section, place._replace(number=n))
            found[entry.name] = RealSensor(name, config, kind.needs(config))
    return found


def _real_sources(model: Model, entries: list[SensorEntry], real: Mapping[str, RealSensor]) -> frozenset[str]:
    """The sources that a real sensor sees. Their true states are unknown, so no emulated one may see them."""
    if not real:
        return frozenset()
    names = set()
    for source in model.sources:
        is_watching = source.sight.any(axis=1)
        watchers = [entries[n] for n in np.flatnonzero(is_watching)]
        roles = [real[entry.name].role for entry in watchers if entry.name in real]
        if not roles:
            continue
        names.add(source.name)
        role = roles[0]
        for entry in watchers:
            if entry.name not in real:
                problem = f"a {role} sees '{source.name}', so it is real and no emulated sensor can see it"
                raise Invalid(f"{problem}; give this sensor a {role} too", "sensors", entry.position)
    return frozenset(names)


def _replayed(
    file: ScenarioFile,
    model: Model,
    groups: list[SourceGroup],
    real: Mapping[str, RealSensor],
    context: Context,
) -> tuple[Ints, ...]:
    if not file.replay or not file.replay.tracks:
        return ()
    for sensor in real.values():
        problem = f"{sensor.role}s show what is really there, so tracks cannot be replayed"
        raise Invalid(f"{problem}; remove one or the other", "replay")
    motions = [group.section.motion for group in groups for _ in group.names]
    grids = [motion.grid if motion else None for motion in motions]
    return tuple(build_replay(file.replay, file.floor, model.sources, grids, context))
