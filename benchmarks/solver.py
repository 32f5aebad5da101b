"""The solver against sparse joint matrices and SciPy, on the small factory."""

import json
import sys
import time
from collections.abc import Iterator
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

import testbed
from aoi_scheduler.model import Model
from aoi_scheduler.progress import quietly
from benchmarks.measuring import Figure, interleaved, python


def with_matrices(model: Model, max_age: int) -> float:
    older = sparse.eye_array(max_age, k=1, format="lil")
    older[-1, -1] = 1
    fresh = sparse.csr_array(
        (np.ones(max_age), (np.arange(max_age), np.zeros(max_age, dtype=int))), shape=older.shape
    )
    matrices = []
    costs = []
    for n in range(len(model.sensors)):
        parts: list[Any] = []
        for source in model.sources:
            p = source.sight[n][:, None]
            hit = sparse.csr_array(p * source.motion)
            miss = sparse.csr_array((1 - p) * source.motion)
            parts.append(sparse.kron(hit, fresh, format="csr") + sparse.kron(miss, older, format="csr"))
        matrices.append(reduce(lambda a, b: sparse.kron(a, b, format="csr"), parts))
        own = [
            (1 + np.outer(1 - source.sight[n], np.arange(1, max_age + 1))).ravel() for source in model.sources
        ]
        costs.append(reduce(lambda a, b: np.add.outer(a, b).ravel(), own) / len(own))
    values = np.zeros(len(costs[0]))
    while True:
        better = reduce(
            np.minimum, (cost + matrix @ values for cost, matrix in zip(costs, matrices, strict=True))
        )
        change = better - values
        values = better - better[0]
        if np.ptp(change) < 1e-6:
            return float(change.mean())


def factored(model: Model, max_age: int) -> float:
    from aoi_scheduler.theory.solver import iterate

    return float(iterate(model, max_age, None, 1e-6, 100_000, quietly)["bounds"].mean())


def figures() -> Iterator[Figure]:
    def solve(method: str, vehicles: int = 3, max_age: int = 20, watch: bool = False) -> dict[str, Any]:
        found = python("-m", __name__, method, str(vehicles), str(max_age), watch=watch)
        if vehicles == 3 and abs(found["gain"] - 3.112947) > 1e-5:
            raise RuntimeError(f"{method} gives the wrong gain: {found['gain']}")
        return found

    def seconds(method: str) -> float:
        return float(solve(method)["seconds"])

    ours, theirs = interleaved(partial(seconds, "factored"), partial(seconds, "with_matrices"), rounds=3)
    yield Figure(
        "Solver speed / SciPy's, 512,000 states", theirs / ours, f"{ours:.2f} s and {theirs:.1f} s", least=15
    )
    yield Figure("Solver memory, 512,000 states (MB)", solve("factored", watch=True)["megabytes"], most=300)
    large = solve("factored", 4, 12, watch=True)
    yield Figure(
        "Solver memory, 5.3 million states (MB)", large["megabytes"], f"{large['seconds']:.1f} s", most=2000
    )


if __name__ == "__main__":
    _method = globals()[sys.argv[1]]
    _model = testbed.load("small-factory", K=sys.argv[2]).model
    _method(_model, 2)  # Compilation is left out.
    _began = time.perf_counter()
    print(json.dumps({"gain": _method(_model, int(sys.argv[3])), "seconds": time.perf_counter() - _began}))
