"""Cuts tracks into slots: the state of each vehicle at the start of each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Flags, Floats, Ints
from testbed.formats.words import match, suggestion
from testbed.tracks.track import UNKNOWN, Track

EXACT = 2e-5
"""Times that are closer, in seconds, are the same."""


@dataclass(frozen=True)
class Floor:
    """A grid on a floor. Columns run along x and rows along y, from the lower bounds."""

    rows: int
    columns: int
    x: Sequence[float]
    y: Sequence[float]

    def cells(self, x: Floats, y: Floats) -> Ints:
        """The number of each position's cell. What lies outside is in an edge cell."""
        row = _strip_of(y, self.y, self.rows)
        column = _strip_of(x, self.x, self.columns)
        return row * self.columns + column

    def share_outside(self, tracks: Iterable[Track]) -> float:
        """The share of the positions that lie off the floor by more than a twentieth of a cell."""
        outside = 0
        known = 0
        for track in tracks:
            if not track.points:
                continue
            x, y = track.points
            is_outside = _is_beyond(x, self.x, self.columns)
            is_outside |= _is_beyond(y, self.y, self.rows)
            outside += int(np.count_nonzero(is_outside))
            known += int(np.count_nonzero(~np.isnan(x)))
        return outside / max(known, 1)


def _strip_of(values: Floats, bounds: Sequence[float], count: int) -> Ints:
    """The number of each value's strip, where `count` equal strips lie between the bounds."""
    low, high = bounds
    width = high - low
    strips = np.floor((values - low) / width * count + 1e-9)
    numbers: Ints = np.clip(strips, 0, count - 1).astype(np.int64)
    return numbers


def _is_beyond(values: Floats, bounds: Sequence[float], count: int) -> Flags:
    """Flag the values that lie outside the bounds by more than a twentieth of one of `count` strips."""
    low, high = bounds
    middle = (low + high) / 2
    furthest = (high - low) * (0.5 + 0.05 / count)
    return np.abs(values - middle) > furthest


def extent(tracks: Iterable[Track]) -> list[float]:
    """The least and greatest x of the tracks' positions, and then the least and greatest y."""
    points = [track.points for track in tracks if track.points]
    x_edges = _edges([x for x, _ in points])
    y_edges = _edges([y for _, y in points])
    return x_edges + y_edges


def _edges(coordinates: list[Floats]) -> list[float]:
    least = np.min([np.fmin.reduce(values) for values in coordinates])
    greatest = np.max([np.fmax.reduce(values) for values in coordinates])
    return [float(edge) for edge in np.round([least, greatest], 6)]


def spelt_bounds(edges: Sequence[float]) -> str:
    """Spell the least and greatest x and y for a message."""
    return "x from {:.9g} to {:.9g} and y from {:.9g} to {:.9g}".format(*edges)


def slot_count(first: float, last: float, slot: float) -> int:
    """How many slots start from the one time to the other."""
    return int(min((last - first + EXACT) / slot, 1e18)) + 1


def check_slots(count: int, most: int, span: float) -> None:
    """Refuse tracks that have over `most` slots. `count` is that of all tracks together."""
    if count > most:
        size = f"the tracks span {span:,.0f} s and have {count:,} slots in all"
        remedy = "check the times and their unit (--read time=ms), or use longer slots"
        raise InputError(f"{size}, over the limit of {most:,}; {remedy}")


def usual_gap(times: Floats, slot: float) -> float:
    """The longest gap that is bridged by default: two slots, or five usual intervals if those are longer."""
    intervals = np.diff(times)
    usual = float(np.median(intervals)) if len(intervals) else 0
    return max(2 * slot, 5 * usual)


def resample(
    track: Track, times: Floats, slot: float, max_gap: float | None, where: Floor | Sequence[str]
) -> Ints:
    """A track's state at each of these times.

    Positions are interpolated and zones are held, but not across a gap longer than `max_gap` seconds.
    """
    known = track.times
    if isinstance(where, Floor):
        assert track.points is not None
        x, y = track.points
        placed = ~np.isnan(x)
        if not placed.all():
            known = known[placed]
            x = x[placed]
            y = y[placed]
    before = np.searchsorted(known, times + EXACT, side="right") - 1
    gaps = np.diff(known, append=np.inf)[before]
    if max_gap is None:
        is_dense = ((gaps <= 2 * slot) | (gaps == np.inf)).all()  # Then the median, which is slow, is moot.
        max_gap = 2 * slot if is_dense else usual_gap(known, slot)
    covered = gaps <= max_gap + EXACT
    covered |= times - known[before] < EXACT
    covered &= before >= 0
    if isinstance(where, Floor):
        x = np.interp(times, known, x)
        y = np.interp(times, known, y)
        states = where.cells(x, y)
    else:
        assert track.zones is not None
        state_by_zone = _states_of_zones(track.zones, track.zone_names, where)
        states = state_by_zone[track.zones[before]]
    return np.where(covered, states, UNKNOWN)


def _states_of_zones(zones: Ints, names: Sequence[str], states: Sequence[str]) -> Ints:
    """A table of the state for each zone's number. Its last entry serves UNKNOWN."""
    number = {name: s for s, name in enumerate(states)}
    table = np.full(len(names) + 1, UNKNOWN)
    rows_by_zone = np.bincount(zones + 1)[1:]
    for used in np.flatnonzero(rows_by_zone).tolist():
        zone = names[used]
        found = zone if zone in number else match(zone, states)
        if found is None:
            raise InputError(f"the zone '{zone}' is not a state of its source; {suggestion(zone, states)}")
        table[used] = number[found]
    return table
