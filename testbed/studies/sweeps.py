"""Runs a scenario at every combination of some values, several times each."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError, require
from aoi_scheduler.progress import Progress, quietly
from testbed.formats.files import to_csv, write_whole
from testbed.results.sweep_folder import PLOT, RESULTS, RUNS
from testbed.scenario import limits
from testbed.scenario.scenario import Scenario, as_it_stands, load, spec_of
from testbed.studies.cluster import on_cluster
from testbed.studies.journal import Journal, claimed
from testbed.studies.points import Point, Row, axes_of, labels_of, points_of
from testbed.studies.workers import Outcome, Task, on_cores
from testbed.views.progress import shown
from testbed.views.results import Sweep

_SAVE_EVERY = 10
"""While a sweep runs, `results.csv` is written anew after so many seconds."""


def _in_order_of_work(points: list[Point]) -> dict[str, Task]:
    """Order the runs: a first run of each policy, then one of each point, and then the rest.

    Those first runs compile and solve. Workers that took two of a kind would wait for each other.
    """
    tasks: dict[str, Task] = {}
    first_of_policy = {}
    first_of_point = []
    for point in points:
        if point.tasks:
            tasks |= point.tasks
            first = next(iter(point.tasks))
            first_of_policy[point.policy] = first
            first_of_point.append(first)
    order = [*first_of_policy.values(), *first_of_point, *tasks]
    return {run: tasks[run] for run in order}


def _rows(points: list[Point], done: Mapping[str, Outcome]) -> list[Row]:
    return [point.row(done) for point in points]


def _save(folder: Path, name: str, points: list[Point], done: Mapping[str, Outcome]) -> None:
    from testbed.views.curves import sweep_figure
    from testbed.views.style import render

    rows = _rows(points, done)
    singles = [row for point in points for row in point.run_rows(done)]
    write_whole(folder / RESULTS, to_csv(rows))
    write_whole(folder / RUNS, to_csv(singles))
    figure = sweep_figure(name, list(points[0].values), rows)
    write_whole(folder / PLOT, render(figure, "png"))


def _tell(text: str) -> None:
    """Print what even a caller in Python must hear."""
    print(text, file=sys.stderr, flush=True)


def conduct(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]],
    runs: int,
    folder: Path | None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = quietly,
    notice: Callable[[str], None] = lambda text: None,
    allow_code: bool = False,
) -> list[Row]:
    """Carry out a sweep, or what its folder still lacks of it, and give a row for each point."""
    if not 1 <= runs <= limits.POINTS or (workers is not None and workers < 1):
        raise InputError(
            f"a sweep needs 1 to {limits.POINTS:,} runs a point, and at least 1 worker; change that"
        )
    if cluster:
        require("cluster", "distributed")
    base = scenario.set({"run.clock": "virtual"}) if spec_of(scenario).setup.real else scenario
    base = as_it_stands(base)
    axes = axes_of(base, vary)
    labels = labels_of(axes)
    points = points_of(base, axes, runs, allow_code)
    if all(point.error for point in points):
        raise InputError(points[0].error)
    tasks = _in_order_of_work(points)
    reasons = {point.unsupported_reason for point in points if point.unsupported_reason}
    for reason in sorted(reasons):
        notice(f"the batch engine cannot run {reason}, so those points use the slower inline engine")
    with ExitStack() as stack:
        if folder:
            stack.enter_context(claimed(folder, spec_of(base), {"vary": labels, "runs": runs}))
        journal = Journal(folder)
        with_code = [run for point in points if point.runs_code for run in point.tasks]
        changed = journal.drop_outdated(with_code)
        if changed:
            notice(f"the runs that read {', '.join(changed[:5])} are done again, since that has changed")
        if folder:
            stack.callback(_save, folder, base.name, points, journal.done)
        left = {run: task for run, task in tasks.items() if run not in journal.done}
        total = len(tasks)
        kept = total - len(left)
        if kept:
            notice(f"{kept:,} of {total:,} runs are done already")
        outcomes = on_cluster(left, cluster, _tell) if cluster else on_cores(left, workers)
        stack.enter_context(closing(outcomes))
        progress(f"{kept:,} of {total:,} runs", 0.0)
        save_at = 0.0
        for number, (run, outcome) in enumerate(outcomes, 1):
            journal.add(run, outcome)
            if folder and time.monotonic() > save_at:
                write_whole(folder / RESULTS, to_csv(_rows(points, journal.done)))
                save_at = time.monotonic() + _SAVE_EVERY
            done = kept + number
            progress(f"{done:,} of {total:,} runs", number / len(left))
    return _rows(points, journal.done)


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    *,
    policy: Any = None,
    runs: int = 5,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    allow_code: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run a scenario at every combination of some values. A point that failed has its `error`, and no
    figures.

    `policy` is as for `run`, and may also be varied. Each run gets its own copy of it. With `out` the folder
    is written, and a sweep that was cut short goes on where it stopped.
    """
    loaded = load(scenario, {} if policy is None else {"scheduler.policy": policy})
    folder = None if out is None else Path(out)
    with shown(progress) as tell:
        rows = conduct(loaded, vary, runs, folder, workers, cluster, tell, allow_code=allow_code)
    return Sweep(rows, loaded.name)
