"""What all benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import psutil


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    basis: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def missed(self) -> bool:
        return (self.least is not None and self.value < self.least) or (
            self.most is not None and self.value > self.most
        )

    def __str__(self) -> str:
        target = " ".join(
            f"{sign} {bound:g}" for sign, bound in (("≥", self.least), ("≤", self.most)) if bound is not None
        )
        return f"| {self.name} | {self.value:.3g}{' MISSED' * self.missed} | {target} | {self.basis} |"


def interleaved(*measures: Callable[[], float], rounds: int = 5) -> list[float]:
    """The median of each. Taking turns spreads any other load over all alike."""
    return [
        median(column)
        for column in zip(*([measure() for measure in measures] for _ in range(rounds)), strict=True)
    ]


def times_in_turns(commands: list[tuple[list[str], dict[str, str], float]]) -> list[float]:
    """The seconds that some long commands take. Only one runs at a time, while the others are suspended.

    Each has the interpreter's arguments, further variables, and the seconds of one turn.
    """
    seconds = [0.0] * len(commands)
    processes = dict[int, subprocess.Popen[bytes]]()
    try:
        while not processes or any(process.returncode is None for process in processes.values()):
            for n, (arguments, variables, turn) in enumerate(commands):
                began = time.perf_counter()
                if n not in processes:
                    processes[n] = subprocess.Popen(
                        [sys.executable, *arguments], env=os.environ | variables, stdout=2
                    )
                elif processes[n].returncode is not None:
                    continue
                _to_its_family(processes[n], psutil.Process.resume)
                try:
                    if code := processes[n].wait(turn):
                        raise RuntimeError(f"{arguments} ended with exit code {code}")
                except subprocess.TimeoutExpired:
                    _to_its_family(processes[n], psutil.Process.suspend)
                seconds[n] += time.perf_counter() - began
    finally:
        for process in processes.values():
            if process.returncode is None:
                _to_its_family(process, psutil.Process.kill)
    return seconds


def _to_its_family(process: subprocess.Popen[bytes], act: Callable[[psutil.Process], None]) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                act(member)


def python(*arguments: str, watch: bool = False) -> dict[str, Any]:
    """The JSON that a new interpreter prints. To `watch` adds the peak `megabytes` of it and its children."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        process = subprocess.Popen([sys.executable, *arguments], stdout=out, stderr=err)
        peak = 0
        shared_once = 0
        while watch and process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                sizes = [member.memory_full_info() for member in (parent, *parent.children(True))]
                peak = max(peak, sum(size.rss for size in sizes))
                shared_once = max(shared_once, sum(getattr(size, "pss", size.rss) for size in sizes))
            time.sleep(0.02)
        if process.wait():
            err.seek(0)
            raise RuntimeError(f"{arguments} failed:\n{err.read().decode()}")
        out.seek(0)
        return {
            **json.loads(out.read().splitlines()[-1] if "--json" not in arguments else out.read()),
            "megabytes": peak / 1e6,
            "proportional_megabytes": shared_once / 1e6,  # A page that processes share counts once.
        }


def run(*arguments: object, watch: bool = False) -> dict[str, Any]:
    """The summary of `testbed run`, which writes its whole run folder."""
    with tempfile.TemporaryDirectory() as folder:
        return python(
            "-m",
            "testbed",
            "run",
            *map(str, arguments),
            "--json",
            f"--out={Path(folder, 'run')}",
            watch=watch,
        )


def rate(*arguments: object) -> float:
    return float(run(*arguments)["slots_per_second"])


def first_and_second_time(*arguments: object, rounds: int = 1) -> list[float]:
    """The seconds that a whole run takes with an empty cache, and with a full one."""

    def seconds(cache: str, compiling: str = "") -> float:
        with patch.dict(os.environ, TESTBED_CACHE=cache, TESTBED_COMPILE=compiling):
            began = time.perf_counter()
            run(*arguments)
            return time.perf_counter() - began

    def with_an_empty_cache() -> float:
        with tempfile.TemporaryDirectory() as empty:
            return seconds(empty)

    with tempfile.TemporaryDirectory() as full:
        seconds(full, "first")
        return interleaved(with_an_empty_cache, lambda: seconds(full), rounds=rounds)
