"""Tracks that are cut into slots, as a file for run folders and other hosts. Reading it needs no Polars."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aoi_nodes.errors import InputError
from aoi_nodes.protocol.messages import ABSENT
from aoi_scheduler.arrays import Ints
from aoi_scheduler.model import Source
from testbed.formats.files import csv_cell, csv_text, decode, read_bytes
from testbed.formats.streams import File
from testbed.tracks.track import UNKNOWN, Log, Notes, Track

MARK = "# Tracks cut into slots, "
_WARNING = "# warning: "
_HEADER = "time_s,id,zone"
_MOST_BYTES = 1_000_000_000


def write_copy(
    digest: str, paths: Sequence[Ints], sources: Sequence[Source], slot: float, warnings: Sequence[str]
) -> bytes:
    """A source has a row for its first slot, for its last, and for each in which its state changes."""
    lines = [MARK + digest, *(_WARNING + json.dumps(warning) for warning in warnings), _HEADER]
    for source, path in zip(sources, paths, strict=True):
        name = csv_cell(source.name)
        zones = [*map(csv_cell, source.states), ""]
        is_written = np.diff(path, prepend=ABSENT) != 0
        is_written[np.flatnonzero(path != ABSENT)[-1]] = True
        slots = np.flatnonzero(is_written & (path != ABSENT))
        for number, state in zip(slots.tolist(), path[slots].tolist(), strict=True):
            lines.append(f"{round(number * slot, 6)},{name},{zones[state]}")
    return ("\n".join(lines) + "\n").encode()


def stored_copy(path: Path) -> bytes | None:
    """The content of this file, if it is such a copy."""
    if path.is_file() and MARK.encode() in File(path, str(path)).start(len(MARK) + 4):
        return read_bytes(path, _MOST_BYTES)
    return None


def read_copy(content: bytes, label: str) -> Log:
    """Letter for letter. Each zone holds until its source's next row."""
    notes = Notes()
    zones = {"": UNKNOWN}
    rows: dict[str, list[tuple[float, int]]] = {}
    lines = decode(content, label).split("\n")
    try:
        header = lines.index(_HEADER)
        notes.warn(*(str(json.loads(line.removeprefix(_WARNING))) for line in lines[1:header]))
        for time, name, zone in filter(None, csv.reader(lines[header + 1 :])):
            number = zones.setdefault(csv_text(zone), len(zones) - 1)
            rows.setdefault(csv_text(name), []).append((float(time), number))
        tracks = {name: _track(own, list(zones)[1:]) for name, own in rows.items()}
    except (ValueError, csv.Error):
        tracks = {}
    if not tracks:
        problem = "this copy of a run's tracks has been changed"
        raise InputError(f"{label}: {problem}; restore it, or use the log that it was made from")
    notes.rows = sum(map(len, rows.values()))
    notes.start = "0 s"
    return Log(tracks, notes, is_held=True)


def _track(rows: list[tuple[float, int]], zone_names: list[str]) -> Track:
    times = np.array([time for time, _ in rows])
    zones = np.array([zone for _, zone in rows])
    if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise ValueError
    return Track(np.round(times, 5), None, zones, zone_names)
