"""Draws the AoI against what a sweep varied."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from aoi_nodes.errors import InputError
from testbed.formats.files import as_text
from testbed.formats.words import suggestion
from testbed.results.load import has_converged
from testbed.results.metrics.definition import Metric
from testbed.results.metrics.means import COST
from testbed.results.sweep_folder import SWEPT
from testbed.views.palette import colour
from testbed.views.style import marker, styled
from testbed.views.tables import describe_values, has_costs, has_work, leading_metric, title_of

Row = Mapping[str, Any]
AOI = "Mean AoI (slots)"
_LABELS = {"tau": "Processing delay τ (slots)", "loss": "Chance of loss", "max_age": "max_age (slots)"}
_UNCONVERGED = "not converged (cut off at the top)"
_MOST_LABELS = 20
_DASHES = ("-", "--", ":")


def curve(axes: Axes, rows: Sequence[Row], xs: Sequence[Any], label: str, look: int, **style: Any) -> None:
    """Draw means with their 95% intervals. A failed point leaves a gap."""
    means = np.array([row["mean_aoi"] for row in rows], dtype=float)
    widths = np.array([row["ci95"] for row in rows], dtype=float)
    style.setdefault("color", colour(look))
    style.setdefault("marker", marker(look))
    axes.errorbar(xs, means, np.nan_to_num(widths), label=label, capsize=2, elinewidth=0.8, **style)


def logarithmic(axes: Axes, subs: Sequence[float] = (1, 2, 5)) -> None:
    axes.set_xscale("log")
    axes.xaxis.set(
        major_locator=LogLocator(subs=subs),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )


def _label(metric: Metric) -> str:
    name = title_of(metric)
    return f"{name} (slots)" if metric.unit == "slots" else name


def _with_metric(rows: Sequence[Row], key: str) -> tuple[Metric, list[Row]]:
    """Find a metric by its key, and give it with rows that have it in place of the mean AoI.

    A value that has not converged is no mean, and goes under `unsettled`.
    """
    bounded = None if has_work(rows) else leading_metric(rows).key
    metrics = {metric.key: metric for metric in SWEPT}
    if key not in metrics:
        raise InputError(f"a sweep has no figure '{key}'; {suggestion(key, metrics)}")
    metric = metrics[key]
    replaced: list[Row] = []
    for row in rows:
        drawn = dict(row)
        is_settled = has_converged(row, metric)
        drawn["mean_aoi"] = row.get(key) if is_settled else None
        drawn["unsettled"] = None if is_settled else row.get(key)
        drawn["ci95"] = row.get(metric.interval_key or "")
        drawn["lower_bound"] = row.get("lower_bound") if key == bounded else None
        replaced.append(drawn)
    return metric, replaced


def _draw_bound(axes: Axes, rows: Sequence[Row], xs: Sequence[float]) -> None:
    """Draw the least lower bound at each x.

    One that lies far below would only squeeze the curves, and is left out.
    """
    points = []
    is_near = False
    for x, row in zip(xs, rows, strict=True):
        bound = row["lower_bound"]
        mean = row["mean_aoi"]
        if bound and mean:
            points.append((x, bound))
            is_near = is_near or bound > 0.4 * mean
    if not is_near:
        return
    lowest = dict(sorted(points, reverse=True))
    style: Any = {"color": "#555555", "ls": "--", "lw": 1, "label": "lower bound"}
    if len(set(lowest.values())) == 1:
        _, bound = points[0]
        axes.axhline(bound, **style)
    else:
        axes.plot(list(lowest), list(lowest.values()), **style)


def _mark_unconverged(axes: Axes, lines: Sequence[tuple[Sequence[Row], Sequence[float]]]) -> None:
    """Draw the values that have not converged as hollow triangles, for each line with its rows and places.

    One that lies above all the means would squeeze their curves, so it is drawn at the upper edge.
    """
    rows = [row for line, _ in lines for row in line]
    if all(row["unsettled"] is None for row in rows):
        return
    edge = np.inf
    if any(row["mean_aoi"] is not None for row in rows):
        low, high = axes.get_ylim()
        edge = high + 0.05 * (high - low)
        axes.set_ylim(low, edge)
    style: Any = {"ls": "", "marker": "^", "ms": 8, "mfc": "white", "zorder": 4}
    style |= {"clip_on": False, "in_layout": False}
    for look, (line, xs) in enumerate(lines):
        values = np.array([row["unsettled"] for row in line], dtype=float)
        axes.plot(xs, np.minimum(values, edge), color=colour(look), **style)
    axes.plot([], [], color="#555555", label=_UNCONVERGED, **style)


def _distinct_values(rows: Sequence[Row], name: str) -> list[Any]:
    by_text = {as_text(row[name]): row[name] for row in rows}
    return list(by_text.values())


def _is_numeric(values: Sequence[Any]) -> bool:
    return len(values) > 1 and all(isinstance(value, int | float) for value in values)


def _lines(rows: Sequence[Row], names: Sequence[str]) -> dict[str, list[Row]]:
    """Group the rows that agree in these settings, under a label that gives the values."""
    lines: dict[str, list[Row]] = {}
    for row in rows:
        label = describe_values(row, names, " = ")
        lines.setdefault(label, []).append(row)
    return lines


def _draw_by_number(axes: Axes, rows: Sequence[Row], lines: Mapping[str, list[Row]], along: str) -> None:
    """Draw the lines over a numeric setting, with the bound."""
    placed = []
    for look, (label, line) in enumerate(lines.items()):
        xs = [row[along] for row in line]
        placed.append((line, xs))
        dashes = _DASHES[look // 10 % len(_DASHES)]
        curve(axes, line, xs, label, look, ls=dashes)
    _draw_bound(axes, rows, [row[along] for row in rows])
    _mark_unconverged(axes, placed)
    values = _distinct_values(rows, along)
    low = min(values)
    high = max(values)
    is_wide = low > 0 and high > 15 * low
    if is_wide and np.median(values) < high / 4:
        subs = (1, 2, 5) if high < 1000 * low else (1,)
        logarithmic(axes, subs)


def _draw_by_category(axes: Axes, rows: Sequence[Row], lines: Mapping[str, list[Row]], along: str) -> None:
    """Draw the lines as points beside each other, with the bound."""
    values = _distinct_values(rows, along) if along else [""]
    ticks = [as_text(value) for value in values]

    def place(row: Row) -> int:
        return ticks.index(as_text(row.get(along, "")))

    placed = []
    for look, (label, line) in enumerate(lines.items()):
        shift = 0.4 * ((look + 0.5) / len(lines) - 0.5)
        xs = [place(row) + shift for row in line]
        placed.append((line, xs))
        curve(axes, line, xs, label, look, ls="")
    _draw_bound(axes, rows, [place(row) for row in rows])
    _mark_unconverged(axes, placed)
    slanted: dict[str, Any] = {}
    if len("".join(ticks)) > 60:
        slanted = {"rotation": 25, "ha": "right"}
    axes.set_xticks(range(len(ticks)), ticks, **slanted)
    axes.set_xlim(-0.5, len(ticks) - 0.5)


def _add_legend(figure: Figure, lines: Mapping[str, list[Row]]) -> None:
    """Name what the panels show. Of very many lines it names none, but it always explains the triangles."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if len(lines) > _MOST_LABELS:
        entries = {label: handle for label, handle in entries.items() if label == _UNCONVERGED}
    if entries:
        longest = max(11, *map(len, entries))
        columns = max(1, 84 // (longest + 6))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def sweep_figure(title: str, names: Sequence[str], rows: Sequence[Row], key: str | None = None) -> Figure:
    """Draw a sweep. The numeric setting with the most values runs along the axis, and others make lines.

    Without a `key` it draws the leading age, and below that any cost.
    """
    keys = [key or leading_metric(rows).key]
    if not key and has_costs(rows):
        keys.append(COST.key)
    values = {name: _distinct_values(rows, name) for name in names}
    numeric = [name for name in names if _is_numeric(values[name])]
    along = max(numeric or names, key=lambda name: len(values[name]), default="")
    others = [name for name in names if name != along]
    draw = _draw_by_number if numeric else _draw_by_category
    height = 2.1 + 1.8 * len(keys) + 0.09 * min(len(_lines(rows, others)), _MOST_LABELS)
    with styled(6.4, height) as figure:
        panels = figure.subplots(len(keys), sharex=True, squeeze=False)[:, 0]
        for axes, drawn_key in zip(panels, keys, strict=True):
            metric, drawn = _with_metric(rows, drawn_key)
            in_order = sorted(drawn, key=lambda row: row[along]) if numeric else drawn
            lines = _lines(in_order, others)
            draw(axes, drawn, lines, along)
            axes.set(ylabel=_label(metric))
            axes.grid()
        panels[0].set(title=f"{title}, with 95% intervals")
        panels[-1].set(xlabel=_LABELS.get(along, along))
        _add_legend(figure, lines)
        return figure
