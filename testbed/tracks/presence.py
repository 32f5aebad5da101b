"""The slots of a replay, and who is there in each."""

from collections.abc import Sequence

import numpy as np

from aoi_nodes.protocol.messages import ABSENT
from aoi_scheduler.arrays import Floats, Ints
from testbed.tracks.slots import EXACT, Floor, resample, usual_gap
from testbed.tracks.track import Log, Track

_MOST_OF_IT = 0.8


def replay_span(log: Log, tracks: Sequence[Track], slot: float, given: str | None) -> tuple[float, float]:
    """From the first row to the last; or, if all are there throughout, while all tracks overlap.

    Unless it is `given`, they are taken to be there throughout if only their sampling is ragged. So are
    vehicles with a recorder each, if those all ran for most of the time.
    """
    firsts = [track.times[0] for track in tracks]
    lasts = [track.times[-1] for track in tracks]
    whole = (min(firsts), max(lasts))
    shared = (max(firsts), min(lasts))
    if given == "all" or log.is_held:
        return whole
    if shared[0] >= shared[1]:
        if given:
            log.notes.warn("the tracks never all overlap, so the replay goes from the first row to the last")
        return whole
    if given or all(_is_there_throughout(track, whole, slot) for track in tracks):
        return shared
    lengths = shared[1] - shared[0], whole[1] - whole[0]
    if log.has_own_files and lengths[0] >= _MOST_OF_IT * lengths[1]:
        cut = "the replay keeps to the {:,.0f} s of {:,.0f} s that all files cover".format(*lengths)
        log.notes.warn(f"{cut}; if vehicles come and go, give --read span=all")
        return shared
    return whole


def _is_there_throughout(track: Track, whole: tuple[float, float], slot: float) -> bool:
    missed = max(track.times[0] - whole[0], whole[1] - track.times[-1])
    is_short = missed <= (1 - _MOST_OF_IT) / 2 * (whole[1] - whole[0])
    return bool(missed < slot or (is_short and missed <= usual_gap(track.times, slot)))


def replayed_path(
    track: Track, times: Floats, slot: float, max_gap: float | None, where: Floor | Sequence[str]
) -> Ints:
    """ABSENT before the track's first row and after its last.

    A track that lies wholly between two starts of a slot counts for the slot that it lies in.
    """
    path = np.full(len(times), ABSENT)
    begin = int(np.searchsorted(times, track.times[0] - EXACT))
    end = int(np.searchsorted(times, track.times[-1] + EXACT))
    if begin < end:
        path[begin:end] = resample(track, times[begin:end], slot, max_gap, where)
    else:
        path[max(begin - 1, 0)] = resample(track, track.times[:1], slot, max_gap, where)[0]
    return path
