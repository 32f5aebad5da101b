"""The table and figures of Kalør and Popovski's paper, from the bundled scenarios."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aoi_nodes.errors import RunError
from aoi_scheduler.controller import Controller
from aoi_scheduler.planner import prepare
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.wiring import direct_wiring
from testbed.engines.runner import run
from testbed.formats.files import to_csv, write_whole
from testbed.results.closed_form import random_aoi
from testbed.scenario.scenario import load, spec_of
from testbed.studies.policy_map import policy_map
from testbed.studies.sweeps import Row, conduct
from testbed.studies.workers import aside
from testbed.views import paper as views
from testbed.views.maps import draw_policy_maps

_TOYS = ("toy-a", "toy-b", "toy-c")
_SCHEDULES = {"myopic": "C1 C4 C4 C4 C1 C1", "optimal": "C1 C4 C4 C1 C1 C1"}


def _table() -> list[Row]:
    rows = []
    for name, order in _SCHEDULES.items():
        scenario = load(
            "motivating-example", {"scheduler.order": order.split()}, policy="round-robin", slots=6
        )
        result = run(scenario, progress=quietly)
        zones = scenario.model.sources[0].states
        for slot, ages in enumerate(result.ages.tolist()):
            row = {"schedule": name, "slot": slot, "sensor": scenario.sensors[result.sensor[slot]]}
            for source, state, age in zip(scenario.sources, result.states[slot], ages, strict=True):
                row |= {f"state:{source}": zones[state], f"age:{source}": age}
            rows.append(row | {"total_age": sum(ages)})
    return rows


def _belief() -> list[Row]:
    """One vehicle's belief at the start, and around a sighting away from the walls that a miss follows."""
    scenario = load("large-factory", K=1, slots=2000)
    result = run(scenario, engine="batch", progress=quietly)
    model = scenario.model
    seen = result.ages[1:, 0] == 1
    states = result.states[:, 0]
    found = next(
        t
        for t in np.flatnonzero(seen[:-1] & ~seen[1:]).tolist()
        if all(1 < i < 6 for i in divmod(states[t], 8))
    )
    setup = spec_of(scenario).setup
    controller = Controller(prepare(model, setup.settings), 0, direct_wiring(model), setup.first_ages)
    rows = []
    for slot in range(found + 3):
        controller.take_events(slot)
        sensor = int(result.sensor[slot])
        for s, chance in enumerate(
            controller.knowledge().beliefs[0].tolist() if slot == 0 or slot >= found else ()
        ):
            marks = {"vehicle": int(s == states[slot]), "polled": int(model.sources[0].sight[sensor, s] > 0)}
            rows.append({"slot": slot, "row": s // 8, "column": s % 8, "belief": chance, **marks})
        (update,) = controller.poll([sensor])
        held = [0] if seen[slot] else []
        controller.give_receipt(update, slot, held)
        controller.give_result(update, slot, held, [-1] * len(held))
    return rows


def _save(folder: Path, name: str, rows: list[Row]) -> list[Path]:
    """Gives the paths for the figure of these rows."""
    write_whole(folder / f"{name}.csv", to_csv(rows))
    return [folder / f"{name}.png", folder / f"{name}.pdf"]


def _make_examples(folder: Path) -> None:
    """All that needs no sweep."""
    views.draw_table(rows := _table(), _save(folder, "table-1", rows))
    views.draw_belief(rows := _belief(), _save(folder, "belief", rows))
    for toy in _TOYS:
        maps = {p: policy_map(load(toy, p=p)) for p in (0.9, 0.6, 0.55)}
        rows = [{"p": p, **row} for p, found in maps.items() for row in found.rows()]
        draw_policy_maps({f"p = {p}": found for p, found in maps.items()}, *_save(folder, toy, rows))


def reproduce(
    folder: Path, quick: bool, workers: int | None, cluster: str | None, progress: Progress
) -> list[Path]:
    """Gives the files written. The sweeps lie in `sweeps/`, and go on if they were cut short."""
    with aside(_make_examples, folder) as examples:  # The first sweep leaves a core idle while it compiles.
        _make_studies(folder, quick, workers, cluster, progress)
        progress("the table, the belief and the policy maps", 0.0)
        examples.result()
    names = ("table-1", "belief", *_TOYS, "small-factory", "large-factory", "delay")
    return [folder / f"{name}.{kind}" for name in names for kind in ("csv", "png", "pdf")]


def _make_studies(
    folder: Path, quick: bool, workers: int | None, cluster: str | None, progress: Progress
) -> None:
    runs, slots = (3, 5000) if quick else (10, 100_000)
    save = partial(_save, folder)

    def study(name: str, scenario: str, *parts: Mapping[str, Any]) -> list[Row]:
        rows = []
        for number, vary in enumerate(parts, 1):
            label = f"{name}-{number}" if len(parts) > 1 else name
            place = folder / "sweeps" / (label + "-quick" * quick)

            def tell(doing: str, done: float, label: str = label) -> None:
                progress(f"{label}: {doing}", done)

            for row in conduct(load(scenario, slots=slots), vary, runs, place, workers, cluster, tell):
                if row["error"]:
                    raise RunError(f"a point of {place} failed: {row['error']}")
                exact = random_aoi(spec_of(load(scenario, {key: row[key] for key in vary})).setup)
                rows.append(
                    {key: row[key] for key in (*vary, "runs", "mean_aoi", "ci95")} | {"random_aoi": exact}
                )
        return rows

    thin = slice(None, None, 2 if quick else 1)
    chances = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0][thin]
    small = {"alpha": [0.1, 0.4], "policy": ["random", "optimal", "myopic", "ml", "qmdp"], "p": chances}
    views.draw_factory(
        rows := study("small-factory", "small-factory", small), "p", save("small-factory", rows)
    )
    gammas = [0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0][thin]
    large = (
        {"alpha": [0.05, 0.2], "policy": policies, "observe": modes, "gamma": gammas}
        for policies, modes in (
            (["random", "myopic"], ["full"]),
            (["ml-myopic", "qmdp-myopic"], ["identity", "none"]),
        )
    )
    views.draw_factory(
        rows := study("large-factory", "large-factory", *large), "gamma", save("large-factory", rows)
    )
    delay = {"policy": ["ml-myopic", "qmdp-myopic"], "K": [1, 2, 10], "tau": list(range(0, 51, 5))[thin]}
    views.draw_delay(rows := study("delay", "large-factory", delay), save("delay", rows))
