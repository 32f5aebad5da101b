"""A sweep's folder, and its memory of the runs that are done."""

import csv
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from nodes.errors import InputError
from testbed.files import csv_text, to_json, write_whole, writing
from testbed.results.folder import FORMAT, SCENARIO
from testbed.results.result import read_json
from testbed.scenario.scenario import Scenario

SWEEP, JOURNAL, RESULTS, RUNS, PLOT = "sweep.json", "journal.jsonl", "results.csv", "runs.csv", "plot.png"


def fingerprint(scenario: Scenario) -> str:
    """Changes with any value of the scenario, any file that it names, and the release."""
    digest = hashlib.sha256(json.dumps([version("aoi-testbed"), scenario.to_dict()]).encode())
    for content in scenario._context.files.values():
        digest.update(hashlib.sha256(content).digest())
    for feed in (Path(part.feed[0]) for part in scenario._world.cameras.values()):
        with suppress(OSError):
            digest.update(
                repr(
                    [(f.stat().st_size, f.stat().st_mtime_ns) for f in (feed, *sorted(feed.glob("*")))]
                ).encode()
            )
    return digest.hexdigest()[:24]


class Journal:
    """A line for each finished run. Without a folder it only remembers."""

    def __init__(self, folder: Path | None) -> None:
        self.done: dict[str, dict[str, Any]] = {}
        self._path = folder and folder / JOURNAL
        if self._path and self._path.exists():
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, KeyError, TypeError):  # A kill can cut a line short.
                    entry = json.loads(line)
                    self.done[entry["run"]] = entry["outcome"]

    def add(self, run: str, outcome: dict[str, Any]) -> None:
        self.done[run] = outcome
        if self._path and "error" not in outcome:
            with writing(self._path), self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"run": run, "outcome": outcome}))


@contextmanager
def claimed(folder: Path, scenario: Scenario, plan: dict[str, Any]) -> Iterator[None]:
    """Hold the folder for this sweep. It must be new, or hold a sweep of the very same scenario."""
    with writing(folder, InputError):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"another sweep is writing to {folder}; wait for it, or choose another --out"
            ) from None
    with lock:
        if (folder / SWEEP).exists():
            if read_json(folder / SWEEP).get("fingerprint") != fingerprint(scenario):
                problem = f"{folder} holds a sweep of a different or changed scenario, or by another release"
                raise InputError(f"{problem}; choose another --out, or delete that one")
        elif taken := [name for name in (SCENARIO, RESULTS, RUNS, PLOT) if (folder / name).exists()]:
            raise InputError(f"{folder} holds a {taken[0]} that is not a sweep's; choose another --out")
        identity = {"format": FORMAT, "scenario": scenario.name, "fingerprint": fingerprint(scenario)}
        write_whole(folder / SWEEP, to_json(identity | plan))
        for name, content in scenario._snapshot([], {}).items():
            write_whole(folder / name, content)
        yield


def read_results(folder: Path) -> list[dict[str, Any]]:
    """The rows of a sweep's `results.csv`."""

    def value(cell: str) -> Any:
        with suppress(ValueError):
            return json.loads(cell)
        return csv_text(cell) or None

    try:
        with (folder / RESULTS).open(encoding="utf-8-sig", newline="") as file:
            rows = [{name: value(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
        if rows[0].keys() >= {"runs", "mean_aoi", "ci95", "mean_usable_aoi", "error"}:
            return rows
    except (OSError, ValueError, TypeError, IndexError, csv.Error):
        pass
    raise InputError(f"{folder / RESULTS} is missing or damaged; run the sweep again, which writes it anew")
