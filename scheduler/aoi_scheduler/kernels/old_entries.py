"""Deletes the cache's old entries, which other code or other releases have left."""

import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_DAY = 86_400
_UNUSED_FOR = 14 * _DAY
_SMALL_BYTES = 100_000_000
"""A cache of this size is left alone, so that code compiled ahead, as in an image, stays however old."""
_LEAST_BYTES_A_FILE = 4096
_ENTRY = re.compile(r"[0-9a-f]{16}/\w+/\w+-[0-9a-f]{32}\.(nbc|npz|lock|[0-9a-f]{16}\.partial)")
"""The cache may lie in a folder that has other files too."""


class _Entry(NamedTuple):
    used: float
    size: int
    path: Path


def note_use(path: Path) -> None:
    """Keep an entry from growing old. Its time of change is that of its last use, to within a day."""
    with suppress(OSError):
        if path.stat().st_mtime < time.time() - _DAY:
            os.utime(path)


def prune(root: Path) -> None:
    """Delete entries that have long gone unused, oldest first, until the cache is small."""
    entries = _entries(root)
    total = sum(entry.size for entry in entries)
    for entry in sorted(entries):
        if total <= _SMALL_BYTES or entry.used > time.time() - _UNUSED_FOR:
            return
        total -= entry.size
        with suppress(OSError):  # A folder goes only with its last entry.
            entry.path.unlink()
            entry.path.parent.rmdir()
            entry.path.parent.parent.rmdir()


def _entries(root: Path) -> list[_Entry]:
    entries = []
    for path in root.glob("[0-9a-f]" * 16 + "/*/*"):
        if _ENTRY.fullmatch(path.relative_to(root).as_posix()):
            with suppress(OSError):
                status = path.stat()
                size = max(status.st_size, _LEAST_BYTES_A_FILE)
                entries.append(_Entry(status.st_mtime, size, path))
    return entries
