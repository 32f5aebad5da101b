"""Expands the `sources` and `sensors` sections into the scheduler's model."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from nodes.camera.part import CameraPart
from nodes.link import LinkSpec
from nodes.messages import COORDINATOR, SCHEDULER
from scheduler.chains import Floats, Ints, recurrent_classes
from scheduler.model import Model, Sensor, Source, count_actions
from testbed.scenario import limits, quantities
from testbed.scenario.cameras import build_camera, read_marker_ids, real_sources
from testbed.scenario.fields import Context, at, read_name
from testbed.scenario.motion import cell_name, read_motion, state_number
from testbed.scenario.replay import build_replay
from testbed.scenario.schema import ScenarioFile, SensorSection, SourceSection
from testbed.scenario.words import Invalid, suggestion


@dataclass(frozen=True)
class Group:
    """The sources that one entry of `sources` makes."""

    section: SourceSection
    names: list[str]
    states: tuple[str, ...]
    motion: Floats
    number: dict[str, int]  # of each state


@dataclass(frozen=True)
class Post:
    """One sensor, and the entry of `sensors` that made it."""

    name: str
    entry: int
    section: SensorSection
    sees: dict[str, Any]


@dataclass(frozen=True)
class World:
    model: Model
    links: tuple[LinkSpec, ...]
    groups: list[Group]
    posts: list[Post]
    cameras: dict[str, CameraPart]
    real: frozenset[str]  # the sources that have no node
    replayed: list[Ints]  # each source's state in each slot, or nothing

    def sensors_called(self, name: str) -> tuple[int, ...]:
        """The sensor with this name, or all those that a `tile` entry with this name made."""
        found = tuple(n for n, post in enumerate(self.posts) if name in (post.name, post.section.name))
        if not found:
            raise Invalid(
                f"there is no sensor '{name}'; {suggestion(name, (post.name for post in self.posts))}"
            )
        return found


def build_world(file: ScenarioFile, context: Context) -> World:
    groups = _groups(file, context)
    posts = _posts(file, groups)
    _check_names(groups, posts)
    default = LinkSpec(tau=file.scheduler.tau).patched(file.link.patch())
    by_entry = [default.patched(s.link.patch() | {"": {"tau": s.tau or default.tau}}) for s in file.sensors]
    links = tuple(by_entry[post.entry] for post in posts)
    sensors = tuple(
        Sensor(p.name, link.success, p.section.capacity) for p, link in zip(posts, links, strict=True)
    )
    sights = _sights(groups, posts, context)
    sources: list[Source] = []
    for g, group in enumerate(groups):
        section = group.section
        starts = at("sources", at, g, _starts, group)
        for name, start in zip(group.names, starts, strict=True):
            sources.append(
                Source(name, group.states, group.motion, sights[name], start, section.age, section.weight)
            )
    model = Model(tuple(sources), sensors)
    _check_seen(model, groups)
    cameras = _cameras(model, groups, posts, context)
    real, replayed = real_sources(model, cameras, [post.entry for post in posts]), []
    if file.replay and file.replay.tracks:
        if cameras:
            raise Invalid(
                "cameras show what is really there, so tracks cannot be replayed; remove one or the other",
                "replay",
            )
        grids = [
            group.section.motion.grid if group.section.motion else None
            for group in groups
            for _ in group.names
        ]
        replayed = build_replay(file.replay, file.floor, model.sources, grids, context)
    return World(
        model, links, groups, posts, {posts[n].name: part for n, part in cameras.items()}, real, replayed
    )


def _cameras(model: Model, groups: list[Group], posts: list[Post], context: Context) -> dict[int, CameraPart]:
    ids: list[list[int]] = []
    for g, group in enumerate(groups):
        ids += at(
            "sources",
            at,
            g,
            at,
            "marker_ids",
            read_marker_ids,
            group.section.marker_ids,
            group.section.count,
            context,
        )
        if twice := [number for number, count in Counter(chain.from_iterable(ids)).items() if count > 1]:
            raise Invalid(
                f"the marker {twice[0]} is given twice; give each source its own", "sources", g, "marker_ids"
            )
    return {
        n: at(
            "sensors",
            at,
            post.entry,
            at,
            "camera",
            build_camera,
            post.section.camera,
            n,
            model,
            ids,
            context.slot,
        )
        for n, post in enumerate(posts)
        if post.section.camera
    }


def _check_size(numbers: int, *where: str | int) -> None:
    if numbers > limits.MODEL_NUMBERS:
        problem = f"the motion and sight tables would hold over {limits.MODEL_NUMBERS:,} numbers"
        raise Invalid(f"{problem}; use fewer states or sensors, or count for like sources", *where)


def _groups(file: ScenarioFile, context: Context) -> list[Group]:
    groups: list[Group] = []
    if (count := sum(section.count or 1 for section in file.sources)) > limits.SOURCES:
        raise Invalid(
            f"there are {count:,} sources, and the limit is {limits.SOURCES:,}; use fewer", "sources"
        )
    for g, section in enumerate(file.sources):
        if not 0 < section.weight < 1e12:
            raise Invalid("a weight must be above 0 and below 1e12; change it", "sources", g, "weight")
        states, motion = at("sources", at, g, read_motion, section, context)
        names = [f"{section.name}-{i + 1}" for i in range(section.count or 0)] or [section.name]
        groups.append(Group(section, names, states, motion, {state: s for s, state in enumerate(states)}))
        _check_size(sum(group.motion.size for group in groups), "sources", g)
    return groups


def _posts(file: ScenarioFile, groups: list[Group]) -> list[Post]:
    posts: list[Post] = []
    sources, actions = sum(len(group.names) for group in groups), 0
    for n, section in enumerate(file.sensors):
        made = at("sensors", at, n, lambda s: list(_expand(s, groups)), section)
        posts += [Post(name, n, section, sees) for name, sees in made]
        actions += len(made) * count_actions(section.capacity, sources)
        if len(posts) > limits.SENSORS:
            raise Invalid(
                f"there are more than {limits.SENSORS:,} sensors; use fewer or larger tiles", "sensors", n
            )
        if actions > limits.ACTIONS:
            problem = f"capacities make more than {limits.ACTIONS:,} virtual sensors"
            raise Invalid(
                f"{problem}; use fewer sources, or a capacity nearer 1 or their number", "sensors", n
            )
    return posts


def _expand(section: SensorSection, groups: list[Group]) -> Iterator[tuple[str, dict[str, Any]]]:
    if (section.sees is None) == (section.tile is None):
        raise Invalid("a sensor needs either 'sees', such as sees: {Z1: 0.8}, or 'tile'; give one of them")
    if section.tile is None:
        if section.p is not None:
            raise Invalid("'p' goes with 'tile'; here, put the probabilities in 'sees'", "p")
        yield section.name, section.sees or {}
        return
    if section.camera:
        raise Invalid("a camera is one sensor, and a tile makes many; use 'sees' here", "camera")
    grids = {tuple(g.section.motion.grid) for g in groups if g.section.motion and g.section.motion.grid}
    if len(grids) != 1:
        raise Invalid(
            "tiles need sources on one grid; give them all the same motion: {grid: [8, 8], ...}", "tile"
        )
    (rows, columns), side = grids.pop(), section.tile
    for top in range(0, rows, side):
        for left in range(0, columns, side):
            block = np.ndindex(min(side, rows - top), min(side, columns - left))
            cells = (cell_name(top + row, left + column) for row, column in block)
            yield (
                f"{section.name}-{cell_name(top, left)}",
                dict.fromkeys(cells, 1.0 if section.p is None else section.p),
            )


def _check_names(groups: list[Group], posts: list[Post]) -> None:
    taken = {SCHEDULER: "the scheduler", COORDINATOR: "the coordinator"}
    states = {
        state for group in groups if group.section.motion or group.section.states for state in group.states
    }
    nodes = [
        ("sources", g, name) for g, group in enumerate(groups) for name in {group.section.name, *group.names}
    ]
    for section, entry, name in nodes + [("sensors", post.entry, post.name) for post in posts]:
        owner = taken.get(name) or ("a state" if section == "sources" and name in states else None)
        if owner:
            raise Invalid(
                f"the name '{name}' already belongs to {owner}; choose another", section, entry, "name"
            )
        taken[name] = f"a {section[:-1]}"


def _sights(groups: list[Group], posts: list[Post], context: Context) -> dict[str, Floats]:
    """Each source's (N, S) table. A source's own entry beats its group's, which beats one for a state."""
    singled_out = {key for post in posts for key in post.sees}
    owners = {name: group for group in groups for name in (group.section.name, *group.names)}
    tables: dict[str, Floats] = {}
    numbers = 0
    for name, group in owners.items():
        if name == group.section.name or name in singled_out:
            _check_size(numbers := numbers + group.motion.size + len(posts) * len(group.states), "sensors")
            tables[name] = np.zeros((len(posts), len(group.states)))
    with_state: dict[str, list[str]] = {}
    for name in tables:
        for state in owners[name].states:
            with_state.setdefault(state, []).append(name)

    def fill(n: int, key: str, value: Any) -> None:
        if key not in owners:
            if key not in with_state:
                raise Invalid(
                    f"there is no state or source '{key}'; {suggestion(key, [*with_state, *owners])}"
                )
            chance = quantities.probability(value, context.params)
            for name in with_state[key]:
                tables[name][n, owners[name].number[key]] = chance
            return
        for name in (name for name in tables if key in (name, owners[name].section.name)):
            if not isinstance(value, dict):
                tables[name][n] = quantities.probability(value, context.params)
                continue
            for state, chance in value.items():
                s = at(state, state_number, state, owners[name].number)
                tables[name][n, s] = at(state, quantities.probability, chance, context.params)

    for n, post in enumerate(posts):
        for key in sorted(
            post.sees, key=lambda key: (key in owners) + (key in owners and key in owners[key].names)
        ):
            at("sensors", at, post.entry, at, "sees", at, key, fill, n, key, post.sees[key])
    return {name: tables.get(name, tables[group.section.name]) for group in groups for name in group.names}


def _starts(group: Group) -> list[int | None]:
    given, count = group.section.start, len(group.names)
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


def _check_seen(model: Model, groups: list[Group]) -> None:
    entries = [g for g, group in enumerate(groups) for _ in group.names]
    checked = set()
    for k, source in enumerate(model.sources):
        if (key := (id(source.sight), source.start)) in checked:
            continue
        checked.add(key)
        classes, lasting = recurrent_classes(source.motion), model.stationary[k] > 0
        if hidden := set(classes[lasting]) - set(classes[source.sight.any(axis=0)]):
            state = source.states[int(np.flatnonzero(classes == min(hidden))[0])]
            once = f" once it reaches '{state}'" if source.sight.any() else ""
            problem = f"no sensor can ever see '{source.name}'{once}, so its age would grow for ever"
            raise Invalid(
                f"{problem}; add it or one of its states to a sensor's 'sees'", "sources", entries[k]
            )
