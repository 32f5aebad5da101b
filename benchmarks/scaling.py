"""How time and memory grow with the length of a run and the size of the floor."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

from benchmarks.measuring import Figure, interleaved, rate, run


def _help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "testbed", "--help"], capture_output=True, check=True)
    return time.perf_counter() - began


def figures() -> Iterator[Figure]:
    yield Figure("`testbed --help` (s)", interleaved(_help_seconds)[0], most=0.4)
    for engine, slots in (("batch", 1_000_000), ("inline", 20_000), ("processes", 8000)):
        short, long = (("small-factory", f"--engine={engine}", f"--slots={n}") for n in (slots, 10 * slots))
        before, after = interleaved(partial(rate, *short), partial(rate, *long), rounds=3)
        yield Figure(
            f"`{engine}`, time for 10 times the slots", 10 * before / after, f"{after:,.0f} slots/s", most=11
        )
        before, after = (run(*arguments, watch=True)["megabytes"] for arguments in (short, long))
        yield Figure(
            f"`{engine}`, memory for 10 times the slots", after / before, f"{after:.0f} MB", most=1.1
        )
    for engine, slots in (("batch", 100_000), ("inline", 10_000)):
        sizes = ("K=10", "K=100", "sources.agv.motion.grid=[32,32]")
        runs = (
            partial(rate, "large-factory", f"--engine={engine}", f"--slots={slots}", f"--set={size}")
            for size in sizes
        )
        usual, crowded, wide = interleaved(*runs, rounds=3)
        yield Figure(f"`{engine}`, time for 10 times the sources", usual / crowded, most=10)
        yield Figure(f"`{engine}`, time for 16 times the cells (32×32)", usual / wide, most=16)
