"""Keeps a forked process from waiting for ever on the threads of Polars, which a fork does not copy."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from aoi_nodes.errors import RunError

_POLARS_THREAD = re.compile(r"polars-\d+|async-executor.*")


class _Forks:
    """What is known of Polars's threads at the last fork."""

    had_threads = False
    has_lost_threads = False


def _has_polars_threads() -> bool:
    """Tell whether Polars has started its threads. Only Linux names them, so elsewhere an import counts."""
    if "polars" not in sys.modules:
        return False
    names = []
    for path in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # A thread may just have ended.
            names.append(path.read_text(errors="replace").strip())
    return not names or any(map(_POLARS_THREAD.fullmatch, names))


def _before_fork() -> None:
    _Forks.had_threads = _has_polars_threads()


def _after_fork_in_child() -> None:
    _Forks.has_lost_threads |= _Forks.had_threads


def watch_forks() -> None:
    """From now on, note in each forked process whether it can use Polars."""
    if sys.platform != "win32":
        os.register_at_fork(before=_before_fork, after_in_child=_after_fork_in_child)


def check_polars_works() -> None:
    """Refuse to use Polars where it would hang."""
    if _Forks.has_lost_threads:
        problem = "this needs Polars, which hangs in a process that was forked after Polars had been used"
        raise RunError(f"{problem}; start your processes with multiprocessing.get_context('spawn')")
