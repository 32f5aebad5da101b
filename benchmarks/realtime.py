"""How well the real clock keeps time. It needs an idle machine."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from threading import Event
from typing import Any

import testbed
from benchmarks.measuring import Figure, run
from testbed.engines.running import execute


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
            scenario,
            "processes",
            lambda: Path(folder),
            Event(),
            listener=lambda rows: lags.append(1000 * time.monotonic() - 10 * (rows.first + len(rows.sensor))),
        )
    yield Figure("Late slots at 10 ms, small factory (%)", _late(summary), "5 minutes", most=1)
    drift = abs(median(lags[-300:]) - median(lags[:300]))
    yield Figure("Drift over 5 minutes (ms)", drift, "last 30 s against first", most=1)


def figures() -> Iterator[Figure]:
    yield from _five_minutes()
    yield Figure("Late slots at 10 ms, large factory (%)", _late(_real("large", 10, 30)), "30 s", most=1)
    delayed = _real("small", 10, 10, "--set=link.request.delay=12ms", "--set=link.reply.delay=23ms")
    measured = delayed["round_trip_ms"]["median"]
    yield Figure(
        "Error of an injected delay (ms)", abs(measured - 35), f"median {measured:.2f} ms for 35 ms", most=1
    )
    for size in ("small", "large"):
        held = 10.0
        for slot in (5, 3, 2, 1.5, 1, 0.7, 0.5):
            if _late(_real(size, slot, 6)) >= 1:
                break
            held = slot
        yield Figure(f"Shortest slot under 1% late, {size} factory (ms)", held, "6 s each")
