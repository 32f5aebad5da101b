"""Tables of a run's load: where the delay goes, the channel and the queues."""

from typing import Any

from testbed.views.tables import Grid, Summary, Unconverged, cell, counted

DELAY_PARTS = {
    "sensor_queue": "sensor's queue",
    "air": "air",
    "link": "link",
    "server_queue": "server's queue",
    "processing": "processing",
}
"""The name of each part of a summary's `delay`, in the order in which an update passes them."""


def has_load(summary: Summary) -> bool:
    """Whether the run counted its load. One that was killed has not."""
    return "channel" in summary


def _queues(summary: Summary) -> dict[str, dict[str, Summary]]:
    """Give the figures of each queue by its name, for "server" and for "sensor"."""
    at_sensors = {name: use["queue"] for name, use in summary["sensors"].items() if "queue" in use}
    return {"server": summary["servers"], "sensor": at_sensors}


def delay_parts(summary: Summary) -> dict[str, float]:
    """Give the mean slots in each part by its key, or nothing if no update became usable."""
    delay = summary.get("delay") or {}
    return {} if None in delay.values() else dict(delay)


def growing_parts(summary: Summary) -> set[str]:
    """Give the keys of the parts of the delay that are spent in a queue which grows without end."""
    if not has_load(summary):
        return set()
    parts = set()
    for kind, queues in _queues(summary).items():
        if any(queue["grows"] for queue in queues.values()):
            parts.add(f"{kind}_queue")
    return parts


def _marked(value: float, grows: bool) -> str:
    return Unconverged(cell(value)) if grows else cell(value)


def delay_rows(summary: Summary) -> Grid:
    """Tabulate where a usable update spends the slots from its measurement to its result."""
    parts = delay_parts(summary)
    growing = growing_parts(summary)
    total = sum(parts.values())
    rows = []
    for key, slots in parts.items():
        rows.append([DELAY_PARTS[key], _marked(slots, key in growing), f"{slots / total:.1%}"])
    if parts:
        rows.append(["in all", _marked(total, bool(growing)), "100.0%"])
    return Grid(["Delay", "Slots", "Share"], rows)


def queue_rows(summary: Summary) -> Grid:
    """Tabulate the queues. Those that grow come first, then the servers', and then the longest."""
    ranked: list[tuple[Any, list[Any]]] = []
    for kind, queues in _queues(summary).items():
        for name, queue in queues.items():
            length = _marked(queue["mean_queue"], queue["grows"])
            row = [f"{kind} {name}", f"{queue['busy']:.1%}", queue["load"], length, queue["dropped"]]
            rank = (not queue["grows"], kind != "server", -queue["mean_queue"])
            ranked.append((rank, row))
    ranked.sort(key=lambda entry: entry[0])
    return Grid(["Queue", "Busy", "Load", "Mean length", "Dropped"], [row for _, row in ranked])


def channel_line(summary: Summary) -> str:
    channel = summary["channel"]
    if channel["busy"] is None:
        return "Channel: real, so its time counts as the links'"
    collisions = counted(channel["collisions"], "transmission")
    return f"Channel: busy {channel['busy']:.1%} of the time; {collisions} collided"


def _rounded_time(time: Summary) -> str:
    """Write a size or a work, as `describe_load` gives it."""
    slots = time["slots"]
    if time["kind"] == "real":
        return "by the real network"
    if time["kind"] == "trace":
        return f"about {slots:.3g}, by the trace"
    return f"{slots:,.0f}" if time["kind"] == "fixed" else f"{time['kind']}, mean {slots:.4g}"


def demand_rows(load: Summary) -> Grid:
    """Tabulate what each sensor needs in each of its modes, from `describe_load`."""
    rows = []
    for name, demand in load["demands"].items():
        times = [_rounded_time(demand[key]) for key in ("size", "work")]
        rows.append([name, *times, demand["server"] or "its own"])
    return Grid(["Sensor or mode", "Size (slots)", "Work (slots)", "Server"], rows)


def server_rows(load: Summary) -> Grid:
    """Tabulate the shared servers, from `describe_load`."""
    rows = []
    for name, server in load["servers"].items():
        preempts = "yes" if server["preempt"] else "no"
        rows.append([name, server["sensors"], server["order"], server["length"] or "any", preempts])
    return Grid(["Server", "Sensors", "Order", "Length", "Preempts"], rows)
