"""A sweep's folder, and its memory of the runs that are done."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from aoi_nodes.errors import InputError
from aoi_nodes.usercode.reads import digest_of
from testbed.formats.files import readable, to_json, write_whole, writing
from testbed.release import version_number
from testbed.results.folder import FORMAT, SCENARIO
from testbed.results.result import read_json
from testbed.results.sweep_folder import INPUTS, JOURNAL, PLOT, RESULTS, RUNS, SWEEP
from testbed.scenario.code.objects import MODULES
from testbed.scenario.spec import RunSpec
from testbed.scenario.text.document import plain


def _sizes_and_times(path: Path) -> list[tuple[int, int]]:
    """Give the size and the time of change of a file, or of a folder and of each thing in it."""
    files = [path, *sorted(path.glob("*"))]
    statuses = [file.stat() for file in files]
    return [(status.st_size, status.st_mtime_ns) for status in statuses]


def fingerprint(spec: RunSpec, with_modules: bool = True) -> str:
    """A digest that changes with any value of the scenario, any file that it names, and the release.

    `with_modules` adds the modules in memory that its named code imports.
    """
    text = json.dumps([version_number(), plain(spec.document.data)])
    digest = hashlib.sha256(text.encode())
    for name, content in spec.context.files.items():
        if with_modules or name != MODULES:
            digest.update(hashlib.sha256(content).digest())
    for sensor in spec.world.real_sensors.values():
        for path in map(Path, sensor.needs.paths):
            with suppress(OSError):
                digest.update(repr(_sizes_and_times(path)).encode())
    return digest.hexdigest()[:24]


class Journal:
    """A file with a line for each finished run. Without a folder it only remembers.

    A run of the user's code counts only while the files that it read stay as they were.
    """

    def __init__(self, folder: Path | None) -> None:
        self.done: dict[str, dict[str, Any]] = {}
        self._inputs: dict[str, str] = {}  # as the runs of this sweep have read them
        self._path = folder and folder / JOURNAL
        if self._path and self._path.exists():
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, KeyError, TypeError):  # A kill can cut a line short.
                    entry = json.loads(line)
                    self.done[entry["run"]] = entry["outcome"]

    def drop_outdated(self, runs: Iterable[str]) -> list[str]:
        """Forget those of these runs of the user's code whose files have changed, and give the files."""
        present_digest = cache(digest_of)
        outdated = set[str]()
        for run in self.done.keys() & set(runs):
            inputs = self.done[run].get(INPUTS)
            if inputs is None:  # Earlier releases did not note them.
                del self.done[run]
                continue
            changed = {path for path, digest in inputs.items() if present_digest(path) != digest}
            outdated |= changed
            if changed:
                del self.done[run]
            else:
                self._inputs |= inputs
        return sorted(map(readable, outdated))

    def add(self, run: str, outcome: dict[str, Any]) -> None:
        for path, digest in outcome.get(INPUTS, {}).items():
            if self._inputs.setdefault(path, digest) != digest:
                outcome = {"error": f"{readable(path)} changed during the sweep; repeat the sweep"}
        self.done[run] = outcome
        if self._path and "error" not in outcome:
            with writing(self._path), self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"run": run, "outcome": outcome}))


def _check_same_sweep(folder: Path, spec: RunSpec, own_fingerprint: str) -> None:
    if read_json(folder / SWEEP).get("fingerprint") == own_fingerprint:
        return
    problem = f"{folder} holds a sweep of a different or changed scenario, or by another release"
    held = [name for pickled in spec.pickles for name in pickled.held]
    if held:
        problem += f" (your policy counts as part of it, with the modules {', '.join(held)})"
    raise InputError(f"{problem}; choose another --out, or delete that one")


def _check_unused(folder: Path) -> None:
    for name in (SCENARIO, RESULTS, RUNS, PLOT):
        if (folder / name).exists():
            raise InputError(f"{folder} holds a {name} that is not a sweep's; choose another --out")


@contextmanager
def claimed(folder: Path, spec: RunSpec, plan: dict[str, Any]) -> Iterator[None]:
    """Hold the folder for this sweep. It must be new, or hold a sweep of the very same scenario."""
    with writing(folder, InputError):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"another sweep is writing to {folder}; wait for it, or choose another --out"
            ) from None
    own = fingerprint(spec, with_modules=False)
    with lock:
        if (folder / SWEEP).exists():
            _check_same_sweep(folder, spec, own)
        else:
            _check_unused(folder)
        identity = {"format": FORMAT, "scenario": spec.name, "fingerprint": own}
        write_whole(folder / SWEEP, to_json(identity | plan))
        for name, content in spec.snapshot([], {}).items():
            write_whole(folder / name, content)
        yield
