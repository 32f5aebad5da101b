"""Where compiled code, value functions and tuned policies are kept between runs."""

import hashlib
import os
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray
from platformdirs import user_cache_path

Arrays = dict[str, NDArray[Any]]


@cache
def code_digest() -> str:
    """Changes with any module of this package. Numba's own check misses changes to a kernel's callees."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def cache_folder(purpose: str) -> Path:
    """A writable folder: under TESTBED_CACHE, the user's cache folder or the temporary one."""
    for root in filter(None, (os.environ.get("TESTBED_CACHE"), str(user_cache_path("aoi-testbed")))):
        folder = Path(root, code_digest(), purpose)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    folder = _temporary_root() / code_digest() / purpose
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def _temporary_root() -> Path:
    """Compiled code is loaded from here, so a folder that someone else could write to will not do."""
    with suppress(OSError, AttributeError):
        root = Path(tempfile.gettempdir(), f"aoi-testbed-{os.getuid()}")
        root.mkdir(mode=0o700, exist_ok=True)
        if root.lstat().st_uid == os.getuid() and not root.lstat().st_mode & 0o022:
            return root
    return Path(tempfile.mkdtemp(prefix="aoi-testbed-"))


def cached(purpose: str, key: object, compute: Callable[[], Arrays]) -> Arrays:
    """What `compute` gives for `key`. If several processes ask at once, one computes and the rest wait."""
    path = cache_folder(purpose) / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.npz"
    with FileLock(path.with_suffix(".lock")):
        damaged = (OSError, ValueError, EOFError, zipfile.BadZipFile)
        with suppress(*damaged), path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
        arrays = compute()
        partial = path.with_suffix(".partial.npz")
        try:
            np.savez(partial, allow_pickle=False, **arrays)
            partial.replace(path)
        except OSError:  # A full disk costs the cache, not the answer.
            partial.unlink(missing_ok=True)
        return arrays
