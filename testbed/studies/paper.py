"""The table and figures of Kalør and Popovski's paper, from the bundled scenarios."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aoi_nodes.errors import RunError
from aoi_nodes.protocol.messages import NO_STATE
from aoi_scheduler.arrays import Flags
from aoi_scheduler.controller import Controller
from aoi_scheduler.planner import prepare
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.wiring import direct_wiring
from testbed.engines.runner import run
from testbed.formats.files import to_csv, write_whole
from testbed.results.closed_form import random_aoi
from testbed.results.ledger import States
from testbed.scenario.scenario import load, spec_of
from testbed.studies.points import Row
from testbed.studies.policy_map import policy_map
from testbed.studies.sweeps import conduct
from testbed.studies.workers import aside
from testbed.views import paper as views
from testbed.views.maps import draw_policy_maps

_TOYS = ("toy-a", "toy-b", "toy-c")
_DETECTION_PROBABILITIES = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
_GAMMAS = [0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0]
_SCHEDULES = {"myopic": "C1 C4 C4 C4 C1 C1", "optimal": "C1 C4 C4 C1 C1 C1"}
_SIDE = 8
"""The large factory's floor has so many rows, and as many columns."""


def _table() -> list[Row]:
    rows = []
    for name, order in _SCHEDULES.items():
        changes = {"scheduler.order": order.split()}
        scenario = load("motivating-example", changes, policy="round-robin", slots=6)
        result = run(scenario, progress=quietly)
        zones = scenario.model.sources[0].states
        for slot, ages in enumerate(result.ages.tolist()):
            sensor = scenario.sensors[result.sensor[slot]]
            row = {"schedule": name, "slot": slot, "sensor": sensor}
            for source, state, age in zip(scenario.sources, result.states[slot], ages, strict=True):
                row[f"state:{source}"] = zones[state]
                row[f"age:{source}"] = age
            row["total_age"] = sum(ages)
            rows.append(row)
    return rows


def _telling_sighting(seen: Flags, states: States) -> int:
    """Find the first slot with a sighting away from the walls that a miss follows."""
    is_before_miss = seen[:-1] & ~seen[1:]
    for slot in np.flatnonzero(is_before_miss):
        row, column = divmod(states[slot], _SIDE)
        if 1 < row < _SIDE - 2 and 1 < column < _SIDE - 2:
            return int(slot)
    raise RunError("the large factory's vehicle was never seen away from the walls")


def _cells(slot: int, belief: list[float], state: int, is_polled: Flags) -> list[Row]:
    """Give a row for each cell of the floor in one slot. The vehicle is in `state`."""
    rows = []
    for s, probability in enumerate(belief):
        row, column = divmod(s, _SIDE)
        cell = {"slot": slot, "row": row, "column": column, "belief": probability}
        cell["vehicle"] = int(s == state)
        cell["polled"] = int(is_polled[s])
        rows.append(cell)
    return rows


def _belief() -> list[Row]:
    """One vehicle's belief at the start, and around a sighting away from the walls that a miss follows."""
    scenario = load("large-factory", K=1, slots=2000)
    result = run(scenario, engine="batch", progress=quietly)
    model = scenario.model
    seen = result.ages[1:, 0] == 1
    states = result.states[:, 0]
    sighting = _telling_sighting(seen, states)
    setup = spec_of(scenario).setup
    plan = prepare(setup.model, setup.settings)
    controller = Controller(plan, 0, direct_wiring(setup.model), setup.first_ages)
    rows = []
    for slot in range(sighting + 3):
        controller.take_events(slot)
        sensor = int(result.sensor[slot])
        if slot == 0 or slot >= sighting:
            belief = controller.knowledge().beliefs[0].tolist()
            is_polled = model.sources[0].sight[sensor] > 0
            rows += _cells(slot, belief, states[slot], is_polled)
        (update,) = controller.poll([sensor])
        held = [0] if seen[slot] else []
        controller.give_receipt(update, slot, held)
        controller.give_result(update, slot, held, [NO_STATE] * len(held))
    return rows


