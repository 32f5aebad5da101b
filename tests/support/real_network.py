"""Runs whose remote sensors are behind real links, for the tests and for `benchmarks/networks.py`."""

import json
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import testbed
from tests.support.commands import Commands, stored
from tests.support.network import Lan

Data = dict[str, Any]


def scenario(sensors: Data, slot: str, slots: int, policy: str) -> Data:
    """`sensors` gives each one's chance to see each source by name. Nothing is declared of the links."""
    sources = dict.fromkeys(source for sees in sensors.values() for source in sees)
    return {
        "version": 1,
        "sources": [{"name": name} for name in sources],
        "sensors": [{"name": name, "sees": sees} for name, sees in sensors.items()],
        "scheduler": {"policy": policy},
        "run": {"seed": 1, "clock": "real", "slot": slot, "slots": slots, "warmup": slots // 4},
    }


def with_sizes(data: Data, size: str, channel: Data) -> Data:
    sensors = [sensor | {"size": size} for sensor in data["sensors"]]
    return data | {"sensors": sensors, "channel": channel}


def run_across(data: Data, hosts: Data, shape: Callable[[Any], None], folder: Any = None) -> Data:
    """Give the summary of a run in which each of `hosts` has the sensors listed, and the rest are on "hub".

    `shape(lan)` sets up the links before any node starts. The run folder is `run`, in `folder`.
    """
    with tempfile.TemporaryDirectory() as scratch, closing(Lan()) as lan:
        cli = Commands(Path(folder or scratch))
        try:
            hub = lan.host("hub")
            edges = {name: lan.host(name) for name in hosts}
            shape(lan)
            cli("keys", "keys")
            address = f"{lan.addresses['hub']}:5570"
            joining = ("--keys", "keys", "--wait", 200)
            remote = [f"--remote={sensor}" for sensors in hosts.values() for sensor in sensors]
            file = cli.write("site.yaml", json.dumps(data))
            run = cli.start("run", file, "--listen", address, *joining, *remote, "--out", "run", under=hub)
            for name, sensors in hosts.items():
                cli.start("node", *sensors, "--connect", address, *joining, under=edges[name])
            printed = run.ends().out
            return stored(cli.folder / "run", "summary") | {"printed": printed}
        finally:
            cli.end_all()


def replayed(data: Data, folder: Any, summary: Data) -> Data:
    """Give the summary of the scenario on the virtual clock, over the links recorded in `folder`."""
    sensors = []
    for sensor in data["sensors"]:
        file = summary["sensors"][sensor["name"]]["link_file"]
        link = {"link": {"reply": {"trace": str(Path(folder, "run", file))}}} if file else {}
        sensors.append(sensor | link)
    return emulated(data | {"sensors": sensors})


def emulated(data: Data) -> Data:
    return testbed.run(testbed.Scenario(data).set(clock="virtual"), engine="batch").summary
