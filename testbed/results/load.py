"""What a summary says of a run's load, and of the queues that grow without end."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from aoi_nodes.links.delays import Delay
from aoi_nodes.links.load import ChannelSpec, Size
from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.network.update import COLLIDED, DROPPED, EMPTY, LOST
from testbed.results.metrics import METRICS
from testbed.results.metrics.definition import Metric
from testbed.results.metrics.effort import POLLS_PER_SLOT
from testbed.results.whole_slots import air_time_law, follows_trace, is_fixed, mean_of, work_law
from testbed.scenario.spec import RunSpec

_MOST_NAMED = 3
_DRAWS = 1000
"""The evenly spaced draws over which a size is averaged, where it has no exact law in slots."""


def _rounded(law: Floats, given: Delay) -> dict[str, Any]:
    return {"kind": "fixed" if is_fixed(law) else given.shape, "slots": mean_of(law)}


def _describe_size(channel: ChannelSpec, size: Size, slot: float) -> dict[str, Any]:
    if not follows_trace(channel, size):
        return _rounded(air_time_law(channel, size, slot), size.law)
    if channel.is_real:
        return {"kind": "real", "slots": None}
    draws = [0.5] if size.law.is_fixed else (np.arange(_DRAWS) + 0.5) / _DRAWS
    times = [channel.air_time(size, u, slot) for u in draws]
    return {"kind": "trace", "slots": float(np.ceil(times).clip(1).mean())}


def describe_load(spec: RunSpec) -> dict[str, Any]:
    """Say what each sensor needs at the start in each of its modes, and what the shared servers are like.

    A size or a work is given as its mean in slots, after each draw is rounded up. On a channel with a trace,
    a size is taken at the trace's mean rate.
    """
    load = spec.setup.load
    assert load
    demands = {}
    for sensor, sender in zip(spec.model.sensors, load.senders, strict=True):
        server = load.servers[sender.server]
        names = [f"{sensor.name}/{mode}" for mode in sensor.modes] or [sensor.name]
        for name, demand in zip(names, sender.demands, strict=True):
            demands[name] = {
                "size": _describe_size(load.channel, demand.size, spec.setup.slot),
                "work": _rounded(work_law(demand.work), demand.work),
                "server": None if server.is_own else server.name,
            }
    users = Counter(sender.server for sender in load.senders)
    servers = {}
    for q, server in enumerate(load.servers):
        if not server.is_own:
            servers[server.name] = {"sensors": users[q], **asdict(server.queue)}
    return {"demands": demands, "servers": servers}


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
        if figures["busy"]:  # A live change can bring work that the scenario did not have.
            summary["has_work"] = True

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


def has_converged(figures: Mapping[str, Any], metric: Metric) -> bool:
    """Say whether a metric of a summary, or of a sweep's row, is safe from the queues that grow without end.

    A server's backlog reaches only the metrics that go by the results, which are those that the trace lacks.
    """
    reach = figures.get("unconverged")
    if reach is None or metric is POLLS_PER_SLOT:
        return True
    return reach == "usable" and metric.in_trace


def _withhold_intervals(summary: dict[str, Any], spec: RunSpec) -> None:
    """A mean that grows with the run has no interval. Behind a growing `lcfs` the ages do settle."""
    orders = _orders(spec)
    queues = growing(summary)
    summary["converged"] = True
    summary["unconverged"] = None
    for kind, reach in (("server", "usable"), ("sensor", "all")):
        if any(orders[kind][name] == "fcfs" for name in queues[kind]):
            summary["converged"] = False
            summary["unconverged"] = reach
    keys = [metric.interval_key for metric in METRICS if not has_converged(summary, metric)]
    for figures in (summary, *summary["sources"].values()):
        for key in figures:
            if key.removesuffix("_ms") in keys:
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
