"""Shows progress once work has taken two seconds: in a notebook's cell, or on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from aoi_scheduler.progress import Progress

_SILENCE = 2.0
_REFRESH = 0.25


class _Ticker:
    """A `Progress` that a thread shows, so that it also appears while the work is too busy to tell any."""

    def __init__(self) -> None:
        self._doing = "starting"
        self._done = 0.0
        self._began = time.monotonic()
        self.over = threading.Event()
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self._is_in_notebook = hasattr(shell, "kernel")

    def __call__(self, doing: str, done: float) -> None:
        if done < self._done or not done:
            self._began = time.monotonic()
        self._doing = doing
        self._done = done

    def _text(self) -> str:
        if not self._done:
            return self._doing
        done = self._done
        spent = time.monotonic() - self._began
        left = spent * (1 - done) / done
        return f"{self._doing} ({done:.0%}, about {left:.0f} s left)"

    def show(self) -> None:
        if self.over.wait(_SILENCE):
            return
        if self._is_in_notebook:
            self._show_in_cell()
        elif sys.stderr.isatty():
            self._show_in_place()
        else:
            self._log()

    def _show_in_cell(self) -> None:
        display: Any = sys.modules["IPython"].display

        def bar() -> Any:
            text = escape(self._text())
            return display.HTML(f'<progress value="{self._done:.3f}"></progress> {text}')

        handle = display.display(bar(), display_id=True)
        while not self.over.wait(_REFRESH):
            handle.update(bar())
        handle.update(display.HTML(""))

    def _show_in_place(self) -> None:
        while not self.over.wait(_REFRESH):
            line = self._text()[:79]
            print(f"\r{line:79}", end="", file=sys.stderr, flush=True)
        print(f"\r{'':79}\r", end="", file=sys.stderr, flush=True)

    def _log(self) -> None:
        pause = 0.0
        while not self.over.wait(pause):
            sys.stderr.write(f"{self._text()}\n")
            pause = min(max(2 * pause, 6), 60)


@contextmanager
def shown(progress: Progress | None = None) -> Iterator[Progress]:
    """Give the caller's own `progress`, or else one that is shown."""
    if progress:
        yield progress
        return
    ticker = _Ticker()
    thread = threading.Thread(target=ticker.show, daemon=True)
    thread.start()
    try:
        yield ticker
    finally:
        ticker.over.set()
        thread.join()
