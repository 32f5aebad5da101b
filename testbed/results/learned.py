"""`learned.yaml`: a scenario whose world is the model that a run has learned."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_scheduler.model import Model
from testbed.formats.words import fold
from testbed.scenario.file_copies import gather_files
from testbed.scenario.model.assumptions import assumed_data
from testbed.scenario.sensors import KINDS
from testbed.scenario.spec import RunSpec
from testbed.scenario.text.document import dump, lookup

LEARNED = "learned.yaml"
_HEADER = "# The world as the scheduler took it to be when it last learned. All sensors are emulated here.\n"
_MOST_STATES_IN_LINE = 24
_AS_STATED = 0.01
"""A sight this close to 1 is left as it was written."""


def _without(mapping: Any, *keys: str) -> dict[str, Any]:
    return {key: value for key, value in (mapping or {}).items() if fold(key) not in keys}


def _short(number: float) -> float:
    return float(f"{number:.4g}")


def _source(entry: dict[str, Any], model: Model, chains: dict[str, Any], files: dict[str, bytes]) -> Any:
    name = str(lookup(entry, "name"))
    if name not in chains:
        return entry
    states = next(source.states for source in model.sources if source.group == name)
    matrix: Any = [[_short(chance) for chance in row] for row in chains[name]]
    if len(states) > _MOST_STATES_IN_LINE:
        path = f"files/learned-motion-{len(files) + 1}.csv"
        files[path] = "".join(",".join(map(str, row)) + "\n" for row in matrix).encode()
        matrix = path
    if grid := lookup(lookup(entry, "motion"), "grid"):
        return _without(entry, "motion") | {"motion": {"grid": grid, "matrix": matrix}}
    return _without(entry, "motion", "states") | {"states": list(states), "motion": {"matrix": matrix}}


def _link(own: Any, delivery: float, burst: list[float] | None) -> dict[str, Any]:
    """The sensor's `own` link with its delays, and with the learned losses in place of all others."""
    link: dict[str, Any] = {"loss": round(1 - delivery, 4), "burst": None}
    if burst:
        enter, leave, if_good, if_bad = map(_short, burst)
        losses = {"bad_loss": round(1 - if_bad, 3), "good_loss": round(1 - if_good, 3)}
        link = {"loss": 0, "burst": {"enter": enter, "leave": leave, **losses}}
    for leg in ("request", "reply"):
        if kept := _without(lookup(own, leg), "loss", "burst"):
            link[leg] = kept
    return link


def _sees(model: Model, n: int, level: float) -> dict[str, Any]:
    by_group: dict[str, dict[str, Any]] = {}
    for source in model.sources:
        row = source.sight[n]
        chances = {source.states[s]: _short(min(row[s] * level, 1)) for s in np.flatnonzero(row).tolist()}
        by_group.setdefault(source.group, {})[source.name] = chances
    sees: dict[str, Any] = {}
    for group, members in by_group.items():
        first, *others = members.values()
        sees |= {group: first} if all(other == first for other in others) else members
    return {name: chances for name, chances in sees.items() if chances}


def _sensors(spec: RunSpec, entries: list[dict[str, Any]], found: dict[str, Any]) -> Iterator[Any]:
    by_name = {str(lookup(entry, "name")): entry for entry in entries}
    for n, name in enumerate(spec.sensors):
        entry = _without(by_name[spec.world.sensor_groups[n]], *KINDS)
        level = found["sight"][n]
        if name not in by_name or abs(level - 1) > _AS_STATED:
            sees = _sees(spec.setup.model, n, level if abs(level - 1) > _AS_STATED else 1.0)
            entry = {"name": name, "sees": sees} | _without(entry, "name", "sees", "tile", "p", "count")
        is_recorded = any(leg.recording for leg in spec.setup.links[n].legs)
        if "links" in found["learn"] and not is_recorded:
            link = _link(lookup(entry, "link"), found["delivery"][n], found["burst"][n])
            entry = _without(entry, "link") | {"link": {key: v for key, v in link.items() if v is not None}}
        yield entry


def learned_files(spec: RunSpec, found: dict[str, Any]) -> dict[str, bytes]:
    """The scenario, and the files that it names. `found` is the scheduler's findings in full."""
    model = spec.setup.model
    settings = spec.setup.settings
    told = assumed_data(spec.document, spec.model)
    data = _without(told, "sources", "sensors", "link", "scheduler", "run", "events", "replay", "fitted")
    data["sources"] = lookup(told, "sources")
    data["sensors"] = list(_sensors(spec, lookup(told, "sensors"), found))
    data["link"] = lookup(told, "link") or {}
    if "links" in found["learn"]:
        data["link"] = _without(_link(data["link"], 1.0, None), "loss", "burst")
    # The groups of tiles are gone, so these two go by the actions' own names.
    data["scheduler"] = _without(lookup(told, "scheduler"), "learn", "assumes", "order", "distribution")
    if settings.order:
        data["scheduler"]["order"] = [model.actions[a].name for a in settings.order]
    if settings.distribution != "uniform":
        shares = settings.distribution
        data["scheduler"]["distribution"] = shares if isinstance(shares, str) else list(shares)
    run = _without(lookup(told, "run"), "clock")
    data["run"] = run if spec.setup.slots else _without(run, "slots", "warmup")
    copies = gather_files(data, spec.context, prefix="learned-")
    matrices: dict[str, bytes] = {}
    data["sources"] = [_source(entry, model, found["chains"], matrices) for entry in data["sources"]]
    return matrices | copies | {LEARNED: (_HEADER + dump(data)).encode()}
