"""Plots of runs. Their size does not depend on a run's length."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from aoi_scheduler.arrays import Floats
from testbed.results.closed_form import bound_of
from testbed.results.result import RunData, StoredRun
from testbed.results.series import Series
from testbed.scenario.scenario import spec_of
from testbed.views.palette import OUTCOMES, colour
from testbed.views.style import styled
from testbed.views.tables import Summary, describe_event, is_weighted

_BINS = 200
_MOST_BARS = 100


def _finish(figure: Figure, lines: Mapping[str, Any]) -> Figure:
    figure.axes[0].grid(axis="y")
    figure.legend(list(lines.values()), [label[-30:] for label in lines], loc="outside right upper")
    return figure


def _binned(run: StoredRun) -> tuple[Floats, Floats]:
    """The edges of the bins in slots, and each source's mean age in them."""
    means = np.array(run.overview()["mean_ages"], dtype=float)
    width = run.overview()["bin_slots"]
    edges = np.minimum(np.arange(means.shape[1] + 1.0) * width, run.result.summary["slots"])
    starts = np.arange(0, means.shape[1], -(-means.shape[1] // _BINS))
    coarse = np.append(edges[starts], edges[-1])
    widths = np.diff(edges) * np.isfinite(means)  # A source that is absent has no mean.
    sums, counted = (np.add.reduceat(x, starts, axis=1) for x in (np.nan_to_num(means) * widths, widths))
    return coarse, sums / np.where(counted, counted, np.nan)


def age_over_time(runs: Mapping[str, StoredRun]) -> Figure:
    with styled(9, 3.1) as figure:
        axes = figure.subplots()
        lines = dict[str, Any]()
        lengths = [run.result.summary["slots"] for run in runs.values()]
        stretched = max(lengths) > 3 * min(lengths)
        for number, (label, run) in enumerate(runs.items()):
            edges, means = _binned(run)
            unit = edges[-1] / 100 if stretched else 1
            middles = (edges[1:] + edges[:-1]) / 2 / unit
            alone = len(runs) == 1
            tint = "#111" if alone else colour(number)
            (lines["mean of all sources" if alone else label],) = axes.plot(
                middles, np.ma.masked_invalid(means).mean(axis=0), color=tint, zorder=3
            )
            for k, name in enumerate(run.result.scenario.sources[:10] if alone and len(means) > 1 else ()):
                (lines[name],) = axes.plot(middles, means[k], color=colour(k), lw=0.7, alpha=0.7)
            events = [event for event in spec_of(run.result.scenario).events if event["at"] < edges[-1]]
            for event in events[:100]:
                axes.axvline(event["at"] / unit, color=tint, ls=":", lw=1)
                if alone and len(events) <= 12:
                    place = {
                        "xycoords": axes.get_xaxis_transform(),
                        "rotation": 90,
                        "va": "top",
                        "ha": "right",
                    }
                    axes.annotate(describe_event(event)[:30], (event["at"], 1), fontsize=8, **place)  # type: ignore[arg-type]
            bound = bound_of(spec_of(run.result.scenario).true_setup) if alone else None
            if bound and not is_weighted([run.result.summary]) and math.isfinite(bound):
                lines["lower bound"] = axes.axhline(bound, color="#555", ls="--", lw=1)
            if alone and run.result.summary["warmup"]:
                lines["warm-up"] = axes.axvspan(0, run.result.summary["warmup"], color="#eee", zorder=0)
        averaged = f", mean over {edges[1]:,.0f}" * (len(runs) == 1 and bool(edges[1] > 1))
        axes.set(
            xlabel="Time (% of each run)" if stretched else "Time (slots)",
            ylabel=f"Age (slots){averaged}",
            ylim=(0, None),
            xlim=(0, None),
        )
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return _finish(figure, lines)


def ages_of_a_result(result: RunData) -> Figure:
    """`age_over_time` from the trace."""
    series = Series(len(result.scenario.sources))
    series.add(result.ages, result.ages == 0)
    drawn = {"mean_ages": series.means.T, "bin_slots": series.width}
    return age_over_time({result.scenario.name: StoredRun(result, lambda: drawn, list)})


def age_distribution(runs: Mapping[str, StoredRun]) -> Figure:
    with styled(9, 2.9) as figure:
        (shares, tails) = figure.subplots(1, 2)
        lines = {}
        for number, (label, run) in enumerate(runs.items()):
            ages = np.array(run.overview()["ages"])
            counts = np.array(run.overview()["counts"])
            usual = max(run.result.summary["p99_aoi"] or 0, 5)
            width = -(-usual // 100)
            heights, edges = np.histogram(ages, np.arange(0.5, usual + width + 1, width), weights=counts)
            shares.stairs(heights / counts.sum() / width, edges, color=colour(number), lw=1.4)
            beyond = counts[::-1].cumsum()[::-1] / counts.sum()
            (lines[label],) = tails.semilogy(ages, beyond, color=colour(number), drawstyle="steps-pre")
        shares.set(xlabel="Age (slots)", ylabel="Share of the time", xlim=(0, None))
        tails.set(xlabel="Age (slots)", ylabel="Share of the time at least this old", xlim=(0, None))
        tails.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        tails.grid(axis="y")
        return _finish(figure, lines)


def learning(run: StoredRun) -> Figure:
    """What was learned over time, beside what was assumed. Of many sensors, those that strayed most."""
    learned = run.overview()["learned"]
    sensors = spec_of(run.result.scenario).setup.model.sensors
    delivery, sight = (np.array(learned[key], dtype=float) for key in ("delivery", "sight"))
    stated = np.array([[sensor.success] for sensor in sensors[: len(delivery)]])
    gaps = np.nansum(np.abs(delivery - stated) + np.abs(sight - 1), axis=1)
    with styled(9, 3.9) as figure:
        upper, lower = figure.subplots(2, sharex=True)
        lines: dict[str, Any] = {}
        for look, n in enumerate(sorted(np.argsort(-gaps, kind="stable")[:6])):
            for axes, values, assumed in ((upper, delivery[n], stated[n, 0]), (lower, sight[n], 1)):
                (lines[sensors[n].name],) = axes.plot(learned["slots"], values, color=colour(look), lw=1.1)
                dashed = axes.axhline(assumed, color="#555", ls="--", lw=0.9, zorder=1)
        upper.set(ylabel="Chance of delivery", ylim=(-0.05, 1.05))
        lower.set(ylabel="Share of stated sight", xlabel="Time (slots)", ylim=(-0.05, None), xlim=(0, None))
        lower.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        lower.grid(axis="y")
        return _finish(figure, lines | {"assumed": dashed})


def sensor_use(summary: Summary) -> Figure:
    sensors = list(summary["sensors"].items())
    shown = (
        sensors
        if len(sensors) <= _MOST_BARS
        else sorted(sensors, key=lambda pair: -pair[1]["polls"])[:_MOST_BARS]
    )
    delivered, lost, hits = (
        np.array([use[key] or 0 for _, use in shown]) for key in ("delivered", "lost", "hits")
    )
    parts = {"hit": hits, "miss": delivered - hits, "lost": lost}
    with styled(9, 2.7) as figure:
        axes = figure.subplots()
        lines = dict[str, Any]()
        below = np.zeros(len(shown))
        for name, heights in parts.items():
            bars = axes.bar(range(len(shown)), heights, 0.7, bottom=below, color=OUTCOMES[name])
            below += heights
            if (
                shown[0][1]["hits"] is not None or name != "hit"
            ):  # A trace alone does not tell hits from misses.
                lines["delivered" if name == "miss" and not lines else name] = bars
        upright: Any = {"rotation": 90, "fontsize": 5.5 if len(shown) > 40 else 8} if len(shown) > 8 else {}
        axes.set_xticks(range(len(shown)), [name[:16] for name, _ in shown], **upright)
        axes.set(
            xlabel="Sensor" if shown is sensors else "The busiest sensors",
            ylabel="Polls",
            xlim=(-0.7, len(shown) - 0.3),
            ylim=(0, 1.05 * max(below.max(), 1)),
        )
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return _finish(figure, lines)
