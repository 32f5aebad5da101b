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
from testbed.results.metrics.definition import Metric
from testbed.results.sweep_folder import SWEPT
from testbed.views.palette import colour
from testbed.views.style import marker, styled
from testbed.views.tables import describe_values, is_weighted

Row = Mapping[str, Any]
AOI = "Mean AoI (slots)"
_LABELS = {"tau": "Processing delay τ (slots)", "loss": "Chance of loss", "max_age": "max_age (slots)"}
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
    name = metric.label or metric.key.replace("_", " ")
    return f"{name} (slots)" if metric.unit == "slots" else name


def _with_metric(rows: Sequence[Row], key: str | None) -> tuple[Metric, list[Row]]:
    """Find a metric by its key, and give it with rows that have it in place of the mean AoI.

    Where sources have weights the default is the weighted AoI, since the mean could rank policies wrongly.
    """
    default = "weighted_aoi" if is_weighted(rows) else "mean_aoi"
    key = key or default
    metrics = {metric.key: metric for metric in SWEPT}
    if key not in metrics:
        raise InputError(f"a sweep has no figure '{key}'; {suggestion(key, metrics)}")
    metric = metrics[key]
    replaced: list[Row] = []
    for row in rows:
        drawn = dict(row)
        drawn["mean_aoi"] = row.get(key)
        drawn["ci95"] = row.get(metric.interval_key or "")
        drawn["lower_bound"] = row.get("lower_bound") if key == default else None
        replaced.append(drawn)
    return metric, replaced


def _draw_bound(axes: Axes, rows: Sequence[Row], xs: Sequence[float]) -> bool:
    """Draw the least lower bound at each x, and say whether it was drawn.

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
        return False
    lowest = dict(sorted(points, reverse=True))
    style: Any = {"color": "#555555", "ls": "--", "lw": 1, "label": "lower bound"}
    if len(set(lowest.values())) == 1:
        _, bound = points[0]
        axes.axhline(bound, **style)
    else:
        axes.plot(list(lowest), list(lowest.values()), **style)
    return True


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


def _draw_by_number(axes: Axes, rows: Sequence[Row], lines: Mapping[str, list[Row]], along: str) -> bool:
    """Draw the lines over a numeric setting, and say whether the bound is drawn too."""
    for look, (label, line) in enumerate(lines.items()):
        xs = [row[along] for row in line]
        dashes = _DASHES[look // 10 % len(_DASHES)]
        curve(axes, line, xs, label, look, ls=dashes)
    has_bound = _draw_bound(axes, rows, [row[along] for row in rows])
    values = _distinct_values(rows, along)
    low = min(values)
    high = max(values)
    is_wide = low > 0 and high > 15 * low
    if is_wide and np.median(values) < high / 4:
        subs = (1, 2, 5) if high < 1000 * low else (1,)
        logarithmic(axes, subs)
    return has_bound


def _draw_by_category(axes: Axes, rows: Sequence[Row], lines: Mapping[str, list[Row]], along: str) -> bool:
    """Draw the lines as points beside each other, and say whether the bound is drawn too."""
    values = _distinct_values(rows, along) if along else [""]
    ticks = [as_text(value) for value in values]

    def place(row: Row) -> int:
        return ticks.index(as_text(row.get(along, "")))

    for look, (label, line) in enumerate(lines.items()):
        shift = 0.4 * ((look + 0.5) / len(lines) - 0.5)
        xs = [place(row) + shift for row in line]
        curve(axes, line, xs, label, look, ls="")
    has_bound = _draw_bound(axes, rows, [place(row) for row in rows])
    slanted: dict[str, Any] = {}
    if len("".join(ticks)) > 60:
        slanted = {"rotation": 25, "ha": "right"}
    axes.set_xticks(range(len(ticks)), ticks, **slanted)
    axes.set_xlim(-0.5, len(ticks) - 0.5)
    return has_bound


def sweep_figure(title: str, names: Sequence[str], rows: Sequence[Row], key: str | None = None) -> Figure:
    """Draw a sweep. The numeric setting with the most values runs along the axis, and others make lines."""
    metric, rows = _with_metric(rows, key)
    values = {name: _distinct_values(rows, name) for name in names}
    numeric = [name for name in names if _is_numeric(values[name])]
    along = max(numeric or names, key=lambda name: len(values[name]), default="")
    others = [name for name in names if name != along]
    in_order = sorted(rows, key=lambda row: row[along]) if numeric else rows
    lines = _lines(in_order, others)
    height = 3.9 + 0.09 * min(len(lines), _MOST_LABELS)
    with styled(6.4, height) as figure:
        axes = figure.subplots()
        draw = _draw_by_number if numeric else _draw_by_category
        has_bound = draw(axes, rows, lines, along)
        axes.set(
            title=f"{title}, with 95% intervals",
            xlabel=_LABELS.get(along, along),
            ylabel=_label(metric),
        )
        axes.grid()
        if (others or has_bound) and len(lines) <= _MOST_LABELS:
            longest = max(11, *map(len, lines))
            columns = max(1, 84 // (longest + 6))
            figure.legend(loc="outside lower center", ncols=columns)
        return figure
