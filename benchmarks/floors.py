"""Random factory floors with uneven links, on which policies are compared."""

from typing import Any

import numpy as np

import testbed


def _link(rng: np.random.Generator) -> dict[str, Any]:
    """Draw a link that is near and lossy, far, bursty or jittery."""
    kind = rng.integers(4)
    if kind == 0:
        return {"loss": round(rng.uniform(0.05, 0.4), 2)}
    if kind == 1:
        slots = int(rng.integers(2, 9))
        there = int(rng.choice([0, slots // 2]))
        return {"request": {"delay": there}, "reply": {"delay": slots - there}}
    if kind == 2:
        return {
            "burst": {"enter": round(rng.uniform(0.02, 0.12), 3), "leave": round(rng.uniform(0.08, 0.3), 3)}
        }
    return {"reply": {"delay": {"exponential": round(rng.uniform(1, 4), 1)}}}


def _add_load(data: dict[str, Any], rng: np.random.Generator) -> None:
    order, length = [("fcfs", 8), ("newest", None), ("lcfs", 4)][rng.integers(3)]
    data["servers"] = [{"name": "edge", "queue": {"order": order, "length": length}}]
    for sensor in data["sensors"]:
        work = int(rng.integers(1, 5))
        sensor["size"] = int(rng.integers(1, 4))
        sensor["work"] = {"geometric": work} if rng.random() < 0.3 else work
        sensor["server"] = "edge"


def random_floor(seed: int, has_load: bool = False) -> testbed.Scenario:
    """Give 3 to 7 zones in a ring with a camera each, 1 to 5 vehicles, and up to two wide, slow cameras."""
    rng = np.random.default_rng([seed, 26])
    zones = [f"Z{z}" for z in range(rng.integers(3, 8))]
    motion = {"ring": round(rng.uniform(0.02, 0.25), 3)}
    sources = [{"name": "agv", "count": int(rng.integers(1, 6)), "states": zones, "motion": motion}]
    sensors: list[dict[str, Any]] = []
    for zone in zones:
        sees = {zone: round(rng.uniform(0.6, 0.95), 2)}
        sensors.append({"name": f"cam-{zone}", "sees": sees, "link": _link(rng)})
    for number in range(rng.integers(3)):
        watched = np.roll(zones, rng.integers(len(zones)))[: rng.integers(2, len(zones) + 1)]
        sees = dict.fromkeys(watched.tolist(), round(rng.uniform(0.4, 0.9), 2))
        tau = int(rng.integers(1, 16))
        sensors.append({"name": f"wide-{number}", "sees": sees, "link": _link(rng), "tau": tau})
    data = {"sources": sources, "sensors": sensors}
    if has_load:
        _add_load(data, rng)
    return testbed.Scenario(data)
