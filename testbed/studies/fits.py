"""Writes a scenario whose sources move like the vehicles in some tracks."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.progress import Progress, quietly
from testbed.formats.words import Invalid
from testbed.scenario import limits
from testbed.scenario.model.motion import cell_name
from testbed.scenario.replay.section import ReplaySection
from testbed.scenario.scenario import from_document
from testbed.scenario.text.document import dump, parse
from testbed.scenario.values.fields import Context
from testbed.tracks.chain import count_moves, plausible_moves, smoothed
from testbed.tracks.entry_point import open_log
from testbed.tracks.slots import Floor, check_slots, extent, resample, slot_count, spelt_bounds
from testbed.tracks.track import Choices, Log, Wanted
from testbed.tracks.trust import judge

_SCARCE = 10
_MANY_GAPS = 0.2


def fit(
    path: Path,
    slot: float,
    grid: tuple[int, int] | None = None,
    bounds: Sequence[float] | None = None,
    separate: bool = False,
    max_gap: float | None = None,
    fps: float | None = None,
    read: Mapping[str, Any] | None = None,
    origin: Sequence[float] | None = None,
    progress: Progress = quietly,
) -> tuple[str, dict[str, Any]]:
    """Fit a scenario to tracks, and give its text and figures about the fit. Times are in seconds.

    `read` has keys of the section `replay`, and goes into the scenario so that a replay reads alike.
    """
    replay = dict(read or {})
    if max_gap:
        replay["max_gap"] = f"{max_gap:.9g}s"
    if fps:
        replay["fps"] = fps
    wanted = Wanted(bool(grid), not grid, origin)
    log = open_log(path, _choices(replay), wanted, progress)
    floor = _floor(log, grid, bounds) if grid else None
    states = _states(log, grid, path)
    progress("fitting the chain", 0.95)
    longest_gap = math.inf if log.is_held else max_gap
    paths = _paths(log, slot, longest_gap, floor or states)
    counts = count_moves(paths, len(states))
    if not counts.any():
        problem = f"no vehicle is known in two slots in a row, in the {_span(log):,.6g} s that the log spans"
        remedy = "use a shorter --slot or a longer --max-gap, or give the unit as in --read time=ms"
        raise InputError(f"{path}: {problem}; {remedy}")
    figures = _figures(log, paths, counts, states, floor)
    figures |= judge(paths, len(states), grid)
    by_vehicle = dict(zip(log.tracks, paths, strict=True))
    sources = _sources(by_vehicle, counts, states, grid, separate)
    text = "# Fitted to {moves:,} slots of tracks; {verdict}.\n".format_map(figures)
    text += "# The sensors are only a start: one for each zone, which notices a vehicle with probability p.\n"
    text += dump(_scenario(sources, states, slot, figures["floor"], replay))
    if len(text) > limits.FILE_BYTES:
        raise InputError("the scenario would be too large a file; use fewer cells, or leave out --separate")
    from_document(parse(text, "the fitted scenario"), Path.cwd(), {})
    return text, figures


def _span(log: Log) -> float:
    """The seconds from the log's start to its last row."""
    ends = [track.times[-1] for track in log.tracks.values()]
    return float(max(ends))


def _choices(replay: Mapping[str, Any]) -> Choices:
    keys = {key: value for key, value in replay.items() if key != "max_gap"}
    try:
        section: ReplaySection = ReplaySection.read(keys, Context(Path.cwd()))
    except Invalid as problem:
        key = problem.where[0]
        flag = "--columns" if key == "columns" else f"--read {key}"
        raise InputError(f"{flag}: {problem}") from None
    return section.choices()


def _side(low: float, high: float, cells: int) -> list[float]:
    """Give the floor's ends along one axis. A single cell may have no extent, and then gets one of 1."""
    if high < low or (high == low and cells > 1):
        raise InputError("the floor has no extent to divide; give --bounds XMIN,XMAX,YMIN,YMAX")
    return [low, high if high > low else low + 1]


def _floor(log: Log, grid: tuple[int, int], bounds: Sequence[float] | None) -> Floor:
    tracks = log.tracks.values()
    if any(track.points is None for track in tracks):
        raise InputError("these tracks name zones and have no x and y; leave out --grid")
    x0, x1, y0, y1 = bounds or extent(tracks)
    rows, columns = grid
    x = _side(x0, x1, columns)
    y = _side(y0, y1, rows)
    floor = Floor(rows, columns, x, y)
    outside = floor.share_outside(tracks) if bounds else 0
    if outside:
        problem = f"{100 * outside:.3g}% of the positions lie outside --bounds, and count for edge cells"
        log.notes.warn(f"{problem}: the tracks have {spelt_bounds(extent(tracks))}")
    return floor


def _cell_names(grid: tuple[int, int]) -> list[str]:
    return [cell_name(*cell) for cell in np.ndindex(*grid)]


