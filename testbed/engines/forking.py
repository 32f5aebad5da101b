"""Starts many nodes by forking one interpreter, which is far quicker than starting one for each."""

import os
import signal
import sys
import threading
from contextlib import suppress


def fork(count: int) -> int:
    """Returns in each of `count` new processes, with its number. The caller stays behind to watch them.

    It prints `number pid` when one starts, and `number pid code` when it ends. When standard input ends it
    kills those that are left, so that not even a frozen one outlives the coordinator.
    """
    alive: dict[int, int] = {}
    for number in range(count):
        try:
            pid = os.fork()
        except OSError as error:
            sys.exit(f"cannot start another process: {error.strerror}; try --engine inline")
        if not pid:
            os.dup2(2, 1)
            return number
        alive[pid] = number
        _tell(number, pid)
    threading.Thread(target=_kill_at_the_end, args=(alive,), daemon=True).start()
    while alive:
        pid, status = os.wait()
        _tell(alive.pop(pid), pid, os.waitstatus_to_exitcode(status))
    sys.exit()


def _tell(*numbers: int) -> None:
    with suppress(BrokenPipeError):
        os.write(1, " ".join(map(str, numbers)).encode() + b"\n")


def _kill_at_the_end(alive: dict[int, int]) -> None:
    os.read(0, 1)
    for pid in list(alive):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
