"""Plots of load: where the delay goes, and the queues over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from testbed.results.result import StoredRun
from testbed.views.load_tables import DELAY_PARTS, delay_parts, growing_parts
from testbed.views.palette import colour
from testbed.views.style import styled
from testbed.views.tables import Summary, cell, counted

_MOST_LINES = 6
_BINS = 200


def delay_breakdown(summaries: Mapping[str, Summary]) -> Figure:
    """Draw a bar for each run, with the mean slots that a usable update spends in each part of its way."""
    places = range(len(summaries))
    with styled(9, 1.2 + 0.35 * len(summaries)) as figure:
        axes = figure.subplots()
        totals = np.zeros(len(summaries))
        for look, (key, name) in enumerate(DELAY_PARTS.items()):
            slots = [delay_parts(summary)[key] for summary in summaries.values()]
            bars = axes.barh(places, slots, 0.6, left=totals, color=colour(look), label=name)
            totals = totals + slots
        captions = []
        for total, summary in zip(totals.tolist(), summaries.values(), strict=True):
            ending = ", not converged" if growing_parts(summary) else ""
            captions.append(cell(total) + ending)
        axes.bar_label(bars, captions, padding=4)
        axes.set_yticks(places, [label[-30:] for label in summaries])
        axes.set(
            xlabel="Mean time from a measurement to its result (slots)",
            xlim=(0, 1.3 * totals.max()),
            ylim=(len(summaries) - 0.5, -0.5),
        )
        axes.grid(axis="x")
        figure.legend(loc="outside upper center", ncols=len(DELAY_PARTS))
        return figure


def drawn_queues(run: StoredRun) -> dict[str, Any]:
    """Give the history of the sensors' queues and of the servers', if any of them ever held something."""
    histories = run.overview().get("queues", {})
    return {kind: history for kind, history in histories.items() if history["sizes"]}


def _draw_queues(axes: Axes, history: Mapping[str, Any], slots: int) -> None:
    """Draw the longest queues of one kind, in as few bins as a plot needs."""
    sizes = history["sizes"]
    longest = sorted(sizes, key=lambda name: -sum(sizes[name]))[:_MOST_LINES]
    count = len(sizes[longest[0]])
    edges = np.minimum(np.arange(count + 1) * history["bin_slots"], slots)
    widths = np.diff(edges)
    starts = np.arange(0, np.count_nonzero(widths), -(-count // _BINS))
    merged_edges = np.append(edges[starts], edges[-1])
    lines = []
    for look, name in enumerate(longest):
        means = np.add.reduceat(sizes[name] * widths, starts) / np.diff(merged_edges)
        lines.append(axes.stairs(means, merged_edges, baseline=None, color=colour(look), lw=1.2))
    axes.legend(lines, [name[-30:] for name in longest], loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(ylabel=f"Length, mean over\n{counted(int(merged_edges[1]), 'slot')}", xlim=(0, slots))
    axes.set_ylim(0, 1.1 * axes.dataLim.ymax)
    axes.grid(axis="y")


def queues_over_time(run: StoredRun) -> Figure:
    """Draw the lengths of the sensors' queues, and below them those of the servers'."""
    histories = drawn_queues(run)
    summary = run.result.summary
    with styled(9, 0.6 + 1.8 * len(histories)) as figure:
        panels = figure.subplots(len(histories), sharex=True, squeeze=False)[:, 0]
        for axes, (kind, history) in zip(panels, histories.items(), strict=True):
            _draw_queues(axes, history, summary["slots"])
            axes.axvspan(0, summary["warmup"], color="#eee", zorder=0)
            which = "The longest queues" if len(history["sizes"]) > _MOST_LINES else "The queues"
            axes.set_title(f"{which} at the {kind}", loc="left")
        panels[-1].set(xlabel="Time (slots)")
        panels[-1].xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return figure
