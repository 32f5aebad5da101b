"""Plots of runs. Their size does not depend on a run's length."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from aoi_scheduler.arrays import Floats
from testbed.results.closed_form import bound_of
from testbed.results.load import has_converged
from testbed.results.metrics.means import MEAN, USABLE
from testbed.results.result import RunData, StoredRun
from testbed.results.series import Series
from testbed.scenario.scenario import spec_of
from testbed.views.palette import OUTCOMES, OUTCOMES_OF_LOAD, colour
from testbed.views.style import styled
from testbed.views.tables import (
    Summary,
    busiest_first,
    describe_event,
    has_work,
    is_weighted,
    outcomes_of_load,
    polls_word,
)

_BINS = 200
_MOST_BARS = 100


class _Binned(NamedTuple):
    edges: Floats  # (bins + 1,) in slots
    means: Floats  # (K, bins) each source's mean age, or NaN while it is absent


def _finish(figure: Figure, lines: Mapping[str, Any]) -> Figure:
    figure.axes[0].grid(axis="y")
    labels = ["\n".join(line[-30:] for line in label.splitlines()) for label in lines]
    figure.legend(list(lines.values()), labels, loc="outside right upper")
    return figure


def _usable_overview(run: StoredRun) -> dict[str, Any] | None:
    """Give the overview of a run's usable ages. Without load it has none, unless they are just its ages."""
    summary = run.result.summary
    are_the_same = summary[USABLE.key] == summary[MEAN.key]
    usable: dict[str, Any] | None = run.overview().get("usable")
    return run.overview() if are_the_same else usable


def _leads_with_usable(runs: Mapping[str, StoredRun]) -> bool:
    """Say whether any of the runs has work, and the usable ages of all of them are known."""
    return has_work(run.result.summary for run in runs.values()) and all(map(_usable_overview, runs.values()))


def _binned(run: StoredRun, is_usable: bool) -> _Binned:
    """Merge the bins of a run's ages, or of its usable ages, into as few as a plot needs."""
    overview = _usable_overview(run) if is_usable else run.overview()
    assert overview
    means = np.array(overview["mean_ages"], dtype=float)
    count = means.shape[1]
    edges = np.arange(count + 1.0) * overview["bin_slots"]
    edges = np.minimum(edges, run.result.summary["slots"])
    starts = np.arange(0, count, math.ceil(count / _BINS))
    widths = np.where(np.isfinite(means), np.diff(edges), 0)  # A source that is absent has no mean.
    sums = np.add.reduceat(np.nan_to_num(means) * widths, starts, axis=1)
    counted = np.add.reduceat(widths, starts, axis=1)
    return _Binned(
        edges=np.append(edges[starts], edges[-1]),
        means=sums / np.where(counted, counted, np.nan),
    )


def _draw_mean(axes: Axes, binned: _Binned, unit: float, tint: str) -> Any:
    """Draw the mean over the sources, with `unit` slots to one unit of the axis."""
    means = np.ma.masked_invalid(binned.means).mean(axis=0)
    (line,) = axes.plot(_middles(binned) / unit, means, color=tint, zorder=3)
    return line


def _middles(binned: _Binned) -> Floats:
    return (binned.edges[1:] + binned.edges[:-1]) / 2


def _mark_events(axes: Axes, run: StoredRun, end: float, unit: float, tint: str) -> list[dict[str, Any]]:
    """Draw a line at each event before the run's `end`, and give those events."""
    planned = spec_of(run.result.scenario).events
    events = [event for event in planned if event["at"] < end]
    for event in events[:100]:
        axes.axvline(event["at"] / unit, color=tint, ls=":", lw=1)
    return events


def _name_event(axes: Axes, event: dict[str, Any]) -> None:
    axes.annotate(
        describe_event(event)[:30],
        (event["at"], 1),
        fontsize=8,
        xycoords=axes.get_xaxis_transform(),
        rotation=90,
        va="top",
        ha="right",
    )


def _age_label(is_usable: bool) -> str:
    return "Usable age (slots)" if is_usable else "Age (slots)"


