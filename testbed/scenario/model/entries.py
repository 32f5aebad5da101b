"""Expands the entries of `sources` and `sensors`, each of which may stand for many."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
from testbed.scenario.values.fields import Context, read_name, under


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
    mode: str = ""  # if `sees` is that of one of its modes

    @property
    def place(self) -> tuple[str | int, ...]:
        """The keys under which its `sees` is written."""
        mode = (self.section.modes or {}).get(self.mode)
        within = ("modes", self.mode) if mode and mode.sees is not None else ()
        return "sensors", self.position, *within


class _Made(NamedTuple):
    """One of the sensors that an entry makes."""

    name: str
    sees: dict[str, Any]


def kinds_of(section: SensorSection) -> list[str]:
    """The kinds of real sensor whose sections an entry has. An emulated sensor has none."""
    return [name for name in KINDS if getattr(section, name) is not None]


def check_size(numbers: int, *where: str | int) -> None:
    """Refuse a model whose tables would hold too many numbers."""
    if numbers > limits.MODEL_NUMBERS:
        problem = f"the motion and detection tables would hold over {limits.MODEL_NUMBERS:,} numbers"
        raise Invalid(f"{problem}; use fewer states or sensors, or count for like sources", *where)


def expand_sources(file: ScenarioFile, context: Context) -> list[SourceGroup]:
    """Read each entry of `sources` into the group of sources that it makes."""
    groups: list[SourceGroup] = []
    count = sum(section.count or 1 for section in file.sources)
    if count > limits.SOURCES:
        raise Invalid(
            f"there are {count:,} sources, and the limit is {limits.SOURCES:,}; use fewer", "sources"
        )
    for g, section in enumerate(file.sources):
        if not 0 < section.weight < 1e12:
            raise Invalid("a weight must be above 0 and below 1e12; change it", "sources", g, "weight")
        with under("sources", g):
            states, motion = read_motion(section, context)
        names = _numbered(section.name, section.count) if section.count else [section.name]
        numbers = {state: s for s, state in enumerate(states)}
        groups.append(SourceGroup(section, names, states, motion, numbers))
        check_size(sum(group.motion.size for group in groups), "sources", g)
    return groups


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}-{number}" for number in range(1, count + 1)]


def expand_sensors(file: ScenarioFile, groups: list[SourceGroup]) -> list[SensorEntry]:
    """Read the entries of `sensors` into single sensors."""
    sensors: list[SensorEntry] = []
    sources = sum(len(group.names) for group in groups)
    actions = 0
    for n, section in enumerate(file.sensors):
        with under("sensors", n):
            made = list(_expand(section, groups))
        sensors += [SensorEntry(name, n, section, sees) for name, sees in made]
        actions += len(made) * len(section.modes or [""]) * count_actions(section.capacity, sources)
        if len(sensors) > limits.SENSORS:
            raise Invalid(
                f"there are more than {limits.SENSORS:,} sensors; use fewer or larger tiles", "sensors", n
            )
        if actions > limits.ACTIONS:
            problem = f"capacities and modes make more than {limits.ACTIONS:,} virtual sensors"
            raise Invalid(
                f"{problem}; use fewer sources, or a capacity nearer 1 or their number", "sensors", n
            )
    return sensors


def expand_modes(sensors: list[SensorEntry], groups: list[SourceGroup]) -> list[SensorEntry]:
    """Give an entry for each mode of each sensor, with that mode's `sees`. A sensor without modes has one."""
    sees: dict[tuple[int, str], dict[str, dict[str, Any]]] = {}  # by position and mode, and then by sensor
    modes = []
    for sensor in sensors:
        if not sensor.section.modes:
            modes.append(sensor)
        for name, mode in (sensor.section.modes or {}).items():
            key = (sensor.position, name)
            if key not in sees:
                given = {"sees": mode.sees, "p": mode.p}
                own = {field: value for field, value in given.items() if value is not None}
                with under("sensors", sensor.position, "modes", name):
                    sees[key] = dict(_expand(sensor.section.model_copy(update=own), groups))
            modes.append(replace(sensor, sees=sees[key][sensor.name], mode=name))
    return modes