def _save(folder: Path, name: str, rows: list[Row]) -> list[Path]:
    """Write the rows as CSV, and give the paths for their figure."""
    write_whole(folder / f"{name}.csv", to_csv(rows))
    return [folder / f"{name}.png", folder / f"{name}.pdf"]


def _make_examples(folder: Path) -> None:
    """Make the table and the figures that need no sweep."""
    rows = _table()
    views.draw_table(rows, _save(folder, "table-1", rows))
    rows = _belief()
    views.draw_belief(rows, _save(folder, "belief", rows))
    for toy in _TOYS:
        maps = {}
        rows = []
        for p in (0.9, 0.6, 0.55):
            drawn = policy_map(load(toy, p=p))
            maps[f"p = {p}"] = drawn
            rows += [{"p": p, **row} for row in drawn.rows()]
        draw_policy_maps(maps, *_save(folder, toy, rows))


def reproduce(
    folder: Path, quick: bool, workers: int | None, cluster: str | None, progress: Progress
) -> list[Path]:
    """Make all the figures, and give the files written. The sweeps lie in `sweeps/`, and can resume."""
    with aside(_make_examples, folder) as examples:  # The first sweep leaves a core idle while it compiles.
        _make_studies(folder, quick, workers, cluster, progress)
        progress("the table, the belief and the policy maps", 0.0)
        examples.result()
    names = ("table-1", "belief", *_TOYS, "small-factory", "large-factory", "delay")
    files = []
    for name in names:
        files += [folder / f"{name}.{kind}" for kind in ("csv", "png", "pdf")]
    return files


def _with_closed_form(scenario: str, varied: Iterable[str], point: Row) -> Row:
    """Keep what the figures need of a sweep's point, and add the exact AoI of random polling there."""
    settings = {key: point[key] for key in varied}
    metrics = {key: point[key] for key in ("runs", "mean_aoi", "ci95")}
    spec = spec_of(load(scenario, settings))
    return settings | metrics | {"random_aoi": random_aoi(spec.setup)}


def _make_studies(
    folder: Path, quick: bool, workers: int | None, cluster: str | None, progress: Progress
) -> None:
    runs, slots = (3, 5000) if quick else (10, 100_000)
    save = partial(_save, folder)

    def study(name: str, scenario: str, *parts: Mapping[str, Any]) -> list[Row]:
        rows = []
        for number, vary in enumerate(parts, 1):
            label = f"{name}-{number}" if len(parts) > 1 else name
            place = folder / "sweeps" / (f"{label}-quick" if quick else label)

            def tell(doing: str, done: float, label: str = label) -> None:
                progress(f"{label}: {doing}", done)

            loaded = load(scenario, slots=slots)
            for point in conduct(loaded, vary, runs, place, workers, cluster, tell):
                if point["error"]:
                    raise RunError(f"a point of {place} failed: {point['error']}")
                rows.append(_with_closed_form(scenario, vary, point))
        return rows

    step = 2 if quick else 1
    small = {
        "alpha": [0.1, 0.4],
        "policy": ["random", "optimal", "myopic", "ml", "qmdp"],
        "p": _DETECTION_PROBABILITIES[::step],
    }
    rows = study("small-factory", "small-factory", small)
    views.draw_factory(rows, "p", save("small-factory", rows))

    fully_observed = {
        "alpha": [0.05, 0.2],
        "policy": ["random", "myopic"],
        "observe": ["full"],
        "gamma": _GAMMAS[::step],
    }
    partly_observed = fully_observed | {
        "policy": ["ml-myopic", "qmdp-myopic"],
        "observe": ["identity", "none"],
    }
    rows = study("large-factory", "large-factory", fully_observed, partly_observed)
    views.draw_factory(rows, "gamma", save("large-factory", rows))

    delay = {
        "policy": ["ml-myopic", "qmdp-myopic"],
        "K": [1, 2, 10],
        "tau": list(range(0, 51, 5 * step)),
    }
    rows = study("delay", "large-factory", delay)
    views.draw_delay(rows, save("delay", rows))
