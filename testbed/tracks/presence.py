"""The slots of a replay, and who is there in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_nodes.protocol.messages import ABSENT
from aoi_scheduler.arrays import Floats, Ints
from testbed.tracks.slots import EXACT, Floor, resample, usual_gap
from testbed.tracks.track import Log, Track

_MOST_OF_IT = 0.8


class Span(NamedTuple):
    """A stretch of a log's time, in seconds."""

    first: float
    last: float

    @property
    def length(self) -> float:
        """The seconds from the span's first time to its last."""
        return self.last - self.first


def replay_span(log: Log, tracks: Sequence[Track], slot: float, given: str | None) -> Span:
    """Choose the time to replay: all of the log, or only the tracks' overlap if all are there throughout.

    Unless it is `given`, they are taken to be there throughout if only their sampling is ragged. So are
    vehicles with a recorder each, if those all ran for most of the time.
    """
    firsts = [track.times[0] for track in tracks]
    lasts = [track.times[-1] for track in tracks]
    whole = Span(min(firsts), max(lasts))
    shared = Span(max(firsts), min(lasts))
    if given == "all" or log.is_held:
        return whole
    if shared.first >= shared.last:
        if given:
            log.notes.warn("the tracks never all overlap, so the replay goes from the first row to the last")
        return whole
    if given or all(_is_there_throughout(track, whole, slot) for track in tracks):
        return shared
    if log.has_own_files and shared.length >= _MOST_OF_IT * whole.length:
        cut = f"the replay keeps to the {shared.length:,.0f} s of {whole.length:,.0f} s that all files cover"
        log.notes.warn(f"{cut}; if vehicles come and go, give --read span=all")
        return shared
    return whole


def _is_there_throughout(track: Track, whole: Span, slot: float) -> bool:
    missed_before = track.times[0] - whole.first
    missed_after = whole.last - track.times[-1]
    missed = max(missed_before, missed_after)
    if missed < slot:
        return True
    is_short = missed <= (1 - _MOST_OF_IT) / 2 * whole.length
    return bool(is_short and missed <= usual_gap(track.times, slot))


def replayed_path(
    track: Track, times: Floats, slot: float, max_gap: float | None, where: Floor | Sequence[str]
) -> Ints:
    """A track's state at each of these times. It is ABSENT before the track's first row and after its last.

    A track that lies wholly between two starts of a slot counts for the slot that it lies in.
    """
    path = np.full(len(times), ABSENT)
    begin = int(np.searchsorted(times, track.times[0] - EXACT))
    end = int(np.searchsorted(times, track.times[-1] + EXACT))
    if begin < end:
        present = slice(begin, end)
        path[present] = resample(track, times[present], slot, max_gap, where)
    else:
        states = resample(track, track.times[:1], slot, max_gap, where)
        path[max(begin - 1, 0)] = states[0]
    return path
