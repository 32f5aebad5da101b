"""The run folder on disk."""

import itertools
import os
import re
import time
from contextlib import suppress
from pathlib import Path

from aoi_nodes.errors import InputError
from testbed.formats.files import writing

FORMAT = 1
SCENARIO = "scenario.yaml"
TRACE = "trace.csv"
UPDATES = "updates.csv"
SUMMARY = "summary.json"
NODES = "nodes.json"
OVERVIEW = "overview.json"
CONTROL = "control.json"
LINKS = "links"


def fresh_folder(parent: Path, name: str) -> Path:
    """Make a new folder that is named after the time and the scenario."""
    safe_name = re.sub(r"[^\w.-]", "_", name)
    stem = time.strftime("%Y%m%d-%H%M%S-") + safe_name[:60]
    with writing(parent, InputError):
        parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            suffix = f"-{attempt}" if attempt > 1 else ""
            folder = parent / (stem + suffix)
            with suppress(FileExistsError):
                folder.mkdir()
                break
    return folder


def claim(folder: Path) -> "RowFile":
    """Make `trace.csv`, whose creation claims the folder for one run."""
    with writing(folder, InputError):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            if any((folder / name).exists() for name in (SCENARIO, SUMMARY, UPDATES)):
                raise FileExistsError
            return RowFile(folder / TRACE)
        except FileExistsError:
            problem = f"{folder} already holds a run or a {SCENARIO}, which a new run never overwrites"
            raise InputError(f"{problem}; choose another --out") from None


class RowFile:
    """A new file that grows by rows. It holds whole ones, even on a full disk."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._size = 0
        self._file = path.open("xb", buffering=0)

    def append(self, rows: bytes) -> None:
        with writing(self._path):
            left = memoryview(rows)
            try:
                while left:
                    written = self._file.write(left)
                    left = left[written:]
            except OSError:
                os.ftruncate(self._file.fileno(), self._size)
                raise
        self._size += len(rows)

    def close(self) -> None:
        self._file.close()
