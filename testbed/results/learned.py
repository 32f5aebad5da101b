"""`learned.yaml`: a scenario whose world is the model that a run has learned."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from aoi_nodes.links.faults import LinkSpec
from aoi_scheduler.model import Model
from testbed.formats.words import fold
from testbed.scenario.file_copies import gather_files
from testbed.scenario.model.assumptions import assumed_data
from testbed.scenario.sensors import KINDS
from testbed.scenario.spec import RunSpec
from testbed.scenario.text.document import dump, lookup
from testbed.scenario.text.overrides import assign

LEARNED = "learned.yaml"
_HEADER = "# The world as the scheduler took it to be when it last learned. All sensors are emulated here.\n"
_MOST_STATES_IN_LINE = 24
_LEAST_TAU = 0.5
_AS_STATED = 0.01
"""A detection scale this close to 1 leaves the detection probabilities as they were written."""


def _without(mapping: Any, *keys: str) -> dict[str, Any]:
    if not mapping:
        return {}
    return {key: value for key, value in mapping.items() if fold(key) not in keys}


def _short(number: float) -> float:
    return float(f"{number:.4g}")


def _matrix_file(matrix: list[list[float]]) -> bytes:
    lines = [",".join(map(str, row)) + "\n" for row in matrix]
    return "".join(lines).encode()


def _source(entry: dict[str, Any], model: Model, chains: dict[str, Any], files: dict[str, bytes]) -> Any:
    """Give a source's entry its learned chain, if it has one. A large chain is added to `files`."""
    name = str(lookup(entry, "name"))
    if name not in chains:
        return entry
    states = next(source.states for source in model.sources if source.group == name)
    matrix: Any = [list(map(_short, row)) for row in chains[name]]
    if len(states) > _MOST_STATES_IN_LINE:
        path = f"files/learned-motion-{len(files) + 1}.csv"
        files[path] = _matrix_file(matrix)
        matrix = path
    grid = lookup(lookup(entry, "motion"), "grid")
    if grid:
        learned = _without(entry, "motion")
        learned["motion"] = {"grid": grid, "matrix": matrix}
    else:
        learned = _without(entry, "motion", "states")
        learned["states"] = list(states)
        learned["motion"] = {"matrix": matrix}
    return learned


def _delays(link: Any) -> dict[str, Any]:
    """Keep what a link's section says about its two legs, apart from their losses."""
    legs = {}
    for leg in ("request", "reply"):
        kept = _without(lookup(link, leg), "loss", "burst")
        if kept:
            legs[leg] = kept
    return legs


def _losses(delivery: float, burst: list[float] | None) -> dict[str, Any]:
    """Write a link's learned losses as keys of its section."""
    if not burst:
        return {"loss": round(1 - delivery, 4)}
    enter, leave, if_good, if_bad = map(_short, burst)
    chain = {
        "enter": enter,
        "leave": leave,
        "bad_loss": round(1 - if_bad, 3),
        "good_loss": round(1 - if_good, 3),
    }
    return {"loss": 0, "burst": chain}


def _sees(model: Model, mode: int, detection_scale: float) -> dict[str, Any]:
    """Write the scaled detection probabilities of a mode, by group where its members have the same."""
    by_group: dict[str, dict[str, Any]] = {}
    for source in model.sources:
        row = source.detection[mode]
        probabilities = {}
        for s in np.flatnonzero(row).tolist():
            scaled = min(row[s] * detection_scale, 1)
            probabilities[source.states[s]] = _short(scaled)
        members = by_group.setdefault(source.group, {})
        members[source.name] = probabilities
    sees: dict[str, Any] = {}
    for group, members in by_group.items():
        first, *others = members.values()
        if all(other == first for other in others):
            sees[group] = first
        else:
            sees |= members
    return {name: probabilities for name, probabilities in sees.items() if probabilities}


