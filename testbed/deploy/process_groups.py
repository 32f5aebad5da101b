"""Which nodes of one host share a process."""

from collections.abc import Iterable

from testbed.scenario.spec import RunSpec


def process_groups(spec: RunSpec, nodes: Iterable[str]) -> list[list[str]]:
    """Group nodes by process. Each is alone, but for sensors that would each load the same model."""
    groups: dict[tuple[str, str], list[str]] = {}
    for node in nodes:
        sensor = spec.world.real_sensors.get(node)
        shared = sensor.needs.shares if sensor else ""
        key = ("model", shared) if shared else ("node", node)
        groups.setdefault(key, []).append(node)
    return list(groups.values())
