"""The points of a sweep: their values, their runs, and the rows that sum those up."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from aoi_nodes.errors import InputError
from testbed.engines.abilities import batch_unsupported_reason, check_engine
from testbed.results.closed_form import bound_of
from testbed.results.load import has_converged
from testbed.results.repeats import gaps_in_copies
from testbed.results.series import half_width
from testbed.results.sweep_folder import INPUTS, POINT_COLUMNS, RUN_COLUMNS, SWEPT
from testbed.scenario import limits
from testbed.scenario.code.objects import Pickled, is_policy, name_of, running_code
from testbed.scenario.scenario import Scenario, as_it_stands, spec_of
from testbed.scenario.text.document import plain
from testbed.scenario.text.overrides import path_of
from testbed.studies.corrections import is_corrected
from testbed.studies.journal import fingerprint
from testbed.studies.workers import Outcome, Task

Row = dict[str, Any]
Axes = dict[str, list[Any]]
"""The values of each setting that a sweep varies."""


@dataclass
class Point:
    """One combination of a sweep's values, with a task for each of its runs."""

    values: Row
    tasks: dict[str, Task] = field(default_factory=dict)
    error: str | None = None
    bound: float | None = None
    unsupported_reason: str | None = None  # to the batch engine
    policy: str = ""
    runs_code: bool = False
    pickles: list[Pickled] = field(default_factory=list)

    def row(self, done: Mapping[str, Outcome]) -> Row:
        """Sum up the point's runs that are `done`, as a row of `results.csv`."""
        outcomes = [done[run] for run in self.tasks if run in done]
        good = [outcome for outcome in outcomes if "error" not in outcome]
        errors = [self.error, *(outcome.get("error") for outcome in outcomes)]
        row = self.values | dict.fromkeys(POINT_COLUMNS)
        row["runs"] = len(good)
        row["error"] = next(filter(None, errors), None)
        row["lower_bound"] = self.bound
        if good and not row["error"]:
            first = good[0]
            row |= _mean_metrics(good)
            row["engine"] = first["engine"]
            row["observed"] = first["observe"]
            row["has_work"] = first.get("has_work", False)
            row["has_costs"] = first.get("has_costs", False)
            warnings = [text for outcome in good for text in outcome["warnings"]]
            warnings += gaps_in_copies(self.pickles, first.get(INPUTS, ()))
            row["warning"] = _one_of_each_kind(warnings)
        return row

    def run_rows(self, done: Mapping[str, Outcome]) -> list[Row]:
        """Give a row of `runs.csv` for each of the point's runs that has succeeded."""
        rows = []
        for run in self.tasks:
            outcome = done.get(run, {})
            if "mean_aoi" in outcome:
                metrics = {key: outcome.get(key) for key in RUN_COLUMNS}
                rows.append(self.values | metrics)
        return rows


def _mean_metrics(outcomes: list[Outcome]) -> Row:
    """Average each metric over the runs. Its interval comes from their spread, or is a single run's own.

    A metric that has not converged in one of the runs gets no interval, however well the runs agree.
    """
    reaches = {outcome.get("unconverged") for outcome in outcomes}
    widest = next((reach for reach in ("all", "usable") if reach in reaches), None)
    means: Row = {"converged": widest is None, "unconverged": widest}
    for metric in SWEPT:
        values: list[Any] = [outcome.get(metric.key) for outcome in outcomes]
        if None in values:
            continue
        means[metric.key] = fmean(values)
        key = metric.interval_key if has_converged(means, metric) else None
        if key and len(outcomes) > 1:
            means[key] = half_width(values)
        elif key:
            means[key] = outcomes[0].get(key)
    return means


def _one_of_each_kind(warnings: list[str]) -> str | None:
    """Join warnings, keeping only the first of those that differ just in their numbers."""
    kinds: dict[str, str] = {}
    for text in warnings:
        kind = re.sub(r"\d[\d,.]*", "", text)
        kinds.setdefault(kind, text)
    return " | ".join(kinds.values()) or None


def _distinct_values(given: Any) -> list[Any]:
    """List what was given for one setting, without repeats. It is empty if that is no list."""
    if not isinstance(given, Iterable) or isinstance(given, str | dict):
        return []
    listed = given.tolist() if hasattr(given, "tolist") else given
    distinct: dict[int | str, Any] = {}
    for value in listed:
        if is_policy(value):
            distinct[id(value)] = value
        else:
            data = plain(value)
            distinct[repr(data)] = data
    return list(distinct.values())


def axes_of(scenario: Scenario, vary: Mapping[str, Iterable[Any]]) -> Axes:
    """Validate what a sweep varies. A name that is also a column of its results becomes its dotted key."""
    axes = {}
    paths = []
    for name, given in vary.items():
        path = path_of(name, scenario.to_dict())
        values = _distinct_values(given)
        if not values or path in paths:
            raise InputError(f"'{name}' must be varied once, over a list of values such as [0, 5, 10]")
        paths.append(path)
        column = ".".join(path) if name in POINT_COLUMNS else name
        axes[column] = values
    count = math.prod(map(len, axes.values()))
    if count > limits.POINTS:
        raise InputError(
            f"this sweep has {count:,} points, and the limit is {limits.POINTS:,}; use fewer values"
        )
    return axes


def _labels(values: list[Any]) -> list[Any]:
    labels: list[Any] = []
    for value in values:
        if not is_policy(value):
            labels.append(value)
            continue
        label = name_of(value)
        number = 1
        while label in labels:
            number += 1
            label = f"{name_of(value)} {number}"
        labels.append(label)
    return labels


def labels_of(axes: Axes) -> Axes:
    """Give the values as the rows say them. Policies given as objects go by names, which must differ."""
    return {name: _labels(values) for name, values in axes.items()}


def _combinations(axes: Axes) -> list[Row]:
    combinations = itertools.product(*axes.values())
    return [dict(zip(axes, values, strict=True)) for values in combinations]


def _point(base: Scenario, values: Row, labels: Row, runs: int, allow_code: bool) -> Point:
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
        return Point(labels, error=str(error))
    key = fingerprint(spec)
    if is_corrected(spec.setup):
        key += "-corrected"
    engine = "inline" if unsupported_reason else "batch"
    portable = spec.portable()
    tasks = {}
    for seed in range(spec.setup.seed, spec.setup.seed + runs):
        tasks[f"{key}/{seed}"] = Task(portable, seed, engine, is_allowed)
    bound = bound_of(spec.true_setup)
    return Point(
        labels,
        tasks,
        bound=bound if bound != math.inf else None,
        unsupported_reason=unsupported_reason,
        policy=spec.setup.settings.policy,
        runs_code=bool(spec.users_code),
        pickles=spec.pickles,
    )


def points_of(base: Scenario, axes: Axes, runs: int, allow_code: bool) -> list[Point]:
    """Make a point for every combination of the values. One that cannot run has its `error`."""
    pairs = zip(_combinations(axes), _combinations(labels_of(axes)), strict=True)
    return [_point(base, values, labels, runs, allow_code) for values, labels in pairs]
