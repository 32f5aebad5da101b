"""Runs a scenario at every combination of some values, several times each."""

import itertools
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

from aoi_nodes.errors import InputError, require
from aoi_scheduler.progress import Progress, quietly
from testbed.engines.abilities import batch_unsupported_reason, check_engine
from testbed.formats.files import to_csv, write_whole
from testbed.results.closed_form import bound_of
from testbed.results.repeats import gaps_in_copies
from testbed.results.series import half_width
from testbed.results.sweep_folder import INPUTS, PLOT, POINT_COLUMNS, RESULTS, RUN_COLUMNS, RUNS, SWEPT
from testbed.scenario import limits
from testbed.scenario.code.objects import Pickled, is_policy, name_of, running_code
from testbed.scenario.scenario import Scenario, as_it_stands, load, spec_of
from testbed.scenario.text.document import plain
from testbed.scenario.text.overrides import path_of
from testbed.studies.cluster import on_cluster
from testbed.studies.corrections import is_corrected
from testbed.studies.journal import Journal, claimed, fingerprint
from testbed.studies.workers import Outcome, Task, on_cores
from testbed.views.progress import shown
from testbed.views.results import Sweep

Row = dict[str, Any]


@dataclass
class _Point:
    values: Row
    tasks: dict[str, Task] = field(default_factory=dict)
    error: str | None = None
    bound: float | None = None
    unsupported_reason: str | None = None  # to the batch engine
    policy: str = ""
    runs_code: bool = False
    pickles: list[Pickled] = field(default_factory=list)

    def row(self, done: Mapping[str, Outcome]) -> Row:
        """Each figure is a mean over the runs, and the intervals come from their spread."""
        outcomes = [done[run] for run in self.tasks if run in done]
        good = [outcome for outcome in outcomes if "error" not in outcome]
        errors = [self.error, *(outcome.get("error") for outcome in outcomes)]
        row = self.values | dict.fromkeys(POINT_COLUMNS)
        row |= {"runs": len(good), "error": next(filter(None, errors), None), "lower_bound": self.bound}
        if good and not row["error"]:
            for figure in SWEPT:
                values: list[Any] = [outcome.get(figure.key) for outcome in good]
                if None in values:
                    continue
                row[figure.key] = fmean(values)
                if figure.interval:
                    key = figure.interval[0]
                    row[key] = half_width(values) if len(good) > 1 else good[0].get(key)
            row |= {"engine": good[0]["engine"], "observed": good[0]["observe"]}
            gaps = gaps_in_copies(self.pickles, good[0].get(INPUTS, ()))
            row["warning"] = _warnings([*good, {"warnings": gaps}])
        return row


def _warnings(outcomes: list[Outcome]) -> str | None:
    """One of each kind. Runs word the same warning with other numbers."""
    kinds: dict[str, str] = {}
    for outcome in outcomes:
        for text in outcome["warnings"]:
            kinds.setdefault(re.sub(r"\d[\d,.]*", "", text), text)
    return " | ".join(kinds.values()) or None


