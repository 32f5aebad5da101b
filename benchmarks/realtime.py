"""How well the real clock keeps time. It needs an idle machine."""

import math
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import median
from threading import Event
from typing import Any

import psutil
from playwright.sync_api import sync_playwright

import testbed
from benchmarks.measuring import Figure, run
from testbed.engines.runner import execute
from testbed.scenario.scenario import spec_of

_COUNT_MESSAGES = """
window.received = 0;
window.WebSocket = class extends WebSocket {
  constructor(...given) {
    super(...given);
    window.line = this;
    this.addEventListener("message", () => received++);
  }
};
"""


def _late(summary: dict[str, Any]) -> float:
    return float(100 * summary["late_slots"] / summary["slots"])


def _real(size: str, slot: float, seconds: float, *more: str) -> dict[str, Any]:
    return run(f"{size}-factory", "--clock=real", f"--set=run.slot={slot}ms", f"--slots={seconds}s", *more)


def _five_minutes() -> Iterator[Figure]:
    """The coordinator notes, by its own clock, how long after its last slot each report comes."""
    lags: list[float] = []
    scenario = testbed.load("small-factory", clock="real", slot="10ms", slots="5min")
    with tempfile.TemporaryDirectory() as folder:
        _, summary, _ = execute(
            spec_of(scenario),
            "processes",
            lambda: Path(folder),
            Event(),
            listener=lambda rows: lags.append(1000 * time.monotonic() - 10 * (rows.first + len(rows.sensor))),
        )
    yield Figure("Late slots at 10 ms, small factory (%)", _late(summary), "5 minutes", most=1)
    drift = abs(median(lags[-300:]) - median(lags[:300]))
    yield Figure("Drift over 5 minutes (ms)", drift, "last 30 s against first", most=1)


def _watched(drawing: bool) -> float:
    """With the page open in a headless Chromium. One that is not `drawing` only receives, as if remote."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with ThreadPoolExecutor(1) as pool, sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        page = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        page.add_init_script(_COUNT_MESSAGES)
        running = pool.submit(_real, "large", 10, 60, "--dashboard", f"--port={port}")
        time.sleep(3)
        page.goto(f"http://127.0.0.1:{port}/", timeout=60_000)
        page.get_by_text("AoI Testbed:").wait_for(timeout=60_000)
        if not drawing:
            page.evaluate("line.onmessage = null")
        summary = running.result()
        if page.evaluate("received") < 1000:
            raise RuntimeError("the page was not kept up to date")
        return _late(summary)


def figures() -> Iterator[Figure]:
    """A virtual machine's host can withhold the processor, which makes slots late whatever we do."""
    psutil.cpu_times_percent()
    for figure in _figures():
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
        yield replace(
            figure, basis=figure.basis + f"; the host withheld {stolen:.0f}% of the time" * (stolen >= 1)
        )


def _figures() -> Iterator[Figure]:
    yield from _five_minutes()
    yield Figure("Late slots at 10 ms, large factory (%)", _late(_real("large", 10, 30)), "30 s", most=1)
    yield Figure("The same with the page being served (%)", _watched(False), "60 s", most=1)
    yield Figure("The same with Chromium drawing it on the same cores (%)", _watched(True), "60 s, no GPU")
    delayed = _real("small", 10, 10, "--set=link.request.delay=12ms", "--set=link.reply.delay=23ms")
    measured = delayed["round_trip_ms"]["median"]
    yield Figure(
        "Error of an injected delay (ms)", abs(measured - 35), f"median {measured:.2f} ms for 35 ms", most=1
    )
    for size in ("small", "large"):
        held = math.inf
        for slot in (50, 30, 20, 10, 5, 3, 2, 1.5, 1, 0.7, 0.5):
            if _late(_real(size, slot, 6)) >= 1:
                break
            held = slot
        yield Figure(f"Shortest slot under 1% late, {size} factory (ms)", held, "6 s each")