def _states(log: Log, grid: tuple[int, int] | None, path: Path) -> list[str]:
    tracks = list(log.tracks.values())
    if not grid and any(track.zones is None for track in tracks):
        raise InputError(f"{path} gives positions; say how to divide the floor, as in --grid 3x5")
    states = _cell_names(grid) if grid else list(tracks[0].zone_names)
    vehicles = len(tracks)
    zones = len(states)
    if not 0 < zones <= limits.STATES or vehicles > limits.SOURCES:
        problem = f"{vehicles:,} vehicles in {zones:,} zones"
        most = f"{limits.SOURCES:,} and 1 to {limits.STATES:,}"
        raise InputError(f"{path}: {problem}, but the limits are {most}; check the columns")
    return states


def _paths(log: Log, slot: float, max_gap: float | None, where: Floor | Sequence[str]) -> list[Ints]:
    """Each track's states, in slots that start at its own first row."""
    tracks = log.tracks.values()
    counts = []
    for track in tracks:
        counts.append(slot_count(track.times[0], track.times[-1], slot))
    check_slots(sum(counts), limits.FITTED_SLOTS, _span(log))
    paths: list[Any] = []  # as 16 bits, which is a quarter of the memory
    for track, count in zip(tracks, counts, strict=True):
        times = track.times[0] + slot * np.arange(count, dtype=np.float64)
        paths.append(resample(track, times, slot, max_gap, where).astype(np.int16))
    return paths


def _figures(
    log: Log, paths: Sequence[Ints], counts: Floats, states: Sequence[str], floor: Floor | None
) -> dict[str, Any]:
    notes = log.notes
    slots = counts.sum(axis=1)
    in_gaps = sum(int(np.count_nonzero(path < 0)) for path in paths)
    share = in_gaps / sum(map(len, paths))
    if share > _MANY_GAPS:
        remedy = "check the times, or if rows come only with changes give a long --max-gap"
        notes.warn(f"{share:.0%} of the slots fall in gaps, and are left out; {remedy}")
    origin = {"origin": list(log.origin)} if log.origin else {}
    return {
        "vehicles": list(log.tracks),
        "states": len(states),
        "moves": int(counts.sum()),
        "slots_in_gaps": in_gaps,
        "scarce_states": [state for state, seen in zip(states, slots, strict=True) if seen < _SCARCE],
        "slots_by_state": dict(zip(states, map(int, slots), strict=True)),
        "floor": floor and {"x": floor.x, "y": floor.y, **origin},
        "read": {
            "files": notes.files,
            "rows": notes.rows,
            "skipped": dict(notes.skipped),
            "start": notes.start,
            "seconds": _span(log),
        },
        "warnings": notes.warnings,
    }


def _written(motion: Floats, states: Sequence[str]) -> dict[str, dict[str, float]]:
    """Write a chain as a scenario does: by the states' names, without its zeros, and to four digits."""
    matrix: dict[str, dict[str, float]] = {}
    for state, row in zip(states, motion, strict=True):
        matrix[state] = {}
        for s in np.flatnonzero(row).tolist():
            matrix[state][states[s]] = float(f"{row[s]:.4g}")
    return matrix


def _sources(
    paths: Mapping[str, Ints],
    counts: Floats,
    states: Sequence[str],
    grid: tuple[int, int] | None,
    separate: bool,
) -> list[dict[str, Any]]:
    pooled = smoothed(counts, plausible_moves(counts, grid))

    def source(name: str, motion: Floats, **more: int) -> dict[str, Any]:
        name = f"vehicle-{name}" if name.isdecimal() or name in states else name
        section: dict[str, Any] = {"grid": list(grid)} if grid else {}
        section["matrix"] = _written(motion, states)
        return {"name": name, **more, "motion": section}

    if not separate:
        return [source("vehicle", pooled, count=len(paths))]
    sources = []
    for name, path in paths.items():
        own_counts = count_moves([path], len(states))
        sources.append(source(name, smoothed(own_counts, pooled)))
    return sources


def _scenario(
    sources: list[dict[str, Any]],
    states: Sequence[str],
    slot: float,
    floor: dict[str, Any] | None,
    replay: dict[str, Any],
) -> dict[str, Any]:
    length = {"slot": f"{slot:.9g}s"}
    bounds = {"floor": floor} if floor else {}
    scenario = {
        "version": 1,
        "params": {"p": 1},
        **bounds,
        "sources": sources,
        "sensors": [{"name": f"cam-{state}", "sees": {state: "p"}} for state in states],
        "scheduler": {"policy": "qmdp-myopic", "observe": "identity", "tau": 0},
        "run": length,
        "fitted": length | bounds,
    }
    if replay:
        scenario["replay"] = replay
    return scenario
