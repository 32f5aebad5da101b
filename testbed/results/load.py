"""What a summary says of a run's load, and of the queues that grow without end."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.network.update import COLLIDED, DROPPED, EMPTY, LOST
from testbed.scenario.spec import RunSpec

_OF_THE_USABLE_AGE = ("usable_ci95", "weighted_usable_ci95", "cost_ci95")
_OF_THE_AGE = ("ci95", "weighted_ci95")
_MOST_NAMED = 3


def add_load(summary: dict[str, Any], spec: RunSpec, counted: dict[str, Any]) -> None:
    """Add what the scheduler has `counted` of the channel and the queues."""
    load = spec.setup.load
    assert load
    outcomes = np.array(counted["outcomes"])
    summary["channel"] = {"busy": counted["busy"], "collisions": int(outcomes[:, COLLIDED].sum())}
    if load.channel.is_real:
        summary["channel"]["busy"] = None
    summary["servers"] = {}
    for server in load.servers:
        figures = counted["servers"][server.name]
        if figures["busy"] or not server.is_own:
            summary["servers"][server.name] = figures

    # The trace has room for only some of the pushes that collide.
    counted_slots = summary["slots"] - summary["warmup"]
    if counted_slots:
        summary["polls_per_slot"] = int(outcomes.sum()) / counted_slots
    for name, ends in zip(spec.sensors, outcomes.tolist(), strict=True):
        use = summary["sensors"][name]
        use["polls"] = sum(ends)
        use["lost"] = ends[LOST]
        use["collided"] = ends[COLLIDED]
        use["dropped"] = ends[DROPPED]
        use["empty"] = ends[EMPTY]
        if name in counted["sensors"]:
            use["queue"] = counted["sensors"][name]
    _withhold_intervals(summary, spec)


def growing(summary: dict[str, Any]) -> dict[str, dict[str, dict[str, Any]]]:
    """Give the figures of the queues that grow without end, for "sensor" and for "server", by name."""
    at_sensors = {name: use["queue"] for name, use in summary["sensors"].items() if "queue" in use}
    by_kind = {"sensor": at_sensors, "server": summary.get("servers", {})}
    return {
        kind: {name: queue for name, queue in queues.items() if queue["grows"]}
        for kind, queues in by_kind.items()
    }


def _orders(spec: RunSpec) -> dict[str, dict[str, str]]:
    load = spec.setup.load
    assert load
    pairs = zip(spec.sensors, load.senders, strict=True)
    return {
        "sensor": {name: sender.queue.order for name, sender in pairs},
        "server": {server.name: server.queue.order for server in load.servers},
    }


def _withhold_intervals(summary: dict[str, Any], spec: RunSpec) -> None:
    """A mean that grows with the run has no interval. Behind a growing `lcfs` the ages do settle."""
    orders = _orders(spec)
    keys: list[str] = []
    for kind, queues in growing(summary).items():
        if any(orders[kind][name] == "fcfs" for name in queues):
            keys += _OF_THE_USABLE_AGE
            keys += _OF_THE_AGE if kind == "sensor" else ()
    summary["converged"] = not keys
    for figures in (summary, *summary["sources"].values()):
        for key in (*keys, *(f"{key}_ms" for key in keys)):
            if key in figures:
                figures[key] = None


def warnings_of_growth(spec: RunSpec, summary: dict[str, Any]) -> Iterator[str]:
    """Name the queues that grow without end, with their loads."""
    if not spec.setup.load:
        return
    orders = _orders(spec)
    for kind, queues in growing(summary).items():
        if not queues:
            continue
        named = [_with_load(name, queue) for name, queue in list(queues.items())[:_MOST_NAMED]]
        if len(queues) > _MOST_NAMED:
            named.append(f"and {len(queues) - _MOST_NAMED:,} more")
        if all(orders[kind][name] == "lcfs" for name in queues):
            effect = "its mean length has"
        else:
            effect = "the mean AoI has" if kind == "sensor" else "the mean usable AoI has"
        yield (
            f"the queue grows without end at the {kind} {', '.join(named)}, so {effect} not converged and "
            "depends on the length of the run; give the queue a length, or send less"
        )


def _with_load(name: str, queue: dict[str, Any]) -> str:
    load = queue["load"]
    return f"{name} (load {load:.3g})" if load else f"{name} (never served)"


def use_of_links(use: Ints, counted: dict[str, Any] | None) -> Ints:
    """Give (3, N) each sensor's polls, deliveries and hits, without the polls that never tried their link."""
    if not counted:
        return use
    tried = use.copy()
    tried[0] = use[1] + np.array(counted["all_outcomes"])[:, LOST]
    return tried
