"""Load on the batch engine: against other queueing simulators, and as the sensors and the slots grow."""

import json
import random
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import simpy

from benchmarks.measuring import Figure, interleaved, rate, run

_CHANCE = 0.3
_SUCCESS = 0.5
_MEAN_AOI = 5.2333
"""That of the FCFS queue with those two: 1/λ + (1 − λ)/(μ − λ) − λ/μ² + λ/μ − 1."""

_Delivery = tuple[float, float]
"""The slot in which a measurement was taken, and the first in which it counts."""


def _check_aoi(name: str, aoi: float) -> None:
    if abs(aoi / _MEAN_AOI - 1) > 0.05:
        raise RuntimeError(f"{name} is not doing the same job: its AoI is {aoi}")


def _updates_a_second(name: str, simulate: Callable[[int], list[_Delivery]], slots: int) -> float:
    """The rival keeps its deliveries in memory. Working out their ages is not timed."""
    began = time.perf_counter()
    deliveries = simulate(slots)
    seconds = time.perf_counter() - began
    area = 0.0
    for (taken, first), (_, end) in pairwise(deliveries):
        area += (end - first) * ((first + end - 1) / 2 - taken)
    _check_aoi(name, area / slots)
    return len(deliveries) / seconds


def _with_ciw(slots: int) -> list[_Delivery]:
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Geometric(_CHANCE)],
        service_distributions=[ciw.dists.Geometric(_SUCCESS)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(slots)
    return [(record.arrival_date, record.exit_date) for record in simulation.get_all_records()]


def _with_simpy(slots: int) -> list[_Delivery]:
    """Each wait is one event, however many slots it lasts."""
    rng = random.Random(1)
    env = simpy.Environment()
    queue = simpy.Store(env)
    deliveries: list[_Delivery] = []

    def tries(chance: float) -> int:
        count = 1
        while rng.random() >= chance:
            count += 1
        return count

    def sample() -> Generator[simpy.Event, Any, None]:
        while True:
            yield env.timeout(tries(_CHANCE))
            queue.put(env.now)

    def send() -> Generator[simpy.Event, Any, None]:
        while True:
            taken = yield queue.get()
            yield env.timeout(tries(_SUCCESS))
            deliveries.append((taken, env.now))

    env.process(sample())
    env.process(send())
    env.run(until=slots)
    return deliveries


def _write_scenario(path: Path, count: int, sensor: dict[str, Any], **sections: Any) -> list[object]:
    """Give the arguments that run so many such sensors, each with a source of its own."""
    sources = [{"name": "s", "count": count}]
    sensors = [{"name": "c", "count": count, "sees": {"s": 1}, **sensor}]
    path.write_text(json.dumps({"sources": sources, "sensors": sensors, **sections}), encoding="utf-8")
    return [path, "--engine=batch"]


def _against_rivals(folder: Path) -> Iterator[Figure]:
    sensor = {"samples": {"chance": _CHANCE}, "queue": {"order": "fcfs"}, "retry": True}
    queue = _write_scenario(folder / "queue.json", 1, sensor, link={"loss": 1 - _SUCCESS})

    def ours() -> float:
        summary = run(*queue, "--policy=round-robin", "--slots=3000000", "--set=run.warmup=0")
        _check_aoi("batch", summary["mean_aoi"])
        (use,) = summary["sensors"].values()
        return float(summary["slots_per_second"] * use["delivered"] / summary["slots"])

    batch, by_ciw, by_simpy = interleaved(
        ours,
        partial(_updates_a_second, "Ciw", _with_ciw, 50_000),
        partial(_updates_a_second, "SimPy", _with_simpy, 300_000),
    )
    for name, rival, target in (("Ciw", by_ciw, 15), ("a plain SimPy model", by_simpy, 4)):
        basis = f"{batch:,.0f} and {rival:,.0f} updates/s"
        yield Figure(f"The FCFS queue on `batch` / {name}", batch / rival, basis, least=target)


def _with_more_sensors(folder: Path) -> Figure:
    measures = []
    for count in (100, 1000):
        aloha = _write_scenario(folder / f"aloha-{count}.json", count, {"push": {"chance": 1 / count}})
        measures.append(partial(rate, *aloha, f"--slots={30_000_000 // count}"))
    few, many = interleaved(*measures, rounds=3)
    basis = f"{1e6 / many:.3g} and {1e6 / few:.3g} µs"
    return Figure("A slot with 1,000 pushing sensors / with 100", few / many, basis, most=12)


def _with_more_slots(folder: Path) -> Figure:
    sensor = {
        "samples": {"chance": 0.5},
        "queue": {"order": "fcfs", "length": 20},
        "work": 4,
        "server": "edge",
    }
    servers = [{"name": "edge", "queue": {"order": "lcfs", "length": 16}}]
    full = _write_scenario(folder / "full.json", 3, sensor, servers=servers)
    full.append("--policy=max-weight")
    run(*full, "--slots=10")  # Compiling takes memory too.
    short, long = (run(*full, f"--slots={slots}", watch=True)["megabytes"] for slots in (500_000, 5_000_000))
    basis = f"{long:.0f} and {short:.0f} MB"
    return Figure("Memory with full queues, over ten times the slots", long / short, basis, most=1.1)


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _against_rivals(Path(folder))
        yield _with_more_sensors(Path(folder))
        yield _with_more_slots(Path(folder))
