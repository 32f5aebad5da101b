"""`testbed fit` on ten million rows against Polars reading them, and how soon an oversized log is refused."""

import gzip
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import Figure, interleaved, python

_VEHICLES = 100
_STEPS = 100_000
_READ = "import json, sys, polars; print(json.dumps({'rows': len(polars.read_csv(sys.argv[1]))}))"


def write_log(path: Path) -> None:
    """Random walks on a floor of 60 m by 60 m, ten rows a second for each vehicle."""
    draw = np.random.default_rng(0)

    def axis() -> pl.Series:
        free = np.cumsum(draw.normal(0, 0.3, (_STEPS, _VEHICLES)), axis=0) + draw.uniform(0, 60, _VEHICLES)
        return pl.Series(np.abs(free % 120 - 60).ravel().round(3))

    names = pl.Series([f"agv{k}" for k in range(_VEHICLES)]).gather(np.tile(np.arange(_VEHICLES), _STEPS))
    times = np.repeat(np.arange(_STEPS) / 10, _VEHICLES)
    pl.DataFrame({"time": times, "id": names, "x": axis(), "y": axis()}).write_csv(path)


def _refusal_seconds(path: Path, start: bytes, megabytes: int) -> float:
    """For a gzip file that unpacks to so much."""
    path.write_bytes(gzip.compress(start) + gzip.compress(b"0,1,1" + b" " * 999_994 + b"\n") * megabytes)
    command = [sys.executable, "-m", "testbed", "fit", str(path), "--grid=2x2", f"--out={path}.yaml"]
    began = time.perf_counter()
    said = subprocess.run(command, capture_output=True, text=True)
    if said.returncode != 2 or "limit" not in said.stderr:
        raise RuntimeError(f"{path.name} was not refused: {said.stderr}")
    return time.perf_counter() - began


def figures() -> Iterator[Figure]:
    """Both are whole commands, from start to end."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        out = Path(folder, "floor.yaml")
        write_log(log)

        def fit(watch: bool = False) -> float:
            out.unlink(missing_ok=True)
            began = time.perf_counter()
            found = python(
                "-m", "testbed", "fit", str(log), "--grid=5x5", f"--out={out}", "--json", watch=watch
            )
            if found["read"]["rows"] != _VEHICLES * _STEPS:
                raise RuntimeError(f"fit read {found['read']['rows']:,} rows")
            return float(found["megabytes"]) if watch else time.perf_counter() - began

        def read() -> float:
            began = time.perf_counter()
            python("-c", _READ, str(log))
            return time.perf_counter() - began

        megabytes = fit(watch=True)
        ours, theirs = interleaved(fit, read, rounds=3)
        basis = f"{ours:.1f} s and {theirs:.1f} s"
        yield Figure(
            "`fit` on 10 million rows, as a multiple of Polars reading them", ours / theirs, basis, most=5
        )
        yield Figure("`fit` on 10 million rows, peak memory in GB", megabytes / 1e3, most=1.5)
        for name, start in (("CSV", b"time,x,y\n"), ("XML", b"<gpx>")):
            seconds = _refusal_seconds(Path(folder, f"{name}.gz"), start, 10_000)
            name = f"Refusing 10 GB of gzipped {name}, as a multiple of Polars reading the 10 million rows"
            yield Figure(name, seconds / theirs, f"{seconds:.1f} s", most=5)
