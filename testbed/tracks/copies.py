"""Tracks that are cut into slots, as a file for run folders and other hosts. Reading it needs no Polars."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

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


class _Change(NamedTuple):
    time: float
    zone: int


def write_copy(
    digest: str, paths: Sequence[Ints], sources: Sequence[Source], slot: float, warnings: Sequence[str]
) -> bytes:
    """Write tracks with a row for each source's first and last slot, and for each change of its state."""
    lines = [MARK + digest]
    lines += [_WARNING + json.dumps(warning) for warning in warnings]
    lines.append(_HEADER)
    for source, path in zip(sources, paths, strict=True):
        name = csv_cell(source.name)
        zones = [*map(csv_cell, source.states), ""]
        is_written = np.diff(path, prepend=ABSENT) != 0
        is_present = path != ABSENT
        last_slot = np.flatnonzero(is_present)[-1]
        is_written[last_slot] = True
        slots = np.flatnonzero(is_written & is_present)
        for number, state in zip(slots.tolist(), path[slots].tolist(), strict=True):
            time = round(number * slot, 6)
            lines.append(f"{time},{name},{zones[state]}")
    return ("\n".join(lines) + "\n").encode()


def stored_copy(path: Path) -> bytes | None:
    """The content of this file if it is a run's copy of its tracks, and else None."""
    if not path.is_file():
        return None
    start = File(path, str(path)).start(len(MARK) + 4)
    return read_bytes(path, _MOST_BYTES) if MARK.encode() in start else None


def read_copy(content: bytes, label: str) -> Log:
    """Read a run's copy of its tracks, letter for letter. Each zone holds until its source's next row."""
    notes = Notes()
    lines = decode(content, label).split("\n")
    try:
        header = lines.index(_HEADER)
        for line in lines[1:header]:
            warning = json.loads(line.removeprefix(_WARNING))
            notes.warn(str(warning))
        tracks = _tracks(lines[header + 1 :])
    except (ValueError, csv.Error):
        tracks = {}
    if not tracks:
        problem = "this copy of a run's tracks has been changed"
        raise InputError(f"{label}: {problem}; restore it, or use the log that it was made from")
    notes.rows = sum(len(track.times) for track in tracks.values())
    notes.start = "0 s"
    return Log(tracks, notes, is_held=True)


def _tracks(lines: list[str]) -> dict[str, Track]:
    zones = {"": UNKNOWN}
    changes: dict[str, list[_Change]] = {}
    for time, name, zone in filter(None, csv.reader(lines)):
        number = zones.setdefault(csv_text(zone), len(zones) - 1)
        own = changes.setdefault(csv_text(name), [])
        own.append(_Change(float(time), number))
    zone_names = list(zones)[1:]
    return {name: _track(own, zone_names) for name, own in changes.items()}


def _track(changes: list[_Change], zone_names: list[str]) -> Track:
    times = np.array([change.time for change in changes])
    zones = np.array([change.zone for change in changes])
    if not np.isfinite(times).all():
        raise ValueError
    if (np.diff(times) <= 0).any():
        raise ValueError
    return Track(np.round(times, 5), None, zones, zone_names)
