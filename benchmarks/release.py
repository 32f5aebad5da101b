"""Today's code against the first release, which it takes from the git history. The two take turns."""

import csv
import io
import math
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.measuring import Figure, interleaved, rate, times_in_turns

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
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=root, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")

        released = {"PYTHONPATH": folder, "PYTHONSAFEPATH": "1"}

        def as_released(measure: Callable[[], float]) -> float:
            with patch.dict(os.environ, released):
                return measure()

        for name, target, arguments in (
            ("`processes`, small factory", 1.5, ["small-factory"]),
            ("`batch`, large factory", 1.8, ["large-factory", "--engine=batch", "--slots=600000"]),
            ("`batch`, small factory", 1, ["small-factory", "--engine=batch", "--slots=1500000"]),
            ("`inline`, small factory", 1, ["small-factory", "--engine=inline", "--slots=40000"]),
        ):
            measure = partial(rate, *arguments)
            now, then = interleaved(measure, partial(as_released, measure), rounds=7)
            yield Figure(
                f"{name} / first release", now / then, f"{now:,.0f} and {then:,.0f} slots/s", least=target
            )
        if os.environ.get("TESTBED_WHOLE_PAPER"):  # It takes most of an hour.
            (now, ages), (then, former_ages) = _papers(released)
            yield Figure(
                "The paper's time / first release", now / then, f"{now:.0f} and {then:.0f} s", most=1 / 3
            )
            differing = sum(not math.isclose(*pair) for pair in zip(ages, former_ages, strict=True))
            yield Figure("Its points whose mean AoI differs", differing, f"of {len(ages)}", most=0)
