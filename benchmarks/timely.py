"""`timely` against round robin and our other belief policies, on random floors with uneven links."""

import math
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any
from unittest.mock import patch

import testbed
from benchmarks.floors import random_floor
from benchmarks.measuring import Figure, run

_RIVALS = ["qmdp-myopic", "ml-myopic", "max-weight", "max-age", "lookahead"]
_FLOORS = range(1000, 1100)
"""The policy was developed on the floors with seeds below 100."""
_LOADED_FLOORS = range(2000, 2020)
_FAR_AND_BURSTY = (
    "--set=sensors.0.link.reply.delay=3",
    "--set=sensors.1.link.burst={enter: 0.05, leave: 0.2}",
)

Row = dict[str, Any]


def _excess(ours: Row, other: Row) -> float:
    """Give how much worse ours is in per cent, beyond the 95% interval of the difference."""
    error = math.hypot(ours["usable_ci95"], other["usable_ci95"])
    difference = ours["mean_usable_aoi"] - other["mean_usable_aoi"]
    return float(100 * (difference - error) / other["mean_usable_aoi"])


def _ratio(ours: Row, other: Row) -> float:
    return float(ours["mean_usable_aoi"] / other["mean_usable_aoi"])


def _on_floors(seeds: range, has_load: bool, most_ratio: float | None) -> Iterator[Figure]:
    ratios = []
    over_round_robin = []
    over_rivals = []
    losses_of_the_default = 0
    for seed in seeds:
        scenario = random_floor(seed, has_load).set(slots=150_000)
        rows = {}
        for policy in ("timely", "round-robin", *_RIVALS):
            rows[policy] = testbed.run(scenario, policy=policy, engine="batch").summary
        ours = rows["timely"]
        ratios.append(_ratio(ours, rows["round-robin"]))
        over_round_robin.append(_excess(ours, rows["round-robin"]))
        over_rivals.append(max(_ratio(ours, rows[policy]) for policy in _RIVALS))
        if _ratio(rows["qmdp-myopic"], rows["round-robin"]) > 1:
            losses_of_the_default += 1
    floors = f"{len(seeds)} floors{' with load' if has_load else ''}"
    basis = f"from {min(ratios):.2f} to {max(ratios):.2f}; `qmdp-myopic` loses on {losses_of_the_default}"
    yield Figure(f"Usable AoI against round robin, {floors}", geometric_mean(ratios), basis, most=most_ratio)
    yield Figure("Its worst loss to round robin beyond sampling error (%)", max(over_round_robin), most=3)
    basis = f"{geometric_mean(over_rivals):.2f} in the geometric mean"
    yield Figure("Its worst ratio to the best other belief policy", max(over_rivals), basis, most=1.05)


def figures() -> Iterator[Figure]:
    yield from _on_floors(_FLOORS, has_load=False, most_ratio=0.78)
    yield from _on_floors(_LOADED_FLOORS, has_load=True, most_ratio=None)
    yield from times()


def _seconds_to_start(arguments: tuple[str, ...]) -> float:
    began = time.perf_counter()
    run(*arguments, "--slots=1", "--engine=inline")
    return time.perf_counter() - began


def times() -> Iterator[Figure]:
    """Time the tuning and the decisions on the large factory, with enough unevenness for all the tuning."""
    arguments = ("large-factory", "--policy=timely", *_FAR_AND_BURSTY)
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, TESTBED_CACHE=cache):
        cold = _seconds_to_start(arguments)
        for entry in Path(cache).glob("*/*/*.npz"):  # The tunings go, and the machine code stays.
            entry.unlink()
        tuned = _seconds_to_start(arguments)
    yield Figure("A start that has to tune (s)", tuned, f"{cold:.0f} s if it must compile too", most=30)
    timed = run(*arguments, "--tau=50", "--clock=real", "--slots=10s")
    yield Figure("A decision on the large factory at τ = 50, 99% (ms)", timed["decision_ms"]["p99"], most=2)