def _axes(scenario: Scenario, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    axes = {}
    paths = []
    for name, given in vary.items():
        path = path_of(name, scenario.to_dict())
        is_list = isinstance(given, Iterable) and not isinstance(given, str | dict)
        listed = given.tolist() if hasattr(given, "tolist") else given
        values = [value if is_policy(value) else plain(value) for value in listed] if is_list else []
        if not values or path in paths:
            raise InputError(f"'{name}' must be varied once, over a list of values such as [0, 5, 10]")
        paths.append(path)
        axes[".".join(path) if name in POINT_COLUMNS else name] = list(
            {id(value) if is_policy(value) else repr(value): value for value in values}.values()
        )
    if (count := math.prod(map(len, axes.values()))) > limits.POINTS:
        raise InputError(
            f"this sweep has {count:,} points, and the limit is {limits.POINTS:,}; use fewer values"
        )
    return axes


def _labels(values: list[Any]) -> list[Any]:
    """What the rows say. Policies that are given as objects go by their names, which must differ."""
    labels: list[Any] = []
    for value in values:
        label = name_of(value) if is_policy(value) else value
        number = 1
        while is_policy(value) and label in labels:
            label = f"{name_of(value)} {(number := number + 1)}"
        labels.append(label)
    return labels


def _point(base: Scenario, values: Row, labels: Row, runs: int, allow_code: bool) -> _Point:
    try:
        spec = spec_of(as_it_stands(base.set(values)))
        if spec.setup.slots is None or spec.setup.real:
            raise InputError("a sweep needs runs of a set length on the virtual clock; give --slots")
        check_engine(spec, "inline")
        spec.check_hostable(spec.roles, allow_code)
        is_allowed = spec.allow_elsewhere(allow_code) and bool(spec.users_code)
        with running_code() if spec.users_code else nullcontext():
            unsupported_reason = batch_unsupported_reason(spec, allow_code)
    except InputError as error:
        return _Point(labels, error=str(error))
    key = fingerprint(spec)
    seeds = range(spec.setup.seed, spec.setup.seed + runs)
    if is_corrected(spec.setup):
        key += "-corrected"
    engine = "inline" if unsupported_reason else "batch"
    portable = spec.portable()
    tasks = {f"{key}/{seed}": (portable, seed, engine, is_allowed) for seed in seeds}
    bound = bound_of(spec.true_setup)
    return _Point(
        labels,
        tasks,
        bound=bound if bound != math.inf else None,
        unsupported_reason=unsupported_reason,
        policy=spec.setup.settings.policy,
        runs_code=bool(spec.users_code),
        pickles=spec.pickles,
    )


def _in_order_of_work(points: list[_Point]) -> dict[str, Task]:
    """A first run of each policy, then one of each point, and then the rest.

    Those first runs compile and solve. Workers that took two of a kind would wait for each other.
    """
    firsts = [(point.policy, next(iter(point.tasks.items()))) for point in points if point.tasks]
    rest = (pair for point in points for pair in point.tasks.items())
    return dict([*dict(firsts).values(), *(pair for _, pair in firsts), *rest])


def _save(folder: Path, name: str, points: list[_Point], done: Mapping[str, Outcome]) -> None:
    from testbed.views.curves import sweep_figure
    from testbed.views.style import render

    rows = [point.row(done) for point in points]
    singles = [
        point.values | {figure: done[run].get(figure) for figure in RUN_COLUMNS}
        for point in points
        for run in point.tasks
        if "mean_aoi" in done.get(run, ())
    ]
    write_whole(folder / RESULTS, to_csv(rows))
    write_whole(folder / RUNS, to_csv(singles))
    write_whole(folder / PLOT, render(sweep_figure(name, list(points[0].values), rows), "png"))


def _tell(text: str) -> None:
    """For what even a caller in Python must hear."""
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
    if not 1 <= runs <= limits.POINTS or (workers is not None and workers < 1):
        raise InputError(
            f"a sweep needs 1 to {limits.POINTS:,} runs a point, and at least 1 worker; change that"
        )
    if cluster:
        require("cluster", "distributed")
    base = scenario.set({"run.clock": "virtual"}) if spec_of(scenario).setup.real else scenario
    base = as_it_stands(base)
    axes = _axes(base, vary)
    labels = {name: _labels(values) for name, values in axes.items()}
    pairs = zip(itertools.product(*axes.values()), itertools.product(*labels.values()), strict=True)
    points = [
        _point(
            base, dict(zip(axes, values, strict=True)), dict(zip(axes, named, strict=True)), runs, allow_code
        )
        for values, named in pairs
    ]
    if all(point.error for point in points):
        raise InputError(points[0].error)
    tasks = _in_order_of_work(points)
    for unsupported_reason in sorted(
        {point.unsupported_reason for point in points if point.unsupported_reason}
    ):
        notice(
            f"the batch engine cannot run {unsupported_reason}, so those points use the slower inline engine"
        )
    with ExitStack() as stack:
        if folder:
            stack.enter_context(claimed(folder, spec_of(base), {"vary": labels, "runs": runs}))
        journal = Journal(folder)
        with_code = [run for point in points if point.runs_code for run in point.tasks]
        if changed := journal.drop_outdated(with_code):
            notice(f"the runs that read {', '.join(changed[:5])} are done again, since that has changed")
        if folder:
            stack.callback(_save, folder, base.name, points, journal.done)
        left = {run: task for run, task in tasks.items() if run not in journal.done}
        if kept := len(tasks) - len(left):
            notice(f"{kept:,} of {len(tasks):,} runs are done already")
        outcomes = stack.enter_context(
            closing(on_cluster(left, cluster, _tell) if cluster else on_cores(left, workers))
        )
        progress(f"{kept:,} of {len(tasks):,} runs", 0.0)
        save_at = 0.0
        for number, (run, outcome) in enumerate(outcomes, 1):
            journal.add(run, outcome)
            if folder and time.monotonic() > save_at:
                write_whole(folder / RESULTS, to_csv([point.row(journal.done) for point in points]))
                save_at = time.monotonic() + 10
            progress(f"{kept + number:,} of {len(tasks):,} runs", number / len(left))
    return [point.row(journal.done) for point in points]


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