def _draw_one_run(axes: Axes, run: StoredRun, is_usable: bool) -> dict[str, Any]:
    """Draw a run in detail, and give the lines by their labels."""
    summary = run.result.summary
    scenario = run.result.scenario
    binned = _binned(run, is_usable)
    lines = {"mean of all sources": _draw_mean(axes, binned, 1, "#111")}
    if is_usable:
        on_arrival = _draw_mean(axes, _binned(run, is_usable=False), 1, "#111")
        on_arrival.set(ls="-.", lw=1)
        lines["mean age on arrival"] = on_arrival
    if len(binned.means) > 1:
        middles = _middles(binned)
        for k, name in enumerate(scenario.sources[:10]):
            (line,) = axes.plot(middles, binned.means[k], color=colour(k), lw=0.7, alpha=0.7)
            lines[name] = line
    events = _mark_events(axes, run, binned.edges[-1], 1, "#111")
    if len(events) <= 12:
        for event in events:
            _name_event(axes, event)
    bound = bound_of(spec_of(scenario).true_setup)
    if bound and not is_usable and not is_weighted([summary]) and math.isfinite(bound):
        lines["lower bound"] = axes.axhline(bound, color="#555", ls="--", lw=1)
    if summary["warmup"]:
        lines["warm-up"] = axes.axvspan(0, summary["warmup"], color="#eee", zorder=0)
    bin_slots = binned.edges[1]
    averaged = f", mean over {bin_slots:,.0f}" if bin_slots > 1 else ""
    axes.set(xlabel="Time (slots)", ylabel=_age_label(is_usable) + averaged)
    return lines


def _draw_several_runs(axes: Axes, runs: Mapping[str, StoredRun], is_usable: bool) -> dict[str, Any]:
    """Draw each run's mean age, and give the lines by their labels. Very unlike lengths are stretched."""
    lengths = [run.result.summary["slots"] for run in runs.values()]
    is_stretched = max(lengths) > 3 * min(lengths)
    lines = {}
    for number, (label, run) in enumerate(runs.items()):
        binned = _binned(run, is_usable)
        end = binned.edges[-1]
        unit = end / 100 if is_stretched else 1
        lines[label] = _draw_mean(axes, binned, unit, colour(number))
        _mark_events(axes, run, end, unit, colour(number))
    axes.set(xlabel="Time (% of each run)" if is_stretched else "Time (slots)", ylabel=_age_label(is_usable))
    return lines


def age_over_time(runs: Mapping[str, StoredRun]) -> Figure:
    is_usable = _leads_with_usable(runs)
    with styled(9, 3.1) as figure:
        axes = figure.subplots()
        if len(runs) == 1:
            (run,) = runs.values()
            lines = _draw_one_run(axes, run, is_usable)
        else:
            lines = _draw_several_runs(axes, runs, is_usable)
        axes.set(ylim=(0, None), xlim=(0, None))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return _finish(figure, lines)


def ages_of_a_result(result: RunData) -> Figure:
    """Draw a result's ages over time, from its trace."""
    series = Series(len(result.scenario.sources))
    series.add(result.ages, result.ages == 0)
    drawn = {"mean_ages": series.means.T, "bin_slots": series.width}
    return age_over_time({result.scenario.name: StoredRun(result, lambda: drawn, list)})


def _draw_shares(axes: Axes, drawn: Mapping[str, Any], tint: str) -> None:
    """Draw a histogram's share of the time at each age, up to the age that is not passed 99% of the time."""
    ages = np.array(drawn["ages"])
    counts = np.array(drawn["counts"])
    total = counts.sum()
    is_usual = 100 * (counts.cumsum() - counts) < 99 * total
    usual = ages[is_usual].max(initial=5)
    width = math.ceil(usual / 100)
    edges = np.arange(0.5, usual + width + 1, width)
    heights, _ = np.histogram(ages, edges, weights=counts)
    axes.stairs(heights / total / width, edges, color=tint, lw=1.4)


def _draw_tail(axes: Axes, drawn: Mapping[str, Any], tint: str, dashes: str) -> Any:
    """Draw P(age > x) from a histogram, and give the line. It ends at the highest age, where that is 0."""
    counts = np.array(drawn["counts"])
    at_least = np.flip(np.flip(counts).cumsum()) / counts.sum()
    xs = [0, *drawn["ages"]]
    above_the_one_before = [1, *at_least]
    (line,) = axes.semilogy(xs, above_the_one_before, color=tint, ls=dashes, drawstyle="steps-pre")
    return line


