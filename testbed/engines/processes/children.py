"""The node processes that a coordinator starts on its own host."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from aoi_nodes import system
from aoi_nodes.errors import RunError
from testbed.release import PACKAGES

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def spawn(
    module: str,
    *arguments: str,
    inherits: Sequence[socket.socket] = (),
    heard: bool = False,
    yields: bool = False,
) -> subprocess.Popen[bytes]:
    """Start a module that ends when its standard input does, which it will even if we are killed.

    Ctrl-C reaches only us, so that we can end the run in good order.
    """
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if heard else 2,  # Our standard output is for the result alone.
            env=os.environ | ONE_THREAD | {"PYTHONPATH": system.search_path(*PACKAGES.values())},
            **system.child_options(inherits, yields),
        )
    except OSError as error:
        raise RunError(f"cannot start another process: {error.strerror}; try --engine inline") from error


def _describe_exit(code: int) -> str:
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"ended with exit code {code}"


class _Spawned(NamedTuple):
    names: Sequence[str]
    process: subprocess.Popen[bytes]


class Children:
    """The processes that host groups of nodes. `arguments` are those of `testbed.engines.processes.host`."""

    def __init__(self, *arguments: str) -> None:
        self.pids: dict[str, int] = {}
        self._arguments = arguments
        self._spawned: list[_Spawned] = []
        self._codes: dict[str, int] = {}
        self._unread = b""
        self._core: socket.socket | None = None

    def start(self, groups: Sequence[Sequence[str]], ours: Sequence[str], heartbeat_scale: int) -> None:
        """Start a process for each group, and fork the nodes in `ours`, which run only our code, from one.

        That starts them far sooner. It also gives them Python at the same addresses, so that the processor's
        branch predictions carry over as they take turns. Forked nodes get the `heartbeat_scale` of `Uplink`.
        """
        if len(ours) < 2 or not system.CAN_FORK:
            groups = [*groups, *([name] for name in ours)]
            ours = ()
        for names in groups:
            process = self._spawn(names, "--together", forked=False)
            self.pids |= dict.fromkeys(names, process.pid)
        if ours:
            self._spawn(ours, f"--heartbeat-scale={heartbeat_scale}", forked=True)

    def _spawn(self, names: Sequence[str], flag: str, forked: bool) -> subprocess.Popen[bytes]:
        process = spawn("testbed.engines.processes.host", *self._arguments, flag, "--", *names, heard=forked)
        self._spawned.append(_Spawned(names, process))
        return process

    def failures(self) -> Iterator[tuple[str, str]]:
        """The nodes whose process has ended badly, and how."""
        self._update()
        return ((name, _describe_exit(code)) for name, code in self._codes.items() if code)

    def _update(self) -> None:
        for names, process in self._spawned:
            code = process.poll()
            if process.stdout:
                self._read_forks(names, system.read_ready(process.stdout))
                names = [name for name in names if name not in self.pids]  # The others can do without it.
            if code:
                self._codes |= dict.fromkeys(names, code)

    def _read_forks(self, names: Sequence[str], output: bytes) -> None:
        """Take in the forking process's lines: a node's number, its pid, and its exit code once it ends."""
        *lines, self._unread = (self._unread + output).split(b"\n")
        for line in lines:
            number, pid, *ended = map(int, line.split())
            name = names[number]
            self.pids[name] = pid
            self._codes[name] = ended[0] if ended else 0

    def share_a_core(self, names: Iterable[str]) -> None:
        """Put nodes that only take turns on one core, since waking another costs more than a slot's work."""
        self._update()
        pids = [self.pids[name] for name in names if name in self.pids]
        self._core = system.share_a_core(pids)

    def end(self, patience: float) -> None:
        for _, process in self._spawned:
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()
        deadline = time.monotonic() + patience
        for _, process in self._spawned:
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        if self._core:
            self._core.close()
