"""A finished run, as arrays."""

import json
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Ints
from testbed.formats.files import readable
from testbed.results.folder import FORMAT, OVERVIEW, SCENARIO, SUMMARY, TRACE
from testbed.results.ledger import Flags, Rows, States
from testbed.results.metrics import METRICS
from testbed.results.metrics.means import Ages
from testbed.results.metrics.quantiles import Histogram
from testbed.results.statistics import Statistics
from testbed.results.summary import overview, summarise
from testbed.results.trace import read_trace
from testbed.scenario.scenario import Scenario, load, spec_of


class _Trace(NamedTuple):
    sensor: Ints
    delivered: Flags
    ages: Ints
    states: States

    def read_only(self) -> "_Trace":
        for array in self:
            array.flags.writeable = False
        return self


class RunData:
    """A run's summary and trace. The arrays have a row for each slot, the warm-up included."""

    def __init__(
        self,
        scenario: Scenario,
        summary: dict[str, Any],
        folder: Path | None,
        rows: Callable[[], Iterable[Rows]],
    ) -> None:
        self.scenario = scenario
        """What was run."""
        self.summary = summary
        """What `summary.json` holds."""
        self.folder = folder
        """The run folder, or None if nothing was written."""
        self._rows = rows

    @property
    def mean_aoi(self) -> float:
        """The mean over all sources and the slots after the warm-up."""
        mean = self.summary["mean_aoi"]
        return float("nan") if mean is None else float(mean)

    @property
    def sensor(self) -> Ints:
        """(slots,) the position in `scenario.sensors` of the sensor polled, or -1 for none."""
        return self._trace.sensor[:, 0]

    @property
    def delivered(self) -> Flags:
        """(slots,) whether the poll was ever answered."""
        return self._trace.delivered[:, 0]

    @property
    def sensors(self) -> Ints:
        """(slots, polls) like `sensor`, for all polls of a slot and not just the first."""
        return self._trace.sensor

    @property
    def deliveries(self) -> Flags:
        """(slots, polls) like `delivered`, for all polls of a slot and not just the first."""
        return self._trace.delivered

    @property
    def ages(self) -> Ints:
        """(slots, sources) each source's age at the start of the slot, or 0 while it is absent."""
        return self._trace.ages

    @property
    def states(self) -> States:
        """(slots, sources) the position in the source's list of states, or -1 where it is unknown."""
        return self._trace.states

    @cached_property
    def _trace(self) -> _Trace:
        sources = len(self.scenario.sources)
        polls = spec_of(self.scenario).setup.settings.polls
        empty = _Trace(
            sensor=np.zeros((0, polls), dtype=np.int64),
            delivered=np.zeros((0, polls), dtype=bool),
            ages=np.zeros((0, sources), dtype=np.int64),
            states=np.zeros((0, sources), dtype=np.int16),
        )
        parts = [empty]
        for rows in self._rows():
            parts.append(_Trace(rows.sensors, rows.deliveries, rows.ages, rows.states))
        columns = zip(*parts, strict=True)
        trace = _Trace(*map(np.concatenate, columns))
        return trace.read_only()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the whole trace, since it may be opened far from the run folder."""
        return vars(self) | {"_rows": None, "_trace": self._trace}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._trace.read_only()

    def __repr__(self) -> str:
        outcome = "{status}, {slots} slots".format_map(self.summary)
        return f"<Result {self.scenario.name}: {outcome}, AoI {self.mean_aoi:.4g}>"


def read_json(path: Path) -> dict[str, Any]:
    """Read one of the testbed's own files, which all state their format."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        newer = content["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged; restore the original") from error
    if newer:
        raise InputError(
            f"{path} has format {content['format']}, which this release cannot read; upgrade aoi-testbed"
        )
    return content


class StoredRun(NamedTuple):
    """A run folder, with what reports draw."""

    result: RunData
    overview: Callable[[], dict[str, Any]]
    rows: Callable[[], Iterable[Rows]]


def open_stored(path: Path) -> StoredRun:
    if not (path / TRACE).is_file() or not (path / SCENARIO).is_file():
        raise InputError(f"{path} is not a run folder: it has no {TRACE} and {SCENARIO}; check the path")
    summary = read_json(path / SUMMARY) if (path / SUMMARY).exists() else None
    scenario = load(path / SCENARIO)
    rows = partial(read_trace, path.absolute() / TRACE, spec_of(scenario))

    @cache
    def counted() -> Statistics:
        statistics = Statistics(spec_of(scenario).model)
        for part in rows():
            statistics.add(part)
        return statistics

    @cache
    def drawn() -> dict[str, Any]:
        if (path / SUMMARY).exists() and (path / OVERVIEW).exists():
            return read_json(path / OVERVIEW)
        return overview(counted()[Ages].series, counted()[Histogram])

    if not summary:
        summary = _summary_of_trace(scenario, counted())
        summary["scenario"] = readable(path.name)
    return StoredRun(RunData(scenario, summary, path, rows), drawn, rows)


def _summary_of_trace(scenario: Scenario, statistics: Statistics) -> dict[str, Any]:
    note = f"there is no {SUMMARY}, so these figures are counted from the trace, with no warm-up"
    outcome = {"status": "interrupted", "slots": statistics.slots, "warmup": 0, "warnings": [note]}
    outcome["learned"] = None
    summary = summarise(spec_of(scenario), statistics, outcome, {})
    unknown = {"hits"}
    for metric in METRICS:
        if not metric.in_trace:
            unknown.update(metric.keys)
    sources = summary["sources"].values()
    sensors = summary["sensors"].values()
    for section in (summary, *sources, *sensors):
        for key in section:
            if key.removesuffix("_ms") in unknown:
                section[key] = None
    return summary
