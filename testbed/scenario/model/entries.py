"""Expands the entries of `sources` and `sensors`, each of which may stand for many."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_nodes.protocol.messages import COORDINATOR, SCHEDULER
from aoi_scheduler.arrays import Floats
from aoi_scheduler.chains import recurrent_classes
from aoi_scheduler.model import count_actions
from testbed.formats.words import Invalid
from testbed.scenario import limits
from testbed.scenario.model.motion import cell_name, read_motion, state_number
from testbed.scenario.schema import ScenarioFile, SensorSection, SourceSection
from testbed.scenario.sensors import KINDS
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, at, read_name, under


@dataclass(frozen=True)
class SourceGroup:
    """The sources that one entry of `sources` makes."""

    section: SourceSection
    names: list[str]
    states: tuple[str, ...]
    motion: Floats
    number: dict[str, int]  # of each state


@dataclass(frozen=True)
class SensorEntry:
    """One sensor, and the entry of `sensors` that made it."""

    name: str
    position: int  # of the entry
    section: SensorSection
    sees: dict[str, Any]


def kinds_of(section: SensorSection) -> list[str]:
    """The kinds of real sensor whose sections an entry has. An emulated sensor has none."""
    return [name for name in KINDS if getattr(section, name) is not None]


def check_size(numbers: int, *where: str | int) -> None:
    if numbers > limits.MODEL_NUMBERS:
        problem = f"the motion and sight tables would hold over {limits.MODEL_NUMBERS:,} numbers"
        raise Invalid(f"{problem}; use fewer states or sensors, or count for like sources", *where)


def expand_sources(file: ScenarioFile, context: Context) -> list[SourceGroup]:
    groups: list[SourceGroup] = []
    if (count := sum(section.count or 1 for section in file.sources)) > limits.SOURCES:
        raise Invalid(
            f"there are {count:,} sources, and the limit is {limits.SOURCES:,}; use fewer", "sources"
        )
    for g, section in enumerate(file.sources):
        if not 0 < section.weight < 1e12:
            raise Invalid("a weight must be above 0 and below 1e12; change it", "sources", g, "weight")
        with under("sources", g):
            states, motion = read_motion(section, context)
        names = [f"{section.name}-{i + 1}" for i in range(section.count or 0)] or [section.name]
        groups.append(
            SourceGroup(section, names, states, motion, {state: s for s, state in enumerate(states)})
        )
        check_size(sum(group.motion.size for group in groups), "sources", g)
    return groups


def expand_sensors(file: ScenarioFile, groups: list[SourceGroup]) -> list[SensorEntry]:
    sensors: list[SensorEntry] = []
    sources = sum(len(group.names) for group in groups)
    actions = 0
    for n, section in enumerate(file.sensors):
        with under("sensors", n):
            made = list(_expand(section, groups))
        sensors += [SensorEntry(name, n, section, sees) for name, sees in made]
        actions += len(made) * count_actions(section.capacity, sources)
        if len(sensors) > limits.SENSORS:
            raise Invalid(
                f"there are more than {limits.SENSORS:,} sensors; use fewer or larger tiles", "sensors", n
            )
        if actions > limits.ACTIONS:
            problem = f"capacities make more than {limits.ACTIONS:,} virtual sensors"
            raise Invalid(
                f"{problem}; use fewer sources, or a capacity nearer 1 or their number", "sensors", n
            )
    return sensors


def _expand(section: SensorSection, groups: list[SourceGroup]) -> Iterator[tuple[str, dict[str, Any]]]:
    if (section.sees is None) == (section.tile is None):
        raise Invalid("a sensor needs either 'sees', such as sees: {Z1: 0.8}, or 'tile'; give one of them")
    if section.tile is None:
        if section.p is not None:
            raise Invalid("'p' goes with 'tile'; here, put the probabilities in 'sees'", "p")
        yield from _counted(section, groups) if section.count else [(section.name, section.sees or {})]
        return
    if section.count:
        raise Invalid("a tile makes many sensors already; remove the count, or use 'sees'", "count")
    for kind in kinds_of(section):
        raise Invalid(f"a {kind} is one sensor, and a tile makes many; use 'sees' here", kind)
    grids = {tuple(g.section.motion.grid) for g in groups if g.section.motion and g.section.motion.grid}
    if len(grids) != 1:
        raise Invalid(
            "tiles need sources on one grid; give them all the same motion: {grid: [8, 8], ...}", "tile"
        )
    (rows, columns) = grids.pop()
    side = section.tile
    for top in range(0, rows, side):
        for left in range(0, columns, side):
            block = np.ndindex(min(side, rows - top), min(side, columns - left))
            cells = (cell_name(top + row, left + column) for row, column in block)
            yield (
                f"{section.name}-{cell_name(top, left)}",
                dict.fromkeys(cells, 1.0 if section.p is None else section.p),
            )


def _counted(section: SensorSection, groups: list[SourceGroup]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Sensor i sees source i of each group of as many that `sees` names, and all of any other group."""
    for kind in kinds_of(section):
        raise Invalid(f"a {kind} is one sensor; list each by itself", "count")
    sees = section.sees or {}
    count = section.count or 0
    paired = {group.section.name: group.names for group in groups if group.section.count == count}
    for i in range(count):
        own = {paired[key][i]: value for key, value in sees.items() if key in paired}
        yield (
            f"{section.name}-{i + 1}",
            own | {key: value for key, value in sees.items() if key not in paired},
        )


def check_names(groups: list[SourceGroup], sensors: list[SensorEntry]) -> None:
    taken = {SCHEDULER: "the scheduler", COORDINATOR: "the coordinator"}
    states = {
        state for group in groups if group.section.motion or group.section.states for state in group.states
    }
    nodes = [
        ("sources", g, name) for g, group in enumerate(groups) for name in {group.section.name, *group.names}
    ]
    for section, entry, name in nodes + [("sensors", sensor.position, sensor.name) for sensor in sensors]:
        owner = taken.get(name) or ("a state" if section == "sources" and name in states else None)
        if owner:
            raise Invalid(
                f"the name '{name}' already belongs to {owner}; choose another", section, entry, "name"
            )
        taken[name] = f"a {section[:-1]}"


def starts(group: SourceGroup) -> list[int | None]:
    """Each source's state in slot 0, or None if it is drawn."""
    given = group.section.start
    count = len(group.names)
    if given is None:
        if recurrent_classes(group.motion).max() > 0:
            problem = (
                "the motion has parts that cannot reach each other, so the long run depends on the start"
            )
            raise Invalid(f"{problem}; give a start, or connect them", "motion")
        return [None] * count
    names = given if isinstance(given, list) else [given] * count
    if len(names) != count:
        raise Invalid(
            f"there are {count} sources but {len(names)} starts; give one, or one for each", "start"
        )
    return [at("start", state_number, at("start", read_name, name), group.number) for name in names]


def read_marker_ids(given: Any, count: int | None, context: Context) -> list[list[int]]:
    """The ids of each source that an entry of `sources` makes."""
    if given is None:
        return [[]] * (count or 1)
    entries = given if count and count > 1 else [given]
    if not isinstance(entries, list) or len(entries) != (count or 1):
        raise Invalid(f"there are {count} sources; give a list with an id, or a list of ids, for each")
    lists = (np.array(entry, dtype=object).ravel().tolist() for entry in entries)
    return [[quantities.whole(number, context.params, 0, 10**6) for number in ids] for ids in lists]
