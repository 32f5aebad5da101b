"""Which track of a log moves which source."""

from collections.abc import Sequence

from aoi_nodes.errors import InputError
from aoi_scheduler.model import Source
from testbed.formats.words import fold
from testbed.tracks.track import Log, Track


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 6:,} more" if len(names) > 6 else ""
    return ", ".join(f"'{name}'" for name in names[:6]) + more


def pair_tracks(log: Log, sources: Sequence[Source]) -> list[Track]:
    """By name; or in order, if there are as many of each and no name speaks against it."""
    tracks = log.tracks
    folded = {fold(name): name for name in reversed(log.tracks)}
    named = [source.name if source.name in tracks else folded.get(fold(source.name)) for source in sources]
    unpaired = [source.name for source, name in zip(sources, named, strict=True) if name is None]
    taken = set(named)
    unused = [name for name in tracks if name not in taken]
    if not unpaired:
        if unused:
            log.notes.warn(f"no source is called {_listed(unused)}, so those tracks are left out")
        return [tracks[name] for name in named if name]
    if len(tracks) != len(sources):
        problem = (
            f"there are {len(tracks)} tracks for {len(sources)} sources, and none for {_listed(unpaired)}"
        )
        raise InputError(f"{problem}; make the numbers or the names agree")
    # These are the names that `fit --separate` gives to numbers.
    fitted = [
        name or source.name.removeprefix("vehicle-") for source, name in zip(sources, named, strict=True)
    ]
    if set(fitted) == tracks.keys():
        return [tracks[name] for name in fitted]
    are_alike = len({source.group for source in sources}) == 1
    if any(named) and not are_alike:
        problem = f"no track is called {_listed(unpaired)}, and no source {_listed(unused)}"
        raise InputError(f"{problem}, though the other names agree; rename the sources or the ids")
    if any(named) or not are_alike:
        pairs = [f"{source.name}' gets '{name}" for source, name in zip(sources, tracks, strict=True)]
        log.notes.warn(f"tracks go to sources in order, so {_listed(pairs)}; name the sources as the ids")
    return list(tracks.values())
