"""Today's code against the first release, which it takes from the git history. The two take turns."""

import csv
import io
import math
import os
import subprocess
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar
from unittest.mock import patch

from benchmarks.measuring import Figure, interleaved, python, rate

FIRST_RELEASE = "783ce21"
_SWEPT = ("small-factory", "large-factory", "delay")

T = TypeVar("T")


def _paper() -> tuple[float, list[float]]:
    """Seconds for the whole evaluation, and the mean AoI at each of its points."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        python("-m", "testbed", "paper", f"--out={folder}", "--json")
        seconds = time.perf_counter() - began
        tables = (Path(folder, f"{name}.csv").read_text("utf-8-sig") for name in _SWEPT)
        return seconds, [
            float(row["mean_aoi"]) for text in tables for row in csv.DictReader(text.splitlines())
        ]


def figures() -> Iterator[Figure]:
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=root, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")

        def as_released(measure: Callable[[], T]) -> T:
            with patch.dict(os.environ, PYTHONPATH=folder, PYTHONSAFEPATH="1"):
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
            (now, ages), (then, former_ages) = _paper(), as_released(_paper)
            yield Figure(
                "The paper's time / first release", now / then, f"{now:.0f} and {then:.0f} s", most=1 / 3
            )
            differing = sum(not math.isclose(*pair) for pair in zip(ages, former_ages, strict=True))
            yield Figure("Its points whose mean AoI differs", differing, f"of {len(ages)}", most=0)
