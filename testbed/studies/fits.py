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
    """The scenario's text, and figures about the fit. Times are in seconds.

    `read` has keys of the section `replay`, and goes into the scenario so that a replay reads alike.
    """
    given = {"max_gap": max_gap and f"{max_gap:.9g}s", "fps": fps}
    replay = {**(read or {}), **{key: value for key, value in given.items() if value}}
    log = open_log(path, _choices(replay), Wanted(bool(grid), not grid, origin), progress)
    floor = _floor(log, grid, bounds) if grid else None
    states = _states(log, grid, path)
    progress("fitting the chain", 0.95)
    paths = _paths(log, slot, math.inf if log.is_held else max_gap, floor or states)
    counts = count_moves(paths, len(states))
    if not counts.any():
        span = max(track.times[-1] for track in log.tracks.values())
        problem = f"no vehicle is known in two slots in a row, in the {span:,.6g} s that the log spans"
        remedy = "use a shorter --slot or a longer --max-gap, or give the unit as in --read time=ms"
        raise InputError(f"{path}: {problem}; {remedy}")
    figures = _figures(log, paths, counts, states, floor) | judge(paths, len(states), grid)
    sources = _sources(dict(zip(log.tracks, paths, strict=True)), counts, states, grid, separate)
    text = f"# Fitted to {figures['moves']:,} slots of tracks; {figures['verdict']}.\n"
    text += "# The sensors are only a start: one for each zone, which notices a vehicle with probability p.\n"
    text += dump(_scenario(sources, states, slot, figures["floor"], replay))
    if len(text) > limits.FILE_BYTES:
        raise InputError("the scenario would be too large a file; use fewer cells, or leave out --separate")
    from_document(parse(text, "the fitted scenario"), Path.cwd(), {})
    return text, figures


def _choices(replay: Mapping[str, Any]) -> Choices:
    keys = {key: value for key, value in replay.items() if key != "max_gap"}
    try:
        section: ReplaySection = ReplaySection.read(keys, Context(Path.cwd()))
    except Invalid as problem:
        key = problem.where[0]
        raise InputError(f"{'--columns' if key == 'columns' else f'--read {key}'}: {problem}") from None
    return section.choices()


def _floor(log: Log, grid: tuple[int, int], bounds: Sequence[float] | None) -> Floor:
    tracks = log.tracks.values()
    if any(track.points is None for track in tracks):
        raise InputError("these tracks name zones and have no x and y; leave out --grid")
    x0, x1, y0, y1 = bounds or extent(tracks)
    if (x1 <= x0 and grid[1] > 1) or (y1 <= y0 and grid[0] > 1) or x1 < x0 or y1 < y0:
        raise InputError("the floor has no extent to divide; give --bounds XMIN,XMAX,YMIN,YMAX")
    floor = Floor(*grid, [x0, x1 if x1 > x0 else x0 + 1], [y0, y1 if y1 > y0 else y0 + 1])
    if bounds and (outside := floor.share_outside(tracks)):
        problem = f"{100 * outside:.3g}% of the positions lie outside --bounds, and count for edge cells"
        log.notes.warn(f"{problem}: the tracks have {spelt_bounds(extent(tracks))}")
    return floor


def _states(log: Log, grid: tuple[int, int] | None, path: Path) -> list[str]:
    tracks = list(log.tracks.values())
    if not grid and any(track.zones is None for track in tracks):
        raise InputError(f"{path} gives positions; say how to divide the floor, as in --grid 3x5")
    states = [cell_name(*cell) for cell in np.ndindex(*grid)] if grid else list(tracks[0].zone_names)
    if not 0 < len(states) <= limits.STATES or len(tracks) > limits.SOURCES:
        problem = f"{len(tracks):,} vehicles in {len(states):,} zones, but the limits are {limits.SOURCES:,}"
        raise InputError(f"{path}: {problem} and 1 to {limits.STATES:,}; check the columns")
    return states


def _paths(log: Log, slot: float, max_gap: float | None, where: Floor | Sequence[str]) -> list[Ints]:
    """Each track's states, in slots that start at its own first row."""
    tracks = log.tracks.values()
    counts = [slot_count(track.times[0], track.times[-1], slot) for track in tracks]
    check_slots(sum(counts), limits.FITTED_SLOTS, max(track.times[-1] for track in tracks))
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
    if (share := in_gaps / sum(map(len, paths))) > _MANY_GAPS:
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
            "seconds": float(max(track.times[-1] for track in log.tracks.values())),
        },
        "warnings": notes.warnings,
    }


def _written(motion: Floats, states: Sequence[str]) -> dict[str, dict[str, float]]:
    return {
        state: {states[s]: float(f"{row[s]:.4g}") for s in np.flatnonzero(row).tolist()}
        for state, row in zip(states, motion, strict=True)
    }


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
        matrix = {"matrix": _written(motion, states)}
        return {"name": name, **more, "motion": {"grid": list(grid), **matrix} if grid else matrix}

    if not separate:
        return [source("vehicle", pooled, count=len(paths))]
    return [source(name, smoothed(count_moves([own], len(states)), pooled)) for name, own in paths.items()]


def _scenario(
    sources: list[dict[str, Any]],
    states: Sequence[str],
    slot: float,
    floor: dict[str, Any] | None,
    replay: dict[str, Any],
) -> dict[str, Any]:
    length = {"slot": f"{slot:.9g}s"}
    bounds = {"floor": floor} if floor else {}
    return {
        "version": 1,
        "params": {"p": 1},
        **bounds,
        "sources": sources,
        "sensors": [{"name": f"cam-{state}", "sees": {state: "p"}} for state in states],
        "scheduler": {"policy": "qmdp-myopic", "observe": "identity", "tau": 0},
        "run": length,
        "fitted": length | bounds,
        **({"replay": replay} if replay else {}),
    }
