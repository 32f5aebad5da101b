"""Each source's state in each slot of a replay, from the tracks that the `replay` section names."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Ints
from aoi_scheduler.model import Source
from testbed.formats.words import Invalid
from testbed.scenario import limits
from testbed.scenario.replay.pairs import pair_tracks
from testbed.scenario.replay.section import FloorSection, ReplaySection
from testbed.scenario.values.fields import Context
from testbed.tracks.copies import MARK, read_copy, write_copy
from testbed.tracks.entry_point import open_log
from testbed.tracks.presence import replay_span, replayed_path
from testbed.tracks.slots import Floor, check_slots, extent, slot_count, spelt_bounds
from testbed.tracks.track import Log, Track, Wanted

_OFF_THE_FLOOR = 0.9
"""With a greater share of their positions outside, the tracks are of another floor."""


def _floor_of(grid: list[int] | None, floor: FloorSection | None) -> Floor | None:
    if not grid or not floor:
        return None
    if all(low < high for low, high in (floor.x, floor.y)):
        return Floor(grid[0], grid[1], floor.x, floor.y)
    return None


def _where(track: Track, source: Source, floor: Floor | None) -> Floor | Sequence[str]:
    """What gives a track's states: the floor for its positions, or the source's states for its zones."""
    if track.points is not None and floor:
        return floor
    if track.zones is None:
        needs = "a grid and the floor's bounds, as in floor: {x: [0, 10], y: [0, 6]}"
        raise InputError(
            f"the tracks give positions, so '{source.name}' needs {needs}; 'testbed fit' writes both"
        )
    return source.states


def _check_on_floor(log: Log, tracks: Sequence[Track], floor: Floor, section: FloorSection) -> None:
    """Refuse tracks in other coordinates or units, which would all fall into one cell."""
    edges = extent(tracks)
    outside = floor.share_outside(tracks)
    both = f"the floor has {section.spelt()}, and the tracks have {spelt_bounds(edges)}"
    if outside > _OFF_THE_FLOOR:
        raise InputError(
            f"the tracks lie off the floor: {both}; check their units and origin, or fit to them"
        )
    if outside:
        log.notes.warn(
            f"{100 * outside:.2g}% of the positions lie off the floor, and count for edge cells: {both}"
        )
    x_edges = np.array(edges[:2])
    y_edges = np.array(edges[2:])
    first_cell, last_cell = floor.cells(x_edges, y_edges)
    if first_cell == last_cell and floor.rows * floor.columns > 1:
        log.notes.warn(f"all positions lie in one cell: {both}; check their units")
    if log.origin and not section.origin:
        origin = "[{:.9g}, {:.9g}]".format(*log.origin)
        log.notes.warn(f"metres count from the tracks' south-west corner, {origin}; floor.origin sets that")


def build_replay(
    section: ReplaySection,
    floor: FloorSection | None,
    sources: Sequence[Source],
    grids: Sequence[list[int] | None],
    context: Context,
) -> list[Ints]:
    """Each source's state in each slot: ABSENT before its first row and after its last, UNKNOWN in gaps.

    The result is kept among the scenario's files as a track file, for run folders and other hosts.
    """
    name = section.tracks or ""
    slot = context.slot
    states = [(source.name, source.states) for source in sources]
    basis = repr((section, floor, slot, grids, states))
    digest = hashlib.sha256(basis.encode(errors="replace")).hexdigest()[:16]
    kept = context.files.get(name, b"")
    floors = [_floor_of(grid, floor) for grid in grids]
    names = frozenset(word for source in sources for word in (source.name, *source.states))
    origin = floor.origin if floor else None
    wanted = Wanted(points=any(floors), zones=not all(floors), origin=origin, names=names)
    try:
        if kept.startswith(f"{MARK}{digest}\n".encode()):
            log = read_copy(kept, name)
        else:
            log = open_log(context.path(name), section.choices(), wanted)
        paths = _paths(log, section, floor, sources, floors, slot)
    except InputError as error:
        raise Invalid(str(error), "replay", "tracks") from None
    context.warn(*log.notes.warnings)
    context.files[name] = write_copy(digest, paths, sources, slot, log.notes.warnings)
    return paths


def _paths(
    log: Log,
    section: ReplaySection,
    floor: FloorSection | None,
    sources: Sequence[Source],
    floors: Sequence[Floor | None],
    slot: float,
) -> list[Ints]:
    tracks = pair_tracks(log, sources)
    places = []
    on_floor = []
    for track, source, own_floor in zip(tracks, sources, floors, strict=True):
        place = _where(track, source, own_floor)
        places.append(place)
        if isinstance(place, Floor):
            on_floor.append(track)
    if on_floor and floor:
        first_floor = next(place for place in places if isinstance(place, Floor))
        _check_on_floor(log, on_floor, first_floor, floor)
    span = replay_span(log, tracks, slot, section.span)
    count = slot_count(span.first, span.last, slot)
    check_slots(count * len(tracks), limits.REPLAYED_SLOTS, span.length)
    times = span.first + slot * np.arange(count, dtype=np.float64)
    gap = None if section.max_gap is None else section.max_gap * slot
    if log.is_held:
        gap = math.inf
    return [
        replayed_path(track, times, slot, gap, place) for track, place in zip(tracks, places, strict=True)
    ]
