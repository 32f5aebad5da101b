"""What a summary says about real sensors."""

from collections.abc import Iterator
from typing import Any

from aoi_nodes.protocol.messages import Diagnostics
from testbed.scenario.spec import RunSpec

_ENOUGH_PICTURES = 50
"""While other cameras see sources, one that has not is only suspect after so many pictures."""


def keep_diagnostics(figures: dict[str, Any], name: str, diagnostics: Diagnostics) -> None:
    """Enter a sensor's newest diagnostics in a recorder's `figures`."""
    figures.setdefault("diagnostics", {})[name] = diagnostics


def kept_diagnostics(figures: dict[str, Any]) -> dict[str, Diagnostics]:
    """Give the diagnostics in a recorder's `figures`, by the sensor's name."""
    kept: dict[str, Diagnostics] = figures.get("diagnostics", {})
    return kept


def setup_warnings(spec: RunSpec) -> list[str]:
    """What is wrong with the real sensors by the scenario alone."""
    warnings = []
    for name, sensor in spec.world.real_sensors.items():
        for text in sensor.needs.warnings:
            warnings.append(f"{sensor.role} {name}: {text}")
    return warnings


def _warnings(spec: RunSpec, by_sensor: dict[str, Diagnostics]) -> Iterator[str]:
    is_all_blind = not any(each.figures.get("with_sources") for each in by_sensor.values())
    for name, diagnostics in by_sensor.items():
        who = f"{spec.roles[name]} {name}"
        for text in diagnostics.warnings:
            yield f"{who}: {text}"
        pictures = diagnostics.figures.get("pictures", 0)
        guess = diagnostics.figures.get("why_unseen")
        if guess and (is_all_blind or pictures >= _ENOUGH_PICTURES):
            problem = f"it saw none of its sources in {pictures:,} pictures"
            yield f"{who}: {problem}: {guess}; 'testbed check' shows what it sees"


def _mark_estimates(summary: dict[str, Any], alike: list[str]) -> None:
    """Mark the metrics that a source has by itself, since they rest on knowing which source was seen."""
    keys = [key for key in summary["sources"][alike[0]] if key in summary]
    summary["estimates"] = {"sources": alike, "figures": keys}
    names = ", ".join(alike[:5])
    if len(alike) > 5:
        names += ", ..."
    summary["warnings"].append(
        f"{names} cannot be told apart, so mean_aoi and all other ages, in the trace too, are estimates "
        "and not true ages; n sightings count for the first n of them, which errs toward a high mean and "
        "says nothing about any one source"
    )


def add_sensor_diagnostics(summary: dict[str, Any], spec: RunSpec, figures: dict[str, Any]) -> None:
    """Add to the summary what the real sensors have reported, which is kept in the recorder's `figures`."""
    kept = kept_diagnostics(figures)
    by_sensor = {name: kept[name] for name in spec.world.real_sensors if name in kept}
    summary["warnings"] += setup_warnings(spec)
    summary["warnings"] += _warnings(spec, by_sensor)
    unexplained = summary["no_measurement"]
    cameras = {}
    alike = set[str]()
    for name, diagnostics in by_sensor.items():
        unexplained -= diagnostics.figures.get("lost_polls", 0)
        alike.update(diagnostics.figures.get("look_alikes", ()))
        cameras[name] = dict(diagnostics.figures)
        cameras[name].pop("why_unseen", None)
    if unexplained > 0:
        summary["warnings"].append(
            f"{unexplained:,} polls were lost because a sensor answered that it had no measurement"
        )
    if cameras:
        summary["cameras"] = cameras
    in_order = [name for name in spec.sources if name in alike]
    if in_order:
        _mark_estimates(summary, in_order)
