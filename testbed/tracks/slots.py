"""Cuts tracks into slots: the state of each vehicle at the start of each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Floats, Ints
from testbed.formats.words import match, suggestion
from testbed.tracks.track import UNKNOWN, Track

EXACT = 2e-5
"""Times that are closer, in seconds, are the same."""


@dataclass(frozen=True)
class Floor:
    """Columns run along x and rows along y, from the lower bounds. What lies outside is in an edge cell."""

    rows: int
    columns: int
    x: Sequence[float]
    y: Sequence[float]

    def cells(self, x: Floats, y: Floats) -> Ints:
        """The number of each position's cell."""
        row, column = (
            np.clip(np.floor((values - low) / (high - low) * count + 1e-9), 0, count - 1).astype(np.int64)
            for values, (low, high), count in ((y, self.y, self.rows), (x, self.x, self.columns))
        )
        return row * self.columns + column

    def share_outside(self, tracks: Iterable[Track]) -> float:
        """Of the positions, by more than a twentieth of a cell."""
        outside = known = 0
        for x, y in (track.points for track in tracks if track.points):
            beyond = [
                np.abs(values - (low + high) / 2) > (high - low) * (0.5 + 0.05 / count)
                for values, (low, high), count in ((y, self.y, self.rows), (x, self.x, self.columns))
            ]
            outside += int(np.count_nonzero(beyond[0] | beyond[1]))
            known += int(np.count_nonzero(~np.isnan(x)))
        return outside / max(known, 1)


def extent(tracks: Iterable[Track]) -> list[float]:
    """The least and greatest x, and then y."""
    corners = np.array(
        [
            [edge(values) for values in track.points for edge in (np.fmin.reduce, np.fmax.reduce)]
            for track in tracks
            if track.points
        ]
    )
    edges = [corners[:, 0].min(), corners[:, 1].max(), corners[:, 2].min(), corners[:, 3].max()]
    return [float(edge) for edge in np.round(edges, 6)]


def spelt_bounds(edges: Sequence[float]) -> str:
    """For a message."""
    return "x from {:.9g} to {:.9g} and y from {:.9g} to {:.9g}".format(*edges)


def slot_count(first: float, last: float, slot: float) -> int:
    """How many slots start from the one time to the other."""
    return int(min((last - first + EXACT) / slot, 1e18)) + 1


def check_slots(count: int, most: int, span: float) -> None:
    """`count` is that of all tracks together."""
    if count > most:
        problem = f"the tracks span {span:,.0f} s and have {count:,} slots in all, over the limit of {most:,}"
        raise InputError(f"{problem}; check the times and their unit (--read time=ms), or use longer slots")


def usual_gap(times: Floats, slot: float) -> float:
    """The longest that is bridged by default: two slots, or five usual intervals if those are longer."""
    return max(2 * slot, 5 * float(np.median(np.diff(times))) if len(times) > 1 else 0)


def resample(
    track: Track, times: Floats, slot: float, max_gap: float | None, where: Floor | Sequence[str]
) -> Ints:
    """Positions are interpolated and zones are held, but not across a gap longer than `max_gap` seconds."""
    known = track.times
    if isinstance(where, Floor):
        assert track.points is not None
        x, y = track.points
        if not (placed := ~np.isnan(x)).all():
            known = known[placed]
            x = x[placed]
            y = y[placed]
    before = np.searchsorted(known, times + EXACT, side="right") - 1
    gaps = np.diff(known, append=np.inf)[before]
    if max_gap is None:
        is_dense = ((gaps <= 2 * slot) | (gaps == np.inf)).all()  # Then the median, which is slow, is moot.
        max_gap = 2 * slot if is_dense else usual_gap(known, slot)
    covered = (before >= 0) & ((gaps <= max_gap + EXACT) | (times - known[before] < EXACT))
    if isinstance(where, Floor):
        states = where.cells(np.interp(times, known, x), np.interp(times, known, y))
    else:
        assert track.zones is not None
        states = _states_of_zones(track.zones, track.zone_names, where)[track.zones[before]]
    return np.where(covered, states, UNKNOWN)


def _states_of_zones(zones: Ints, names: Sequence[str], states: Sequence[str]) -> Ints:
    """By a zone's number. The last entry serves UNKNOWN."""
    number = {name: s for s, name in enumerate(states)}
    table = np.full(len(names) + 1, UNKNOWN)
    for used in np.flatnonzero(np.bincount(zones + 1)[1:]).tolist():
        zone = names[used]
        if (found := zone if zone in number else match(zone, states)) is None:
            raise InputError(f"the zone '{zone}' is not a state of its source; {suggestion(zone, states)}")
        table[used] = number[found]
    return table
