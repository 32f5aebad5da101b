"""Compiles kernels into the cache in another process, so that a first run need not wait."""

import io
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from aoi_nodes import system

_ASKED: dict[bytes, threading.Event] = {}


@cache
def _orders() -> "queue.SimpleQueue[bytes]":
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    compiler = None
    with suppress(OSError):
        compiler = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": system.search_path(Path(__file__).parents[1])},
            **system.child_options(),
        )

    def pass_on() -> None:
        """Hand the orders to the compiler. If it fails, the caller finds no code, and compiles after all."""
        while order := orders.get():
            if compiler and compiler.stdin and compiler.stdout:
                with suppress(OSError):
                    compiler.stdin.write(order.hex().encode() + b"\n")
                    compiler.stdout.readline()
            _ASKED[order].set()

    threading.Thread(target=pass_on, daemon=True).start()
    return orders


def _start_afresh() -> None:
    """Forget all orders, since a forked process has no thread that passes them on."""
    _ASKED.clear()
    _orders.cache_clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_start_afresh)


def compile_elsewhere(kernel: Any, argument_types: tuple[Any, ...]) -> threading.Event:
    """Have the other process compile a kernel, and give the event that is set once that is done."""
    order = pickle.dumps((kernel, argument_types))
    if order not in _ASKED:
        _ASKED[order] = threading.Event()
        _orders().put(order)
    return _ASKED[order]


def _main() -> None:
    """Compile each order until the parent ends. What has been compiled by then is kept."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    lifeline = system.begin_as_child()

    def listen() -> None:
        for line in io.BufferedReader(lifeline):  # type: ignore[type-var]
            lines.put(line)

    system.end_with_parent(listen)
    while True:
        kernel, argument_types = pickle.loads(bytes.fromhex(lines.get().decode()))
        kernel.compiled.entry_for(argument_types)
        print(flush=True)


if __name__ == "__main__":
    _main()
