"""Makes one track of the rows with one id, and refuses rows that cannot be one vehicle's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Flags, Floats, Ints
from testbed.tracks.origins import Origin, file_of, place_of
from testbed.tracks.track import UNKNOWN, Notes, Track

_FEW_CROSSINGS = 6
_ZONES_APART = 0.2
"""Two zones are 1 apart. So rows are far apart if more than this share of them differ in their zone."""


class _Whereabouts(NamedTuple):
    """One way in which a track says where its vehicle is: by positions, or by zones."""

    track: Track  # with only that way
    is_known: Flags  # by row
    far: float  # the distance beyond which two rows are not at the same place


@dataclass
class Joiner:
    """Joins each vehicle's rows in turn."""

    origins: Sequence[Origin]
    start: float  # the log's first time
    apart: float  # positions that are further apart are not the same place
    zone_names: Sequence[str]
    notes: Notes
    averaged: int = 0  # rows that differed from another of their time

    def track(self, name: str, rows: pl.DataFrame) -> Track:
        """Make a track of one vehicle's rows, which are in the order of the files."""
        times = np.round(rows["time"].to_numpy() - self.start, 5)
        points = _points_of(rows)
        zones = rows["zone"].to_numpy() if "zone" in rows.columns else None
        written = Track(times, points, zones, self.zone_names)
        if (times[1:] > times[:-1]).all():
            return written
        order = np.argsort(times, kind="stable")
        is_new = np.diff(times[order], prepend=-np.inf) > 0
        self._check_same_times(name, rows, written, order, is_new)
        self._check_passes(name, rows, written, order)
        return self._merged(written, order, is_new)

    def _check_same_times(
        self, name: str, rows: pl.DataFrame, track: Track, order: Ints, is_new: Flags
    ) -> None:
        """Compare each row with the first of its time that says where, and refuse one that is far from it."""
        if is_new.all():
            return
        for way in self._ways(track):
            known = order[way.is_known[order]]
            starts = np.flatnonzero(np.diff(track.times[known], prepend=-np.inf))
            sizes = np.diff(starts, append=len(known))
            firsts = np.repeat(known[starts], sizes)
            distances = _distances(way.track, firsts, known)
            far = np.flatnonzero(distances > way.far)
            if far.size:
                earliest = far[known[far].argmin()]
                first = int(firsts[earliest])
                second = int(known[earliest])
                raise self._two_places(name, rows, way.track, first, second)
            self.averaged += int(np.count_nonzero(distances))

    def _ways(self, track: Track) -> list[_Whereabouts]:
        ways = []
        if track.points is not None:
            x, _ = track.points
            only_points = Track(track.times, track.points, None)
            ways.append(_Whereabouts(only_points, ~np.isnan(x), self.apart))
        if track.zones is not None:
            only_zones = Track(track.times, None, track.zones)
            ways.append(_Whereabouts(only_zones, track.zones != UNKNOWN, _ZONES_APART))
        return ways

    def _spelt_place(self, track: Track, row: int) -> str:
        if track.points is not None:
            x, y = track.points
            return f"at {x[row]:.7g}, {y[row]:.7g}"
        assert track.zones is not None
        return f"in '{self.zone_names[track.zones[row]]}'"

    def _two_places(self, name: str, rows: pl.DataFrame, track: Track, first: int, second: int) -> InputError:
        here = self._spelt_place(track, second)
        there = self._spelt_place(track, first)
        earlier = place_of(rows, first, self.origins)
        problem = f"'{name}' is {here}, but at the same time {there} ({earlier})"
        return self._refusal(rows, track, first, second, problem)

    def _check_passes(self, name: str, rows: pl.DataFrame, track: Track, order: Ints) -> None:
        """Refuse rows that go over the same time twice, and once sorted would jump between two paths.

        A pass ends where the file changes or the time steps back. Shuffled rows have too many to tell.
        """
        is_break = np.diff(track.times, prepend=-np.inf) < 0
        if "file" in rows.columns:
            files = rows["file"].to_numpy()
            is_break |= np.diff(files, prepend=files[0]) != 0
        if np.count_nonzero(is_break) > _few_of(rows):
            return
        passes = np.cumsum(is_break)
        for way in self._ways(track):
            written = np.flatnonzero(way.is_known)
            ordered = order[way.is_known[order]]
            crossings = np.flatnonzero(np.diff(passes[ordered]))
            if len(crossings) < _FEW_CROSSINGS + passes[-1]:
                continue
            steps = _distances(way.track, written[:-1], written[1:])
            is_within_pass = np.diff(passes[written]) == 0
            usual_step = steps[is_within_pass].mean()
            before = ordered[crossings]
            after = ordered[crossings + 1]
            jump = _distances(way.track, before, after).mean()
            first = int(min(before[0], after[0]))
            second = int(max(before[0], after[0]))
            if jump > max(way.far, 1.5 * usual_step):
                earlier = place_of(rows, first, self.origins)
                problem = f"'{name}' is elsewhere than in {earlier}, at like times"
                raise self._refusal(rows, way.track, first, second, problem)
            if jump > way.far:
                again = f"{place_of(rows, second, self.origins)}: '{name}' goes over the same time again"
                remedy = "check the clock, or for other recordings give --read ids=per-file"
                self.notes.warn(f"{again}, and its rows are sorted into one track; {remedy}")

    def _refusal(self, rows: pl.DataFrame, track: Track, first: int, second: int, problem: str) -> InputError:
        """Make the error for two rows that cannot be one vehicle's, and name the likely cause."""
        origin = self.origins[file_of(rows, second)]
        place = place_of(rows, second, self.origins)
        steps_back = np.flatnonzero(np.diff(track.times) < 0) + 1
        between = steps_back[(steps_back > first) & (steps_back <= second)]
        if file_of(rows, first) != file_of(rows, second):
            remedy = "if the files are different recordings, give --read ids=per-file"
        elif not origin.has_ids:
            column = origin.possible_ids or "a column"
            remedy = f"if {column} tells vehicles apart, give --columns id=NAME"
        elif len(between) and len(steps_back) <= _few_of(rows):
            row = int(between[-1])
            place = place_of(rows, row, self.origins)
            step = track.times[row - 1] - track.times[row]
            problem = f"the clock steps back by {step:g} s, so {problem}"
            remedy = "correct the times or split the file there; for summer time, give --read timezone=NAME"
        else:
            remedy = "check the ids, remove one row, or log finer times"
        if track.points is not None:
            remedy += f"; positions up to {self.apart:.3g} apart are averaged, which --read apart=N changes"
        return InputError(f"{place}: {problem}; {remedy}")

    def _merged(self, track: Track, order: Ints, is_new: Flags) -> Track:
        """Sort a track by time, and average the positions that share a time."""
        starts = np.flatnonzero(is_new)
        points = None
        zones = None
        if track.points is not None:
            x, y = track.points
            points = _averaged(x[order], y[order], is_new)
        if track.zones is not None:
            zones = np.maximum.reduceat(track.zones[order], starts)
        return Track(track.times[order[starts]], points, zones, self.zone_names)


