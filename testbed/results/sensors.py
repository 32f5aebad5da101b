"""What a summary says about real sensors."""

from collections.abc import Iterator
from typing import Any

from aoi_nodes.protocol.messages import Diagnostics
from testbed.scenario.spec import RunSpec

_ENOUGH_PICTURES = 50
"""While other cameras see sources, one that has not is only suspect after so many pictures."""


def keep_diagnostics(figures: dict[str, Any], name: str, diagnostics: Diagnostics) -> None:
    """Enter what a sensor has found in a recorder's `figures`."""
    figures.setdefault("findings", {})[name] = diagnostics


def setup_warnings(spec: RunSpec) -> list[str]:
    """What is wrong with the real sensors by the scenario alone."""
    sensors = spec.world.real_sensors.items()
    return [f"{sensor.role} {name}: {text}" for name, sensor in sensors for text in sensor.needs.warnings]


def _warnings(spec: RunSpec, diagnostics: dict[str, Diagnostics]) -> Iterator[str]:
    is_all_blind = not any(found.figures.get("with_sources") for found in diagnostics.values())
    for name, found in diagnostics.items():
        who = f"{spec.roles[name]} {name}"
        pictures = found.figures.get("pictures", 0)
        yield from (f"{who}: {text}" for text in found.warnings)
        if (guess := found.figures.get("why_unseen")) and (is_all_blind or pictures >= _ENOUGH_PICTURES):
            remedy = "'testbed check' shows what it sees"
            yield f"{who}: it saw none of its sources in {pictures:,} pictures: {guess}; {remedy}"


def _mark_estimates(summary: dict[str, Any], alike: list[str]) -> None:
    """Every figure that a source has by itself rests on knowing which source was seen."""
    keys = [key for key in summary["sources"][alike[0]] if key in summary]
    summary["estimates"] = {"sources": alike, "figures": keys}
    names = ", ".join(alike[:5]) + ", ..." * (len(alike) > 5)
    summary["warnings"].append(
        f"{names} cannot be told apart, so mean_aoi and all other ages, in the trace too, are estimates "
        "and not true ages; n sightings count for the first n of them, which errs toward a high mean and "
        "says nothing about any one source"
    )


def add_sensor_diagnostics(summary: dict[str, Any], spec: RunSpec, figures: dict[str, Any]) -> None:
    """`figures` is what the scheduler and the engine counted."""
    reported: dict[str, Diagnostics] = figures.get("findings", {})
    diagnostics = {name: reported[name] for name in spec.world.real_sensors if name in reported}
    summary["warnings"] += [*setup_warnings(spec), *_warnings(spec, diagnostics)]
    explained = sum(found.figures.get("lost_polls", 0) for found in diagnostics.values())
    if (count := summary["no_measurement"] - explained) > 0:
        summary["warnings"].append(
            f"{count:,} polls were lost because a sensor answered that it had no measurement"
        )
    if diagnostics:
        summary["cameras"] = {
            name: {key: value for key, value in found.figures.items() if key != "why_unseen"}
            for name, found in diagnostics.items()
        }
    alike = {name for found in diagnostics.values() for name in found.figures.get("look_alikes", ())}
    if in_order := [name for name in spec.sources if name in alike]:
        _mark_estimates(summary, in_order)
