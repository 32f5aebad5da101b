"""Small scenarios with load, and what their runs leave."""

import csv

import testbed

_TIMES = ("polled", "taken", "arrived", "usable")


def senders(count, policy="round-robin", queue_at_server=None, channel=None, **keys):
    """So many stateless sources, each with a sensor that always sees it and has these keys.

    With `queue_at_server` they share a server, which is called edge.
    """
    sensor = {"name": "c", "count": count, "sees": {"s": 1}, **keys}
    data = {
        "sources": [{"name": "s", "count": count}],
        "sensors": [sensor],
        "run": {"slots": 300, "warmup": 0},
    }
    if channel:
        data["channel"] = channel
    if "push" not in keys:
        data["scheduler"] = {"policy": policy}
    if queue_at_server is not None:
        sensor["server"] = "edge"
        data["servers"] = [{"name": "edge", "queue": queue_at_server}]
    return testbed.Scenario(data)


def summary_of(scenario, engine="batch"):
    return testbed.run(scenario, engine=engine).summary


def updates_in(folder):
    """The rows of a run's updates.csv, whose times are numbers or None."""
    with (folder / "updates.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [row | {key: int(row[key]) if row[key] else None for key in _TIMES} for row in rows]


def run_with_updates(scenario, folder, engine="batch"):
    """The result of a run, and the rows of its updates.csv."""
    result = testbed.run(scenario.set({"run.updates": True}), engine=engine, out=folder)
    return result, updates_in(folder)
