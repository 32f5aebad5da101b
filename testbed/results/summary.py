"""`summary.json` and `overview.json`."""

from typing import Any

import numpy as np

from aoi_nodes.links.delays import Delay
from aoi_nodes.usercode import label_of
from aoi_scheduler.policies.definition import observed
from testbed.release import version_number
from testbed.results.folder import FORMAT
from testbed.results.load import add_load, describe_load
from testbed.results.metrics.quantiles import Histogram
from testbed.results.sensors import add_sensor_diagnostics
from testbed.results.series import Series
from testbed.results.statistics import Statistics
from testbed.results.warnings import warnings_about
from testbed.scenario.spec import RunSpec

_COUNTS = ("impossible_observations", "given_up", "no_measurement", "stale_messages", "dropped_messages")
_REAL_COUNTS = ("late_slots", "skipped_slots", "unanswered", "slow_answers", "held_slots")
_TIMINGS = ("lateness_ms", "decision_ms", "round_trip_ms", "processing_ms")


def describe_delay(delay: Delay) -> float | str:
    if delay.is_fixed:
        return int(delay.mean) if delay.mean.is_integer() else delay.mean
    return f"{delay.shape}, mean {delay.mean:g}"


def describe_settings(spec: RunSpec) -> dict[str, Any]:
    setup = spec.setup
    taus = {link.tau for link in setup.links}
    return {
        "scenario": spec.name,
        "policy": "push" if setup.is_pushed else label_of(setup.settings.policy),
        "observe": observed(setup.settings),
        "tau": describe_delay(taus.pop()) if len(taus) == 1 else "by sensor",
        "polls": setup.settings.polls,
        "budget": setup.settings.budget,
        "learn": list(setup.settings.learn),
        "seed": setup.seed,
        "clock": "real" if setup.real else "virtual",
        "slot_ms": round(setup.slot * 1000, 9),
        "has_work": setup.has_work,
        "has_costs": spec.model.has_costs,
    }


def _is_idle(sensor: dict[str, Any]) -> bool:
    return not sensor["sees"] or not sensor["success"]


def describe_scenario(spec: RunSpec) -> dict[str, Any]:
    model = spec.model
    setup = spec.setup
    in_sight = model.in_sight.sum(axis=1).tolist()
    sensors = {
        sensor.name: {
            "sees": count,
            "success": sensor.success,
            "tau": describe_delay(link.tau),
            "capacity": sensor.capacity,
        }
        for sensor, count, link in zip(model.sensors, in_sight, setup.links, strict=True)
    }
    idle = [name for name, sensor in sensors.items() if _is_idle(sensor)]
    warnings = []
    if idle:
        warnings.append(f"{', '.join(idle[:5])} will never deliver a sighting")
    return describe_settings(spec) | {
        "slots": setup.slots,
        "warmup": spec.warmup,
        "events": len(setup.events),
        "virtual_sensors": len(model.actions),
        "sources": {
            source.name: {"states": source.states, "weight": source.weight} for source in model.sources
        },
        "sensors": sensors,
        "load": describe_load(spec) if setup.load else None,
        "warnings": warnings + spec.context.warnings,
    }


def _counts(figures: dict[str, Any], is_real: bool) -> dict[str, Any]:
    """Pick what the summary says of all that the scheduler and the engine counted."""
    counts = {name: figures.get(name, 0) for name in _COUNTS}
    if is_real:
        counts |= {name: figures.get(name, 0) for name in _REAL_COUNTS}
        counts |= {name: figures.get(name) for name in _TIMINGS}
        counts["outages"] = figures.get("outages", [])
    counts["nodes"] = figures.get("nodes", 0)
    return counts


def _use_by_sensor(spec: RunSpec, statistics: Statistics) -> dict[str, dict[str, int]]:
    sensors = {}
    for n, sensor in enumerate(spec.model.sensors):
        polls, delivered, hits = statistics.use[:, n].tolist()
        sensors[sensor.name] = {
            "polls": polls,
            "delivered": delivered,
            "lost": polls - delivered,
            "hits": hits,
        }
    return sensors


def summarise(
    spec: RunSpec, statistics: Statistics, outcome: dict[str, Any], figures: dict[str, Any]
) -> dict[str, Any]:
    """Make a summary. `outcome` says how the run went, and `figures` is what the scheduler counted."""
    model = spec.model
    setup = spec.setup
    settings = describe_settings(spec)

    slot_ms = settings["slot_ms"] if setup.real else None
    summary = {"format": FORMAT, **outcome, **settings}
    summary |= statistics.metrics(slot_ms)
    summary |= _counts(figures, setup.real)
    summary["sources"] = {
        source.name: statistics.metrics(slot_ms, k) for k, source in enumerate(model.sources)
    }
    summary["sensors"] = _use_by_sensor(spec, statistics)
    for name, link in figures.get("links", {}).items():
        summary["sensors"][name] |= link | {"link_file": figures.get("link_files", {}).get(name)}
    summary["delay"] = figures.get("delay")
    if "load" in figures:
        add_load(summary, spec, figures["load"])
    earlier = summary.pop("warnings", [])  # They move to the end.
    summary["warnings"] = earlier + warnings_about(spec, statistics, summary)
    add_sensor_diagnostics(summary, spec, figures)
    summary["version"] = version_number()
    return summary


def _drawn(series: Series, histogram: Histogram) -> dict[str, Any]:
    counts = histogram.counts.sum(axis=1)
    used = np.flatnonzero(counts)
    return {
        "bin_slots": series.width,
        "mean_ages": series.means.T.round(3).tolist(),
        "ages": histogram.ages[used].astype(int).tolist(),
        "counts": counts[used].tolist(),
    }


def overview(series: Series, histogram: Histogram, usable: Series | None = None) -> dict[str, Any]:
    """What a report draws: the age over the whole run in bins, and its histogram after the warm-up.

    With a series of the `usable` ages, it has the same for those.
    """
    drawn = {"format": FORMAT, **_drawn(series, histogram)}
    if usable:
        drawn["usable"] = _drawn(usable, histogram.usable)
    return drawn