def _expand(section: SensorSection, groups: list[SourceGroup]) -> Iterator[_Made]:
    if (section.sees is None) == (section.tile is None):
        raise Invalid("a sensor needs either 'sees', such as sees: {Z1: 0.8}, or 'tile'; give one of them")
    if section.tile is not None:
        yield from _tiled(section, section.tile, groups)
    elif section.p is not None:
        raise Invalid("'p' goes with 'tile'; here, put the probabilities in 'sees'", "p")
    elif section.count:
        yield from _counted(section, section.count, groups)
    else:
        yield _Made(section.name, section.sees or {})


def _tiled(section: SensorSection, side: int, groups: list[SourceGroup]) -> Iterator[_Made]:
    """Make a sensor for each block of the sources' grid that is `side` cells wide and high."""
    if section.count:
        raise Invalid("a tile makes many sensors already; remove the count, or use 'sees'", "count")
    for kind in kinds_of(section):
        raise Invalid(f"a {kind} is one sensor, and a tile makes many; use 'sees' here", kind)
    motions = [group.section.motion for group in groups]
    grids = {tuple(motion.grid) for motion in motions if motion and motion.grid}
    if len(grids) != 1:
        raise Invalid(
            "tiles need sources on one grid; give them all the same motion: {grid: [8, 8], ...}", "tile"
        )
    rows, columns = grids.pop()
    probability = 1.0 if section.p is None else section.p
    for top in range(0, rows, side):
        for left in range(0, columns, side):
            height = min(side, rows - top)
            width = min(side, columns - left)
            block = np.ndindex(height, width)
            cells = (cell_name(top + row, left + column) for row, column in block)
            name = f"{section.name}-{cell_name(top, left)}"
            yield _Made(name, dict.fromkeys(cells, probability))


def _counted(section: SensorSection, count: int, groups: list[SourceGroup]) -> Iterator[_Made]:
    """Make `count` sensors. Sensor i sees source i of each group of as many, and all of any other group."""
    for kind in kinds_of(section):
        raise Invalid(f"a {kind} is one sensor; list each by itself", "count")
    sees = section.sees or {}
    paired = {group.section.name: group.names for group in groups if group.section.count == count}
    shared = {key: value for key, value in sees.items() if key not in paired}
    paired_keys = [key for key in sees if key in paired]
    for i, name in enumerate(_numbered(section.name, count)):
        own = {paired[key][i]: sees[key] for key in paired_keys}
        yield _Made(name, own | shared)


def check_names(groups: list[SourceGroup], sensors: list[SensorEntry]) -> None:
    """Refuse a name that two nodes share, or that a source shares with a state."""
    taken = {SCHEDULER: "the scheduler", COORDINATOR: "the coordinator"}
    states: set[str] = set()
    for group in groups:
        if group.section.motion or group.section.states:
            states.update(group.states)

    def take(name: str, section: str, entry: int) -> None:
        owner = taken.get(name)
        if not owner and section == "sources" and name in states:
            owner = "a state"
        if owner:
            problem = f"the name '{name}' already belongs to {owner}"
            raise Invalid(f"{problem}; choose another", section, entry, "name")
        taken[name] = f"a {section.removesuffix('s')}"

    for g, group in enumerate(groups):
        for name in {group.section.name, *group.names}:
            take(name, "sources", g)
    for sensor in sensors:
        take(sensor.name, "sensors", sensor.position)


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
    with under("start"):
        return [state_number(read_name(name), group.number) for name in names]


def read_marker_ids(given: Any, count: int | None, context: Context) -> list[list[int]]:
    """The ids of each source that an entry of `sources` makes."""
    if given is None:
        return [[]] * (count or 1)
    entries = given if count and count > 1 else [given]
    if not isinstance(entries, list) or len(entries) != (count or 1):
        raise Invalid(f"there are {count} sources; give a list with an id, or a list of ids, for each")
    return [_marker_ids(entry, context) for entry in entries]


def _marker_ids(entry: Any, context: Context) -> list[int]:
    numbers = np.array(entry, dtype=object).ravel().tolist()
    return [quantities.whole(number, context.params, 0, 10**6) for number in numbers]