def _spelt_out(entry: dict[str, Any], model: Model, n: int, detection_scale: float) -> dict[str, Any]:
    """Write the entry of sensor n alone, with a `sees` for it and for each of its modes."""
    first = int(model.first_mode[n])
    single = {"name": model.sensors[n].name, "sees": _sees(model, first, detection_scale)}
    single |= _without(entry, "name", "sees", "tile", "p", "count", "modes")
    written = lookup(entry, "modes") or {}
    modes = {}
    for position, (name, section) in enumerate(zip(model.sensors[n].modes, written.values(), strict=True)):
        sees = _sees(model, first + position, detection_scale)
        modes[name] = {"sees": sees} | _without(section, "sees", "p")
    if modes:
        single["modes"] = modes
    return single


def _sensors(spec: RunSpec, entries: list[dict[str, Any]], estimates: dict[str, Any]) -> Iterator[Any]:
    """Yield an entry for each single sensor, with what was learned about it."""
    by_name = {str(lookup(entry, "name")): entry for entry in entries}
    for n, name in enumerate(spec.sensors):
        group = spec.world.sensor_groups[n]
        entry = _without(deepcopy(by_name[group]), *KINDS)
        detection_scale = estimates["sight"][n]
        is_scaled = abs(detection_scale - 1) > _AS_STATED
        if is_scaled or name not in by_name:
            entry = _spelt_out(entry, spec.setup.model, n, detection_scale if is_scaled else 1.0)
        is_recorded = any(leg.recording for leg in spec.setup.links[n].legs)
        if "links" in estimates["learn"] and not is_recorded:
            losses = _losses(estimates["delivery"][n], estimates["burst"][n])
            delays = _delays(lookup(entry, "link"))
            entry = _without(entry, "link")
            entry["link"] = losses | delays
        if "delay" in estimates["learn"]:
            _add_delays(entry, spec.setup.links[n], estimates["round_trip"][n], estimates["processing"][n])
        yield entry


def _add_delays(entry: dict[str, Any], stated: LinkSpec, round_trip: float | None, tau: float | None) -> None:
    """Write the delays that were measured where none was stated. A stated law says more than a mean."""
    if round_trip and round_trip >= 1 and not stated.round_trip:
        assign(entry, ["link", "reply", "delay"], _short(round_trip), LEARNED)
    has_work = any(lookup(entry, key) for key in ("work", "modes"))
    if tau and tau >= _LEAST_TAU and not stated.tau.longest and not has_work:
        assign(entry, ["tau"], round(tau), LEARNED)


def _scheduler(spec: RunSpec, section: Any) -> dict[str, Any]:
    """Rewrite the scheduler's section for a world that it knows, and so need not learn."""
    settings = spec.setup.settings
    actions = spec.setup.model.actions
    # The groups of tiles are gone, so the order and the distribution go by the actions' own names.
    scheduler = _without(section, "learn", "assumes", "order", "distribution")
    if settings.order:
        scheduler["order"] = [actions[a].name for a in settings.order]
    shares = settings.distribution
    if shares != "uniform":
        scheduler["distribution"] = shares if isinstance(shares, str) else list(shares)
    return scheduler


def learned_files(spec: RunSpec, estimates: dict[str, Any]) -> dict[str, bytes]:
    """Write the scenario and the files that it names, from the scheduler's `estimates` in full."""
    told = assumed_data(spec.document, spec.model)
    data = _without(told, "sources", "sensors", "link", "scheduler", "run", "events", "replay", "fitted")
    data["sources"] = lookup(told, "sources")
    data["sensors"] = list(_sensors(spec, lookup(told, "sensors"), estimates))
    link = lookup(told, "link") or {}
    data["link"] = _delays(link) if "links" in estimates["learn"] else link
    data["scheduler"] = _scheduler(spec, lookup(told, "scheduler"))
    run = _without(lookup(told, "run"), "clock")
    data["run"] = run if spec.setup.slots else _without(run, "slots", "warmup")
    copies = gather_files(data, spec.context, prefix="learned-")
    model = spec.setup.model
    chains = estimates["chains"]
    matrices: dict[str, bytes] = {}
    data["sources"] = [_source(entry, model, chains, matrices) for entry in data["sources"]]
    text = _HEADER + dump(data)
    return matrices | copies | {LEARNED: text.encode()}
