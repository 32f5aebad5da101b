"""Where compiled code, value functions and tuned policies are kept between runs.

No state of the cache may change a result. So an entry is a single file that appears whole or not at all, and
that holds its own key and a checksum. Whatever is missing, damaged, misplaced or unwritable is made again.
"""

import hashlib
import os
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray
from platformdirs import user_cache_path

from aoi_nodes.system import private_temporary_folder
from aoi_scheduler.kernels.old_entries import note_use, prune
from aoi_scheduler.kernels.sources import is_in_package, source_digest

Arrays = dict[str, NDArray[Any]]

_SEAL = "seal"
_prune_once = cache(prune)


@cache
def _libraries_digest() -> str:
    """Give a digest of the versions of Python, and of the libraries that compute for us."""
    versions = [sys.version, *map(version, ("llvmlite", "numba", "numpy", "scipy"))]
    return hashlib.sha256(repr(versions).encode()).hexdigest()[:16]


def cache_folder(purpose: str) -> Path:
    """Give a writable folder under TESTBED_CACHE, the user's cache or the temporary one; else OSError."""
    roots = (os.environ.get("TESTBED_CACHE"), str(user_cache_path("aoi-testbed")))
    for root in filter(None, roots):
        folder = Path(root, _libraries_digest(), purpose)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    folder = private_temporary_folder() / _libraries_digest() / purpose
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _seal(key: object, content: bytes = b"") -> bytes:
    heading = repr((_libraries_digest(), key)).encode()
    return hashlib.sha256(heading + content).digest()


def _entry(purpose: str, label: str, key: object, suffix: str) -> Path:
    digest = _seal(key).hex()[:32]
    return cache_folder(purpose) / f"{label}-{digest}{suffix}"


def _write(path: Path, fill: Callable[[IO[bytes]], object]) -> None:
    _prune_once(path.parents[2])
    draft = path.with_suffix(f".{secrets.token_hex(8)}.partial")
    try:
        with draft.open("xb") as file:
            fill(file)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def fetch_code(label: str, key: object) -> bytes | None:
    """Give the machine code that is stored under this key, or None."""
    with suppress(OSError):
        path = _entry("compiled", label, key, ".nbc")
        stored = path.read_bytes()
        seal = stored[:32]
        code = stored[32:]
        if seal == _seal(key, code):
            note_use(path)
            return code
    return None


def store_code(label: str, key: object, code: bytes) -> None:
    with suppress(OSError):
        path = _entry("compiled", label, key, ".nbc")
        sealed = _seal(key, code) + code
        _write(path, lambda file: file.write(sealed))


@contextmanager
def turn_to_compile(label: str, key: object) -> Iterator[None]:
    """Wait a while for another process that is compiling the same code. Without the lock, both just do."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(_entry("compiled", label, key, ".lock"), timeout=60))
        yield


def cached(
    purpose: str, key: object, compute: Callable[[], Arrays], callbacks: Sequence[Callable[..., Any]] = ()
) -> Arrays:
    """Give the result of `compute` for `key`. Of processes that ask at once, one computes and the rest wait.

    The entry holds for the source of `compute`'s module and of all that this imports. Functions of the
    package that it is handed, and does not import, must be listed in `callbacks`.
    """
    modules = list(map(_module_of, callbacks))
    home = _module_of(compute)
    if is_in_package(home):
        modules.append(home)
    key = (key, source_digest(*modules))
    try:
        path = _entry(purpose, purpose, key, ".npz")
    except OSError:
        return compute()
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        # Damage can make a reader raise nearly anything. The archive has a checksum for each array.
        with suppress(Exception), path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
            if arrays.pop(_SEAL).tobytes() == _seal_of_arrays(key, arrays):
                note_use(path)
                return arrays
        arrays = compute()
        seal = np.frombuffer(_seal_of_arrays(key, arrays), dtype=np.uint8)
        sealed: dict[str, Any] = arrays | {_SEAL: seal}
        with suppress(OSError):
            _write(path, lambda file: np.savez(file, **sealed))
        return arrays


def _module_of(function: Callable[..., Any]) -> str:
    return _module_of(function.func) if isinstance(function, partial) else function.__module__


def _seal_of_arrays(key: object, arrays: Arrays) -> bytes:
    layouts = [(name, array.shape, array.dtype.str) for name, array in arrays.items()]
    return _seal((key, layouts))
