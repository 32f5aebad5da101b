"""Ends a run on Ctrl-C or SIGTERM, even if a user's policy never returns.

Python code is interrupted where it runs. Machine code cannot be, so a run with a compiled policy goes on in a
thread of its own, which is left behind.
"""

import itertools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from types import FrameType
from typing import Any, TypeVar

from aoi_nodes.usercode.ownership import OUR_PACKAGES, is_own_path, package_of
from aoi_scheduler.service.calls import PATIENCE
from testbed.engines.job import Job

T = TypeVar("T")

_Handler = Callable[[int, FrameType | None], None]

_GLANCE = 0.1


@contextmanager
def _handling(numbers: list[signal.Signals], handle: _Handler) -> Iterator[None]:
    """Handle these signals within the block, if this is the main thread. No other gets signals."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def signals_set(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C and SIGTERM ask for an orderly end. A second Ctrl-C insists."""

    def handle(number: int, _: object) -> None:
        if stop.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.set()

    with _handling([signal.SIGINT, signal.SIGTERM], handle):
        yield


@contextmanager
def interrupting(stop: threading.Event, is_stuck: Callable[[], bool]) -> Iterator[None]:
    """Raise KeyboardInterrupt in the block if it `is_stuck` in a user's Python code well after a stop."""
    main = threading.main_thread()
    if threading.current_thread() is not main:
        yield
        return
    over = threading.Event()
    overdue = threading.Event()
    attempts = itertools.count()
    tracer = sys.gettrace()

    def handle(number: int, frame: FrameType | None) -> None:
        if not overdue.is_set():
            stop.set()
        elif is_stuck() and not over.is_set():
            if next(attempts):  # The first lets the code tidy up.
                _interrupt_handlers(frame)
            raise KeyboardInterrupt

    def insist() -> None:
        while not stop.is_set():
            if over.wait(_GLANCE):
                return
        while not over.wait(PATIENCE):
            overdue.set()
            if sys.platform == "win32":
                signal.raise_signal(signal.SIGTERM)
            else:
                signal.pthread_kill(main.ident or 0, signal.SIGTERM)  # This also ends a sleep or a wait.

    thread = threading.Thread(target=insist, daemon=True)
    with _handling([signal.SIGTERM], handle):
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()
            if overdue.is_set():
                sys.settrace(tracer)


def _interrupt_handlers(frame: FrameType | None) -> None:
    """Interrupt the user's code again at its next line, so that a bare `except` cannot keep it going."""

    def interrupt(frame: FrameType, event: str, argument: object) -> Any:
        if event == "line" and sys.exception():
            raise KeyboardInterrupt
        return interrupt

    sys.settrace(lambda *_: None)
    while frame and package_of(str(frame.f_globals.get("__name__"))) not in OUR_PACKAGES:
        if is_own_path(frame.f_code.co_filename):
            frame.f_trace = interrupt
        frame = frame.f_back


def in_thread(work: Callable[[], T]) -> Future[T]:
    """Start work in a thread that does not keep the process from ending."""
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return future


def result_of(future: Future[T], job: Job) -> T:
    """Wait for an engine's thread. Raises `Unreturned` if a policy still holds it well after a stop."""
    give_up_at = float("inf")
    while not future.done():
        with suppress(KeyboardInterrupt):  # The thread must not be left to write on.
            wait([future], _GLANCE)
        if job.stop.is_set():
            give_up_at = min(give_up_at, time.monotonic() + PATIENCE)
        if time.monotonic() > give_up_at and job.watch:
            unreturned = job.watch.give_up()
            if unreturned:
                raise unreturned
    return future.result()
