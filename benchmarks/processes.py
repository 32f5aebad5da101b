"""The processes engine against bare ZeroMQ and against mosaik."""

import time
from collections.abc import Iterator
from functools import partial

from benchmarks.measuring import Figure, first_and_second_time, interleaved, python, rate, run


def _rival(name: str) -> float:
    return float(python("-m", "benchmarks.rivals", name)["rate"])


def figures() -> Iterator[Figure]:
    rivals = (partial(_rival, name) for name in ("round_trips", "round_trips_on_one_core", "mosaik_slots"))
    ours = (partial(rate, f"{size}-factory", "--slots=15000") for size in ("small", "large"))
    bare, pinned, mosaik, small, large = interleaved(*rivals, *ours)
    yield Figure(
        "`processes` slots / bare ZeroMQ round trips",
        small / bare,
        f"{small:,.0f} and {bare:,.0f} a second",
        least=0.4,
    )
    yield Figure(
        "The same, with bare ZeroMQ also kept on one core", small / pinned, f"{pinned:,.0f} a second"
    )
    yield Figure("`processes` / mosaik", small / mosaik, f"{mosaik:,.0f} mosaik slots/s", least=4)
    yield Figure("`processes`, large / small factory", large / small, f"{large:,.0f} slots/s", least=0.5)
    first, second = first_and_second_time("small-factory", rounds=5)
    yield Figure(
        "Small factory, first run / later run", first / second, f"{first:.1f} and {second:.1f} s", most=1.5
    )
    first, second = first_and_second_time("large-factory", "--slots=1")
    yield Figure("Large factory, a whole run of one slot (s)", second, "96 node processes", most=20)
    yield Figure("The same with an empty cache (s)", first, "with compiling", most=20)
    yield Figure(
        "Large factory, memory of all processes (GB)",
        run("large-factory", "--slots=5000", watch=True)["megabytes"] / 1000,
        most=5,
    )
    yield from _a_thousand_nodes()


def _a_thousand_nodes() -> Iterator[Figure]:
    many = ("many-links", "--set=N=500", "--set=polls=1", "--policy=round-robin", "--wait=300")
    began = time.perf_counter()
    run(*many, "--slots=1")
    yield Figure("1,001 nodes, a whole run of one slot (s)", time.perf_counter() - began, most=60)
    yield Figure(
        "Their memory (GB)", run(*many, "--slots=2000", watch=True)["proportional_megabytes"] / 1000, most=12
    )
    small = partial(rate, "small-factory", "--policy=round-robin")
    theirs, ours = interleaved(partial(rate, *many), small, rounds=3)
    yield Figure(
        "Their speed / the small factory's",
        theirs / ours,
        f"{theirs:,.0f} and {ours:,.0f} slots/s",
        least=0.5,
    )
