"""The way in to a log. Only one that is not a run's own copy brings in Polars."""

from pathlib import Path

from aoi_scheduler.progress import Progress, quietly
from testbed.formats.forks import check_polars_works
from testbed.tracks.copies import read_copy, stored_copy
from testbed.tracks.track import Choices, Log, Wanted


def open_log(path: Path, choices: Choices, wanted: Wanted, progress: Progress = quietly) -> Log:
    """Read the tracks in a file or a folder."""
    if content := stored_copy(path):
        return read_copy(content, str(path))
    from testbed.tracks.reader import read_log

    check_polars_works()
    return read_log(path, choices, wanted, progress)
