"""Notes the files that a user's code reads, since a result depends on them as it does on the code.

Python tells of each file that it opens. It cannot tell of one that a library opens in machine code.
"""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from types import FrameType
from typing import Any

from aoi_nodes.usercode.ownership import OUR_PACKAGES, is_own_path, package_of


@dataclass(eq=False)
class Reads:
    """The files that were opened, by their absolute paths."""

    digests: dict[str, str] = field(default_factory=dict)  # of each file when it was first read
    written: set[str] = field(default_factory=set)

    @property
    def inputs(self) -> dict[str, str]:
        """The digest of each file that was only read."""
        digests = self.digests.copy()
        return {path: digests[path] for path in digests if path not in self.written}


_OPEN_RECORDS: list[Reads] = []


@contextmanager
def noting_reads() -> Iterator[Reads]:
    """Note the files that the user's code opens within the block."""
    _listen()
    reads = Reads()
    _OPEN_RECORDS.append(reads)
    try:
        yield reads
    finally:
        _OPEN_RECORDS.remove(reads)


def note_read(path: str) -> None:
    """Note a file that is read for the user's code."""
    for reads in _OPEN_RECORDS.copy():
        if path not in reads.digests and (digest := digest_of(path)):
            reads.digests[path] = digest


def digest_of(path: str) -> str | None:
    """Give the digest of a file's content, or None for what is missing, empty or no regular file."""
    with suppress(OSError, ValueError):
        status = os.stat(path)
        if os.path.isfile(path) and status.st_size:
            is_large = status.st_size > 1 << 20
            read = _digest if is_large else _digest.__wrapped__
            return read(path, status.st_size, status.st_mtime_ns)
    return None


@lru_cache(maxsize=256)
def _digest(path: str, size: int, modified: int) -> str:
    """Give a file's digest. The size and the time only tell the cache when to read a large file again."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]


@cache
def _listen() -> None:
    """Install the audit hook. It cannot be removed, so there is one for the life of the process."""
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _OPEN_RECORDS:
        return
    name, _, flags = arguments
    if isinstance(name, int) or not _is_for_user(sys._getframe().f_back):  # noqa: SLF001
        return
    path = os.path.abspath(os.fsdecode(name))
    if flags & (os.O_WRONLY | os.O_RDWR):
        for reads in _OPEN_RECORDS.copy():
            reads.written.add(path)
    elif is_own_path(path):
        note_read(path)


def _is_for_user(frame: FrameType | None) -> bool:
    """Say whether the nearest caller that is no library is the user's code. Tracebacks read no input."""
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if package_of(module) in (*OUR_PACKAGES, "linecache"):
            return False
        file = frame.f_code.co_filename
        if not file.startswith("<frozen") and is_own_path(file):
            return True
        frame = frame.f_back
    return False
