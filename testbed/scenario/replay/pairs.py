"""Which track of a log moves which source."""

from collections.abc import Sequence

from aoi_nodes.errors import InputError
from aoi_scheduler.model import Source
from testbed.formats.words import fold
from testbed.tracks.track import Log, Track


def _listed(names: Sequence[str]) -> str:
    listed = ", ".join(f"'{name}'" for name in names[:6])
    if len(names) > 6:
        listed += f" and {len(names) - 6:,} more"
    return listed


def _namesakes(log: Log, sources: Sequence[Source]) -> dict[str, str]:
    """The id of the track that has each source's name, in any spelling, for the sources that have one."""
    folded = {fold(name): name for name in reversed(log.tracks)}
    found = {}
    for source in sources:
        if source.name in log.tracks:
            found[source.name] = source.name
        elif fold(source.name) in folded:
            found[source.name] = folded[fold(source.name)]
    return found


def pair_tracks(log: Log, sources: Sequence[Source]) -> list[Track]:
    """Give each source its track: by name, or in order if there are as many and no name speaks against it."""
    tracks = log.tracks
    names = [source.name for source in sources]
    named = _namesakes(log, sources)
    unpaired = [name for name in names if name not in named]
    taken = set(named.values())
    unused = [name for name in tracks if name not in taken]
    if not unpaired:
        if unused:
            log.notes.warn(f"no source is called {_listed(unused)}, so those tracks are left out")
        return [tracks[name] for name in named.values() if name]
    if len(tracks) != len(sources):
        counts = f"there are {len(tracks)} tracks for {len(sources)} sources"
        raise InputError(f"{counts}, and none for {_listed(unpaired)}; make the numbers or the names agree")
    # These are the names that `fit --separate` gives to numbers.
    fitted = [named.get(name) or name.removeprefix("vehicle-") for name in names]
    if set(fitted) == tracks.keys():
        return [tracks[name] for name in fitted]
    are_alike = len({source.group for source in sources}) == 1
    if any(taken) and not are_alike:
        problem = f"no track is called {_listed(unpaired)}, and no source {_listed(unused)}"
        raise InputError(f"{problem}, though the other names agree; rename the sources or the ids")
    if any(taken) or not are_alike:
        pairs = [f"{name}' gets '{track}" for name, track in zip(names, tracks, strict=True)]
        log.notes.warn(f"tracks go to sources in order, so {_listed(pairs)}; name the sources as the ids")
    return list(tracks.values())