def age_distribution(runs: Mapping[str, StoredRun]) -> Figure:
    """Draw the distribution of the ages and its tail, and under load the tail of the usable ages too."""
    is_usable = _leads_with_usable(runs)
    with styled(9, 2.9) as figure:
        shares, tails = figure.subplots(1, 2)
        lines = {}
        for number, (label, run) in enumerate(runs.items()):
            plain = run.overview()
            usable = _usable_overview(run) or plain
            _draw_shares(shares, usable if is_usable else plain, colour(number))
            kinds = [(plain, MEAN, "")]
            if usable is not plain:
                kinds = [(plain, MEAN, "\non arrival")]
                kinds.insert(0 if is_usable else 1, (usable, USABLE, "\nusable"))
            for (drawn, metric, kind), dashes in zip(kinds, ("-", "--"), strict=False):
                remark = "" if has_converged(run.result.summary, metric) else "\nnot converged"
                lines[label + kind + remark] = _draw_tail(tails, drawn, colour(number), dashes)
        shares.set(xlabel=_age_label(is_usable), ylabel="Share of the time", xlim=(0, None))
        tails.set(xlabel="x (slots)", ylabel="P(age > x)", xlim=(0, None))
        tails.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        tails.grid(axis="y")
        return _finish(figure, lines)


def learning(run: StoredRun) -> Figure:
    """Draw the estimates over time, beside what was assumed. Of many sensors, those that strayed most."""
    learned = run.overview()["learned"]
    sensors = spec_of(run.result.scenario).setup.model.sensors
    slots = learned["slots"]
    delivery = np.array(learned["delivery"], dtype=float)
    detection_scale = np.array(learned["sight"], dtype=float)
    stated = np.array([sensor.success for sensor in sensors[: len(delivery)]])
    gaps = np.abs(delivery - stated[:, None])
    gaps += np.abs(detection_scale - 1)
    furthest_first = np.argsort(-np.nansum(gaps, axis=1), kind="stable")
    assumed = {"color": "#555", "ls": "--", "lw": 0.9, "zorder": 1}
    with styled(9, 3.9) as figure:
        upper, lower = figure.subplots(2, sharex=True)
        lines: dict[str, Any] = {}
        for look, n in enumerate(sorted(furthest_first[:6])):
            upper.plot(slots, delivery[n], color=colour(look), lw=1.1)
            upper.axhline(stated[n], **assumed)
            (line,) = lower.plot(slots, detection_scale[n], color=colour(look), lw=1.1)
            dashed = lower.axhline(1, **assumed)
            lines[sensors[n].name] = line
        upper.set(ylabel="Chance of delivery", ylim=(-0.05, 1.05))
        lower.set(ylabel="Share of stated sight", xlabel="Time (slots)", ylim=(-0.05, None), xlim=(0, None))
        lower.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        lower.grid(axis="y")
        return _finish(figure, lines | {"assumed": dashed})


def _name_style(count: int) -> dict[str, Any]:
    """Choose how to write the names under so many bars."""
    if count <= 8:
        return {}
    return {"rotation": 90, "fontsize": 5.5 if count > 40 else 8}


def sensor_use(summary: Summary) -> Figure:
    sensors = summary["sensors"]
    shown = list(sensors)
    are_all_shown = len(shown) <= _MOST_BARS
    if not are_all_shown:
        shown = busiest_first(sensors)[:_MOST_BARS]

    def counts(key: str) -> Any:
        return np.array([sensors[name][key] or 0 for name in shown])

    hits = counts("hits")
    parts = {"hit": hits, "miss": counts("delivered") - hits, "lost": counts("lost")}
    if outcomes_of_load(summary):
        further = {"collided": counts("collided"), "empty": counts("empty")}
        further["other"] = counts("polls") - sum(parts.values()) - sum(further.values())
        parts |= {outcome: heights for outcome, heights in further.items() if (heights > 0).any()}
    tints = OUTCOMES | OUTCOMES_OF_LOAD
    labels = {outcome: outcome for outcome in parts}
    if sensors[shown[0]]["hits"] is None:  # A trace alone does not tell hits from misses.
        labels = {"miss": "delivered", "lost": "lost"}
    places = range(len(shown))
    with styled(9, 2.7) as figure:
        axes = figure.subplots()
        lines = dict[str, Any]()
        below = np.zeros(len(shown))
        for outcome, heights in parts.items():
            bars = axes.bar(places, heights, 0.7, bottom=below, color=tints[outcome])
            below += heights
            if outcome in labels:
                lines[labels[outcome]] = bars
        names = [name[:16] for name in shown]
        axes.set_xticks(places, names, **_name_style(len(shown)))
        axes.set(
            xlabel="Sensor" if are_all_shown else "The busiest sensors",
            ylabel=polls_word(summary),
            xlim=(-0.7, len(shown) - 0.3),
            ylim=(0, 1.05 * max(below.max(), 1)),
        )
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return _finish(figure, lines)
