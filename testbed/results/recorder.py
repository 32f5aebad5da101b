"""Takes a run's polls as they close, and leaves its trace and summary."""

import hashlib
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.protocol.messages import Report
from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.fallback import compiler_warnings
from aoi_scheduler.network.accounts import Lines, Listing, Sightings
from testbed.formats.files import to_json, write_whole, writing
from testbed.results import updates
from testbed.results.estimate_history import EstimateHistory
from testbed.results.folder import OVERVIEW, SUMMARY, UPDATES, RowFile, claim
from testbed.results.learned import learned_files
from testbed.results.ledger import Ledger, Polls, Rows, States, absences
from testbed.results.load import use_of_links
from testbed.results.metrics.quantiles import Histogram
from testbed.results.model_mismatch import ModelMismatch
from testbed.results.series import Series
from testbed.results.statistics import Statistics
from testbed.results.summary import overview, summarise
from testbed.results.trace import TraceFormat
from testbed.scenario.spec import RunSpec


def reported_polls(report: Report, sources: int, polls: int) -> Polls:
    """Unpack the polls of a scheduler's report. `polls` is the most that a slot can have."""
    table = np.array(report.polls, dtype=np.int64).reshape(-1, polls, 5)
    sensor, taken, arrived, usable, held = table.transpose(2, 0, 1)
    seen = np.zeros((held.size, sources), dtype=bool)
    poll_of_sighting = np.repeat(np.arange(held.size), held.ravel())
    seen[poll_of_sighting, report.seen] = True
    return Polls(sensor, taken, arrived, usable, seen.reshape(-1, polls, sources))


def reported_listing(report: Report) -> Listing | None:
    """Unpack the updates that a scheduler's report lists, if it has any."""
    if not report.lines:
        return None
    lines = np.array(report.lines, dtype=np.int64)
    sightings = np.array(report.sightings, dtype=np.int64)
    return Listing(Lines._make(lines), Sightings._make(sightings))


