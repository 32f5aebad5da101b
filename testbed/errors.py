"""The two ways in which a command can fail."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """Something that the user gave is wrong. The message says where, why and what to do. Exit code 2."""


class RunError(RuntimeError):
    """The work began but could not be finished. Exit code 1."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra; install it from the checkout with: pip install '.[{extra}]'"
        ) from error


@contextmanager
def writing(path: Path, failure: type[Exception] = RunError) -> Iterator[None]:
    """Turn a full disk or an unwritable folder into a message."""
    try:
        yield
    except OSError as error:
        raise failure(
            f"cannot write {path}: {error.strerror or error}; free some space or choose another place"
        ) from error
