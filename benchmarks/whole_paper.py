"""The paper's whole evaluation against the first release. It takes most of an hour."""

import csv
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Figure, times_in_turns
from benchmarks.release import unpack_release

FIRST_RELEASE = "783ce21"
_SWEPT = ("small-factory", "large-factory", "delay")


def _papers(released: dict[str, str]) -> list[tuple[float, list[float]]]:
    """Today's and the first release's seconds for the whole evaluation, and their mean AoI at each point."""
    with tempfile.TemporaryDirectory() as top:
        folders = [Path(top, name) for name in ("now", "then")]
        commands = [
            (["-m", "testbed", "paper", f"--out={folder}"], more | {"TESTBED_CACHE": f"{folder}-cache"}, turn)
            for folder, more, turn in zip(folders, ({}, released), (2.0, 6.0), strict=True)
        ]
        return [
            (seconds, [age for name in _SWEPT for age in _mean_ages(folder / f"{name}.csv")])
            for seconds, folder in zip(times_in_turns(commands), folders, strict=True)
        ]


def _mean_ages(table: Path) -> list[float]:
    return [float(row["mean_aoi"]) for row in csv.DictReader(table.read_text("utf-8-sig").splitlines())]


def figures() -> Iterator[Figure]:
    if not os.environ.get("TESTBED_WHOLE_PAPER"):
        return
    with tempfile.TemporaryDirectory() as folder:
        (now, ages), (then, former_ages) = _papers(unpack_release(FIRST_RELEASE, folder))
    yield Figure("The paper's time / first release", now / then, f"{now:.0f} and {then:.0f} s", most=1 / 3)
    differing = sum(not math.isclose(*pair) for pair in zip(ages, former_ages, strict=True))
    yield Figure("Its points whose mean AoI differs", differing, f"of {len(ages)}", most=0)