class Recorder:
    """Records one run.

    Without a `folder` nothing is written. Without `traced` there is no trace, digest or overview.
    """

    def __init__(self, spec: RunSpec, folder: Path | None, traced: bool = True) -> None:
        model = spec.model
        self.spec = spec
        self.folder = folder
        self.figures: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.changes: list[dict[str, Any]] = []
        self.listeners: list[Callable[[Rows], None]] = []
        self.estimate_history = EstimateHistory()
        self._mismatch = ModelMismatch(spec)
        self._ledger = Ledger(spec.setup)
        self._series = Series(len(model.sources))
        self._usable_series = Series(len(model.sources)) if spec.setup.load else None
        self._in_warmup = Statistics(model)
        self._after_warmup = Statistics(model)
        self._format = TraceFormat(model, spec.setup.settings.polls) if traced else None
        self._digest = hashlib.sha256()
        self._began = time.perf_counter()
        self._ended = self._began
        self._file = claim(folder) if folder else None
        self._updates_file = None
        self._update_rows = None
        try:
            if folder and spec.setup.lists_updates:
                self._update_rows = updates.UpdateRows(model)
                with writing(folder / UPDATES):
                    self._updates_file = RowFile(folder / UPDATES)
                self._updates_file.append(updates.HEADER)
            self._save_scenario()
            if self._format:
                self._append(self._format.header)
        except RunError as error:
            raise InputError(str(error)) from error

    @property
    def slots(self) -> int:
        return self._in_warmup.slots + self._after_warmup.slots

    @property
    def is_traced(self) -> bool:
        return self._format is not None

    @property
    def mean_age(self) -> float:
        """The mean age over all slots so far, the warm-up included."""
        return self._series.mean(slice(None)) or 0.0

    @property
    def mean_usable_age(self) -> float | None:
        """The same for the usable ages, which are followed only under load."""
        return self._usable_series.mean(slice(None)) if self._usable_series else None

    @property
    def use(self) -> Ints:
        """(3, N) each sensor's polls, deliveries and sightings so far."""
        return self._in_warmup.use + self._after_warmup.use

    @property
    def statistics(self) -> Statistics:
        """The statistics of the slots after the warm-up, or of the warm-up while there are no others."""
        return self._after_warmup if self._after_warmup.slots else self._in_warmup

    def start(self) -> None:
        """Start the clock for the run's speed, now that start-up is over."""
        self._began = time.perf_counter()

    def add_updates(self, listing: Listing | None) -> None:
        """Take the updates that have ended, before any rows that came with them."""
        if not listing:
            return
        if self.spec.setup.load:
            self._ledger.enter_results(listing)
        if self._updates_file and self._update_rows:
            self._updates_file.append(self._update_rows.add(listing))

    def add(self, polls: Polls, states: States) -> None:
        if not len(polls.sensor):
            return
        rows = self._ledger.enter(polls, states)
        if self._format:
            self._append(self._format.format(rows))
            absent = absences(rows)
            self._series.add(rows.ages, absent)
            if self._usable_series:
                self._usable_series.add(rows.usable_ages, absent)
        self._mismatch.add(rows)
        warmup_left = max(self.spec.warmup - rows.first, 0)
        self._in_warmup.add(rows.part(0, warmup_left))
        self._after_warmup.add(rows.part(warmup_left, None))
        for listener in self.listeners:
            listener(rows)
        self._ended = time.perf_counter()

    def add_change(self, change: dict[str, Any]) -> None:
        self.changes.append(change)
        self._save_scenario()

    def finish(self, engine: str, stopped: bool, error: str | None) -> dict[str, Any]:
        """Give the summary, and write all that the run folder still lacks."""
        warmup = self.spec.warmup
        if 0 < self.slots <= warmup:
            self.warnings.append(
                f"the run ended within its warm-up of {warmup:,} slots, so the figures cover all slots"
            )
        if engine != "processes":  # There the kernels run in the scheduler's process, which tells us.
            self.warnings += compiler_warnings()
        outcome = self._outcome(engine, stopped, error)
        summary = summarise(self.spec, self.statistics, outcome, self.figures)
        estimates = self.estimate_history.last
        estimators = estimates["learn"] if estimates else []
        summary["warnings"] += self._mismatch.warnings(
            use_of_links(self.use, self.figures.get("load")), estimators
        )
        if self._file and self.folder:
            self._file.close()
            self._close_updates()
            self._save_results(self.folder, summary)
        return summary

    def _close_updates(self) -> None:
        if self._updates_file and self._update_rows:
            with closing(self._updates_file):
                self._updates_file.append(self._update_rows.rest())

    def _outcome(self, engine: str, stopped: bool, error: str | None) -> dict[str, Any]:
        """Say how the run went, in the summary's first keys."""
        length = self.spec.setup.slots
        warmup = self.spec.warmup
        status = {"status": "complete"}
        if error:
            status = {"status": "failed", "error": error}
        elif stopped and self.slots < (length or 1):
            status = {"status": "interrupted"}
        seconds = self._ended - self._began
        return {
            **status,
            "slots": self.slots,
            "warmup": warmup if self.slots > warmup else 0,
            "engine": engine,
            "slots_per_second": self.slots / seconds if self.slots else 0.0,
            "trace_digest": self._digest.hexdigest() if self._format else None,
            "warnings": self.warnings + self.figures.get("warnings", []),
            "learned": self.estimate_history.by_sensor(self.spec.sensors),
        }

    def _save_results(self, folder: Path, summary: dict[str, Any]) -> None:
        if self.spec.setup.slots is None and self.slots:
            self._save_scenario({"run.slots": self.slots, "run.warmup": summary["warmup"]})
        drawn = overview(self._series, self.statistics[Histogram], self._usable_series)
        drawn |= self.estimate_history.overview()
        if "load" in self.figures:
            drawn["queues"] = self.figures["load"]["history"]
        write_whole(folder / OVERVIEW, to_json(drawn, indent=None))
        write_whole(folder / SUMMARY, to_json(summary))
        estimates = self.estimate_history.last
        if estimates and "chains" in estimates:
            for name, content in learned_files(self.spec, estimates).items():
                write_whole(folder / name, content)

    def _append(self, text: bytes) -> None:
        if self._file:
            self._file.append(text)
        self._digest.update(text)

    def _save_scenario(self, extent: dict[str, Any] | None = None) -> None:
        if not self.folder:
            return
        files = self.spec.snapshot(self.changes, extent or {})
        for name, content in files.items():
            path = self.folder / name
            if not name.startswith("files/") or not path.exists():
                write_whole(path, content)
