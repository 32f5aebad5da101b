"""What learning gains where the model is wrong, and costs where it is right."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import testbed
from benchmarks.measuring import Figure, run
from testbed import Scenario
from testbed.studies.fits import fit

_RUNS = 10
_SEED = 1000
_STATES = [f"b{s}" for s in range(12)]
_FORWARD = {state: {state: 0.7, _STATES[(s + 1) % 12]: 0.3} for s, state in enumerate(_STATES)}
BELT = {
    "sources": [{"name": "box", "count": 3, "states": _STATES, "motion": {"matrix": _FORWARD}}],
    "sensors": [{"name": f"cam-{state}", "sees": {state: 0.9}} for state in _STATES],
}


def _aoi(scenario: Scenario, **changes: Any) -> float:
    (row,) = testbed.sweep(scenario.set(changes), {"seed": [_SEED]}, runs=_RUNS)
    return float(row["mean_aoi"])


def _against(name: str, learning: float, other: float, most: float) -> Figure:
    return Figure(name, learning / other, f"{learning:.3f} and {other:.3f}", most=most)


def _healthy(small: Scenario) -> Iterator[Figure]:
    large = testbed.load("large-factory", slots=60_000)
    yield _against("Healthy small factory, learning all / none", _aoi(small, learn="all"), _aoi(small), 1.02)
    yield _against("Healthy large factory, likewise", _aoi(large, learn="all"), _aoi(large), 1.03)
    if samples := os.environ.get("TESTBED_SAMPLES"):
        tracks = Path(samples, "robots")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "floor.yaml").write_text(fit(tracks, 1.0, (3, 5))[0])
            robots = testbed.load(Path(folder, "floor.yaml"), {"replay.tracks": tracks})
        yield _against("Replayed robots, likewise", _aoi(robots, learn="all"), _aoi(robots), 1.03)


def _failures(small: Scenario) -> Iterator[Figure]:
    told = {tau: _aoi(small.set({"sensors.C1.link.loss": 1}), tau=tau) for tau in (0, 5)}
    for name, key, bad, good in (("dead", "down", True, False), ("blind", "sight", 0, 1)):
        failure = {"at": 2000, "sensor": "C1", key: bad}
        for tau in told:
            found = _aoi(small, events=[failure], learn="all", tau=tau)
            yield _against(f"C1 {name}, τ = {tau}, learning / told", found, told[tau], 1.08)
            if not tau:
                without = _aoi(small, events=[failure])
                yield Figure("The same as a mean AoI", found, f"{without:.3f} without learning", most=5.9)
        events = [failure, {"at": 12_000, "sensor": "C1", key: good}]
        later = small.set(slots=32_000, warmup=12_000)
        yield _against(
            "After it recovers / healthy", _aoi(later, events=events, learn="all"), _aoi(later), 1.03
        )
    for enter, leave, most in ((0.01, 0.02, 10.1), (0.1, 0.2, 7.8)):
        bursty = small.set({"link.burst": {"enter": enter, "leave": leave}})
        basis = f"{_aoi(bursty):.3f} without learning"
        yield Figure(f"Bursts, enter {enter}, leave {leave}", _aoi(bursty, learn="all"), basis, most=most)


def _belt() -> Iterator[Figure]:
    told = Scenario(BELT).set(slots=60_000, warmup=10_000)
    guessing = told.set(assumes={"sources.box.motion": {"stay": 0.7}})
    learning = _aoi(guessing, learn="all")
    yield _against("Belt from a flat guess, learning / told", learning, _aoi(told), 1.1)
    yield Figure("The same guess without learning", _aoi(guessing))
    with tempfile.TemporaryDirectory() as folder:
        testbed.run(guessing.set(learn="all"), engine="batch", out=folder)
        predicted = _aoi(testbed.load(Path(folder, "learned.yaml")))
    yield Figure("Its `learned.yaml` / the run", predicted / learning, least=0.9, most=1.1)


def _costs() -> Iterator[Figure]:
    timed = run("large-factory", "--learn=all", "--clock=real", "--set=slot=10ms", "--slots=3000")
    yield Figure("Large factory, learning all: 99% of decisions (ms)", timed["decision_ms"]["p99"], most=2)
    short, long = (
        run("large-factory", "--learn=all", "--engine=batch", f"--slots={slots}", watch=True)["megabytes"]
        for slots in (20_000, 200_000)
    )
    yield Figure(
        "Its memory, for 10 times the slots", long / short, f"{long:.0f} and {short:.0f} MB", most=1.1
    )


def figures() -> Iterator[Figure]:
    small = testbed.load("small-factory", slots=60_000)
    yield from _healthy(small)
    yield from _failures(small)
    yield from _belt()
    yield from _costs()
