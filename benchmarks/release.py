"""Today's code against the last release, which it takes from the git history. The two take turns."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.measuring import Figure, interleaved, rate

LAST_RELEASE = "fd72a2e"
_ROUNDS = 9


class _Case(NamedTuple):
    name: str
    target: float
    arguments: list[str]


def _on_batch(size: str, slots: int, *more: str) -> list[str]:
    return [f"{size}-factory", "--engine=batch", f"--slots={slots}", *more]


def _cases() -> list[_Case]:
    delay_law = "--set=link.reply.delay={lognormal: [3, 2]}"
    reordering = [f"--set=link.{leg}.delay={{exponential: 3}}" for leg in ("request", "reply")]
    return [
        _Case("`processes`, small factory", 1.25, ["small-factory"]),
        _Case("`inline`, small factory", 1, ["small-factory", "--engine=inline", "--slots=60000"]),
        _Case("`batch`, small factory", 0.9, _on_batch("small", 3_000_000)),
        _Case("`batch`, large factory", 0.9, _on_batch("large", 1_000_000)),
        _Case("`batch`, large factory, τ = 10", 0.7, _on_batch("large", 500_000, "--tau=10")),
        _Case("`batch`, small factory, random reply delay", 0.7, _on_batch("small", 1_000_000, delay_law)),
        _Case("`batch`, small factory, reordering", 0.7, _on_batch("small", 600_000, *reordering)),
    ]


def unpack_release(commit: str, folder: str) -> dict[str, str]:
    """Give the variables that make Python import the release from this folder."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", commit], cwd=root, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    roots = [os.path.join(folder, name) for name in ("", "nodes", "scheduler")]
    return {"PYTHONPATH": os.pathsep.join(roots), "PYTHONSAFEPATH": "1"}


def _with_variables(variables: dict[str, str], measure: Callable[[], float]) -> float:
    with patch.dict(os.environ, variables):
        return measure()


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        released = unpack_release(LAST_RELEASE, folder)
        for case in _cases():
            measure = partial(rate, *case.arguments)
            now, then = interleaved(measure, partial(_with_variables, released, measure), rounds=_ROUNDS)
            basis = f"{now:,.0f} and {then:,.0f} slots/s"
            yield Figure(f"{case.name} / {LAST_RELEASE}", now / then, basis, least=case.target)
