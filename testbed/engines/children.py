"""The node processes that a coordinator starts on its own host."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nodes.errors import RunError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def spawn(module: str, *arguments: str, files: Sequence[int] = ()) -> subprocess.Popen[bytes]:
    """Start a module that ends when its standard input does, which it will even if we are killed.

    It has a session of its own, so that Ctrl-C reaches only us and we can end the run in good order.
    """
    environment = os.environ | ONE_THREAD
    if (root := Path(__file__).parents[2]).name != "site-packages":
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, (str(root), os.environ.get("PYTHONPATH"))))
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=2,  # Standard output is for the result alone.
            env=environment,
            start_new_session=True,
            pass_fds=files,
        )
    except OSError as error:
        raise RunError(f"cannot start another process: {error.strerror}; try --engine inline") from error


def describe_exit(code: int) -> str:
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"ended with exit code {code}"


def end_all(children: list[subprocess.Popen[bytes]], patience: float = 1.0) -> None:
    for child in children:
        with suppress(OSError):
            assert child.stdin
            child.stdin.close()
    deadline = time.monotonic() + patience
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


def share_a_core(children: list[subprocess.Popen[bytes]]) -> socket.socket | None:
    """Keep processes that only ever take turns on one core, where Linux allows: waking another costs more
    than a slot's work. The socket that is given holds our claim, so that other runs choose other cores.
    """
    for core in sorted(os.sched_getaffinity(0), reverse=True) if sys.platform == "linux" else ():
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0aoi-testbed-core-{core}")
        except OSError:
            claim.close()
            continue
        for child in children:
            with suppress(OSError):
                for thread in os.listdir(f"/proc/{child.pid}/task"):
                    os.sched_setaffinity(int(thread), {core})
        return claim
    return None
