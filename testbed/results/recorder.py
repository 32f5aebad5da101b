"""Takes a run's polls as they close, and leaves its trace and summary."""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.protocol.messages import Report
from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.fallback import compiler_warnings
from testbed.formats.files import to_json, write_whole
from testbed.results.estimate_history import EstimateHistory
from testbed.results.folder import OVERVIEW, SUMMARY, TraceFile
from testbed.results.learned import learned_files
from testbed.results.ledger import Ledger, Polls, Rows, States, absences
from testbed.results.metrics.quantiles import Histogram
from testbed.results.model_mismatch import ModelMismatch
from testbed.results.series import Series
from testbed.results.statistics import Statistics
from testbed.results.summary import overview, summarise
from testbed.results.trace import TraceFormat
from testbed.scenario.spec import RunSpec


def reported_polls(report: Report, sources: int, polls: int) -> Polls:
    """`polls` is the most in a slot."""
    table = np.array(report.polls, dtype=np.int64).reshape(-1, polls, 5)
    sensor, taken, arrived, usable, held = table.transpose(2, 0, 1)
    seen = np.zeros((held.size, sources), dtype=bool)
    seen[np.repeat(np.arange(held.size), held.ravel()), report.seen] = True
    return Polls(sensor, taken, arrived, usable, seen.reshape(-1, polls, sources))


class Recorder:
    """Without a `folder` nothing is written. Without `traced` there is no trace, digest or overview."""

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
        self._warming = Statistics(model)
        self._settled = Statistics(model)
        self._format = TraceFormat(model, spec.setup.settings.polls) if traced else None
        self._digest = hashlib.sha256()
        self._began = self._ended = time.perf_counter()
        self._file = TraceFile(folder) if folder else None
        try:
            self._save_scenario()
            if self._format:
                self._append(self._format.header)
        except RunError as error:
            raise InputError(str(error)) from error

    @property
    def slots(self) -> int:
        return self._warming.slots + self._settled.slots

    @property
    def is_traced(self) -> bool:
        return self._format is not None

    @property
    def mean_age(self) -> float:
        """Over all slots so far, the warm-up included."""
        return self._series.mean(slice(None)) or 0.0

    @property
    def use(self) -> Ints:
        """(3, N) each sensor's polls, deliveries and sightings so far."""
        return self._warming.use + self._settled.use

    @property
    def statistics(self) -> Statistics:
        """Of the slots after the warm-up, or of the warm-up while there are no others."""
        return self._settled if self._settled.slots else self._warming

    def start(self) -> None:
        """Start-up is over."""
        self._began = time.perf_counter()

    def add(self, polls: Polls, states: States) -> None:
        if not len(polls.sensor):
            return
        rows = self._ledger.enter(polls, states)
        if self._format:
            self._append(self._format.format(rows))
            self._series.add(rows.ages, absences(rows))
        self._mismatch.add(rows)
        warming = max(self.spec.warmup - rows.first, 0)
        self._warming.add(rows.part(0, warming))
        self._settled.add(rows.part(warming, None))
        for listener in self.listeners:
            listener(rows)
        self._ended = time.perf_counter()

    def add_change(self, change: dict[str, Any]) -> None:
        self.changes.append(change)
        self._save_scenario()

    def finish(self, engine: str, stopped: bool, error: str | None) -> dict[str, Any]:
        length = self.spec.setup.slots
        warmup = self.spec.warmup
        cut_short = stopped and self.slots < (length or 1)
        if 0 < self.slots <= warmup:
            self.warnings.append(
                f"the run ended within its warm-up of {warmup:,} slots, so the figures cover all slots"
            )
        if engine != "processes":  # There the kernels run in the scheduler's process, which tells us.
            self.warnings += compiler_warnings()
        outcome: dict[str, Any] = {
            "status": "failed" if error else "interrupted" if cut_short else "complete",
            **({"error": error} if error else {}),
            "slots": self.slots,
            "warmup": warmup if self.slots > warmup else 0,
            "engine": engine,
            "slots_per_second": self.slots / (self._ended - self._began) if self.slots else 0.0,
            "trace_digest": self._digest.hexdigest() if self._format else None,
            "warnings": self.warnings + self.figures.get("warnings", []),
        }
        learned = self.estimate_history.last
        outcome["learned"] = self.estimate_history.by_sensor(self.spec.sensors)
        summary = summarise(self.spec, self.statistics, outcome, self.figures)
        summary["warnings"] += self._mismatch.warnings(self.use, learned["learn"] if learned else [])
        if self._file and self.folder:
            self._file.close()
            if length is None and self.slots:
                self._save_scenario({"run.slots": self.slots, "run.warmup": outcome["warmup"]})
            drawn = overview(self._series, self.statistics[Histogram]) | self.estimate_history.overview()
            write_whole(self.folder / OVERVIEW, to_json(drawn, indent=None))
            write_whole(self.folder / SUMMARY, to_json(summary))
            if learned and "chains" in learned:
                for name, content in learned_files(self.spec, learned).items():
                    write_whole(self.folder / name, content)
        return summary

    def _append(self, text: bytes) -> None:
        if self._file:
            self._file.append(text)
        self._digest.update(text)

    def _save_scenario(self, extent: dict[str, Any] | None = None) -> None:
        if self.folder:
            for name, content in self.spec.snapshot(self.changes, extent or {}).items():
                if not name.startswith("files/") or not (self.folder / name).exists():
                    write_whole(self.folder / name, content)
