"""Makes one track of the rows with one id, and refuses rows that cannot be one vehicle's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Flags, Floats, Ints
from testbed.tracks.origins import Origin, file_of, place_of
from testbed.tracks.track import UNKNOWN, Notes, Track

_FEW_CROSSINGS = 6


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
        """`rows` are in the order of the files."""
        times = np.round(rows["time"].to_numpy() - self.start, 5)
        has_points = "x" in rows.columns and rows["x"].null_count() < len(rows)
        points = (rows["x"].to_numpy(), rows["y"].to_numpy()) if has_points else None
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
        """Compares each row with the first of its time that says where."""
        if is_new.all():
            return
        for is_known, limit, only in self._ways(track):
            known = order[is_known[order]]
            starts = np.flatnonzero(np.diff(track.times[known], prepend=-np.inf))
            firsts = np.repeat(known[starts], np.diff(starts, append=len(known)))
            distances = _distances(only, firsts, known)
            if (far := np.flatnonzero(distances > limit)).size:
                worst = far[known[far].argmin()]
                raise self._two_places(name, rows, only, int(firsts[worst]), int(known[worst]))
            self.averaged += int(np.count_nonzero(distances))

    def _ways(self, track: Track) -> list[tuple[Flags, float, Track]]:
        """For positions and for zones: which rows have one, what is far, and the track with only those."""
        ways = []
        if track.points is not None:
            ways.append((~np.isnan(track.points[0]), self.apart, Track(track.times, track.points, None)))
        if track.zones is not None:
            ways.append((track.zones != UNKNOWN, 0.2, Track(track.times, None, track.zones)))
        return ways

    def _two_places(self, name: str, rows: pl.DataFrame, track: Track, first: int, second: int) -> InputError:
        if track.points is not None:
            places = [f"at {track.points[0][i]:.7g}, {track.points[1][i]:.7g}" for i in (first, second)]
        else:
            assert track.zones is not None
            places = [f"in '{self.zone_names[track.zones[i]]}'" for i in (first, second)]
        earlier = place_of(rows, first, self.origins)
        problem = f"'{name}' is {places[1]}, but at the same time {places[0]} ({earlier})"
        return self._refusal(rows, track, first, second, problem)

    def _check_passes(self, name: str, rows: pl.DataFrame, track: Track, order: Ints) -> None:
        """Rows that go over the same time twice would, once sorted, jump to and fro between two paths.

        A pass ends where the file changes or the time steps back. Shuffled rows have too many to tell.
        """
        is_break = np.diff(track.times, prepend=-np.inf) < 0
        if "file" in rows.columns:
            is_break |= np.diff(rows["file"].to_numpy(), prepend=rows["file"][0]) != 0
        if np.count_nonzero(is_break) > max(1, len(rows) // 10):
            return
        passes = np.cumsum(is_break)
        for is_known, limit, only in self._ways(track):
            written = np.flatnonzero(is_known)
            ordered = order[is_known[order]]
            crossings = np.flatnonzero(np.diff(passes[ordered]))
            if len(crossings) < _FEW_CROSSINGS + passes[-1]:
                continue
            own = _distances(only, written[:-1], written[1:])[np.diff(passes[written]) == 0]
            jumps = _distances(only, ordered[crossings], ordered[crossings + 1])
            first, second = sorted(map(int, ordered[crossings[0] : crossings[0] + 2]))
            if jumps.mean() > max(limit, 1.5 * own.mean()):
                problem = (
                    f"'{name}' is elsewhere than in {place_of(rows, first, self.origins)}, at like times"
                )
                raise self._refusal(rows, only, first, second, problem)
            if jumps.mean() > limit:
                again = f"{place_of(rows, second, self.origins)}: '{name}' goes over the same time again"
                remedy = "check the clock, or for other recordings give --read ids=per-file"
                self.notes.warn(f"{again}, and its rows are sorted into one track; {remedy}")

    def _refusal(self, rows: pl.DataFrame, track: Track, first: int, second: int, problem: str) -> InputError:
        """Names the likely cause."""
        origin = self.origins[file_of(rows, second)]
        place = place_of(rows, second, self.origins)
        steps_back = np.flatnonzero(np.diff(track.times) < 0) + 1
        between = steps_back[(steps_back > first) & (steps_back <= second)]
        if file_of(rows, first) != file_of(rows, second):
            remedy = "if the files are different recordings, give --read ids=per-file"
        elif not origin.has_ids:
            column = origin.possible_ids or "a column"
            remedy = f"if {column} tells vehicles apart, give --columns id=NAME"
        elif len(between) and len(steps_back) <= max(1, len(rows) // 10):
            row = int(between[-1])
            place = place_of(rows, row, self.origins)
            problem = f"the clock steps back by {track.times[row - 1] - track.times[row]:g} s, so {problem}"
            remedy = "correct the times or split the file there; for summer time, give --read timezone=NAME"
        else:
            remedy = "check the ids, remove one row, or log finer times"
        allowance = f"; positions up to {self.apart:.3g} apart are averaged, which --read apart=N changes"
        return InputError(f"{place}: {problem}; {remedy}{allowance * (track.points is not None)}")

    def _merged(self, track: Track, order: Ints, is_new: Flags) -> Track:
        """Several positions at one time, which lie close together, are averaged."""
        starts = np.flatnonzero(is_new)
        points = zones = None
        if track.points is not None:
            x, y = (axis[order] for axis in track.points)
            if len(starts) < len(order):
                which = np.cumsum(is_new) - 1
                counts = np.bincount(which, ~np.isnan(x))
                x, y = (
                    np.bincount(which, np.nan_to_num(v)) / np.where(counts, counts, np.nan) for v in (x, y)
                )
            points = x, y
        if track.zones is not None:
            zones = np.maximum.reduceat(track.zones[order], starts)
        return Track(track.times[order[starts]], points, zones, self.zone_names)


def _distances(track: Track, these: Ints, those: Ints) -> Floats:
    """Between rows. Two zones are 1 apart."""
    if track.points is None:
        assert track.zones is not None
        return np.not_equal(track.zones[these], track.zones[those]).astype(float)
    x, y = track.points
    distances: Floats = np.hypot(x[these] - x[those], y[these] - y[those])
    return distances
