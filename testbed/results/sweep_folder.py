"""A sweep's folder on disk."""

import csv
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError
from testbed.formats.files import csv_text
from testbed.results.metrics import METRICS

SWEEP = "sweep.json"
JOURNAL = "journal.jsonl"
RESULTS = "results.csv"
RUNS = "runs.csv"
PLOT = "plot.png"
INPUTS = "inputs"
"""In the journal's entry for a run of the user's code: the digest of each file that it read, by its path."""

SWEPT = [metric for metric in METRICS if metric.in_sweeps]
_FIRST = ("mean_aoi", "ci95", "mean_usable_aoi", "weighted_aoi", "mean_peak_aoi", "p95_aoi", "p99_aoi")
_SECOND = (
    "weighted_ci95",
    "polls_per_slot",
    "wrong_share",
    "wrong_share_ci95",
    "mean_aoii",
    "mean_aoii_ci95",
)
_LATER = [key for metric in SWEPT for key in metric.keys if key not in _FIRST + _SECOND]
"""The metrics whose columns come last, so that no released column moves. Older journals lack them."""
_OF_THE_POINT = ("engine", "observed", "warning", "error")
_OF_THE_LOAD = ("converged", "unconverged", "has_work", "has_costs")
POINT_COLUMNS = ("runs", *_FIRST, *_OF_THE_POINT, *_SECOND, "lower_bound", *_OF_THE_LOAD, *_LATER)
RUN_COLUMNS = ("seed", *_FIRST, *_SECOND, "converged", *_LATER)


def read_results(folder: Path) -> list[dict[str, Any]]:
    """The rows of a sweep's `results.csv`."""

    def value(cell: str) -> Any:
        with suppress(ValueError):
            return json.loads(cell)
        return csv_text(cell) or None

    def values(row: dict[str, str]) -> dict[str, Any]:
        return {name: value(cell) for name, cell in row.items()}

    try:
        with (folder / RESULTS).open(encoding="utf-8-sig", newline="") as file:
            rows = [values(row) for row in csv.DictReader(file)]
        if rows[0].keys() >= {"runs", "mean_aoi", "ci95", "mean_usable_aoi", "error"}:
            return rows
    except (OSError, ValueError, TypeError, IndexError, csv.Error):
        pass
    raise InputError(f"{folder / RESULTS} is missing or damaged; run the sweep again, which writes it anew")