def _few_of(rows: pl.DataFrame) -> int:
    """The most steps back in time that these rows can have, and not count as shuffled."""
    return max(1, len(rows) // 10)


def _points_of(rows: pl.DataFrame) -> tuple[Floats, Floats] | None:
    if "x" not in rows.columns or rows["x"].null_count() == len(rows):
        return None
    return rows["x"].to_numpy(), rows["y"].to_numpy()


def _averaged(x: Floats, y: Floats, is_new: Flags) -> tuple[Floats, Floats]:
    """The mean known position in each run of rows. `is_new` flags the first row of each run."""
    if is_new.all():
        return x, y
    run = np.cumsum(is_new) - 1
    counts = np.bincount(run, ~np.isnan(x))
    divisors = np.where(counts, counts, np.nan)
    x_sums = np.bincount(run, np.nan_to_num(x))
    y_sums = np.bincount(run, np.nan_to_num(y))
    return x_sums / divisors, y_sums / divisors


def _distances(track: Track, these: Ints, those: Ints) -> Floats:
    """The distance from each of these rows to each of those, pair by pair. Two zones are 1 apart."""
    if track.points is None:
        assert track.zones is not None
        return np.not_equal(track.zones[these], track.zones[those]).astype(float)
    x, y = track.points
    along_x = x[these] - x[those]
    along_y = y[these] - y[those]
    distances: Floats = np.hypot(along_x, along_y)
    return distances
