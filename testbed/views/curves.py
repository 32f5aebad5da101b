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
from testbed.results.sweep_folder import SWEPT
from testbed.views.palette import colour
from testbed.views.style import MARKERS, styled
from testbed.views.tables import is_weighted

Row = Mapping[str, Any]
AOI = "Mean AoI (slots)"
_LABELS = {"tau": "Processing delay τ (slots)", "loss": "Chance of loss", "max_age": "max_age (slots)"}
_MOST_LABELS = 20


def curve(axes: Axes, rows: Sequence[Row], xs: Sequence[Any], label: str, look: int, **style: Any) -> None:
    """Means with their 95% intervals. A failed point leaves a gap."""
    means, widths = (np.array([row[name] for row in rows], dtype=float) for name in ("mean_aoi", "ci95"))
    style = {"color": colour(look), "marker": MARKERS[look % len(MARKERS)]} | style
    axes.errorbar(xs, means, np.nan_to_num(widths), label=label, capsize=2, elinewidth=0.8, **style)


def logarithmic(axes: Axes, subs: Sequence[float] = (1, 2, 5)) -> None:
    axes.set_xscale("log")
    axes.xaxis.set(
        major_locator=LogLocator(subs=subs),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )


def _with_figure(rows: Sequence[Row], key: str | None) -> tuple[str, list[Row]]:
    """Its label, and the rows with it in place of the mean AoI.

    Where sources have weights the default is the weighted AoI, since the mean could rank policies wrongly.
    """
    default = "weighted_aoi" if is_weighted(rows) else "mean_aoi"
    figures = {figure.key: figure for figure in SWEPT}
    if (key := key or default) not in figures:
        raise InputError(f"a sweep has no figure '{key}'; {suggestion(key, figures)}")
    figure = figures[key]
    label = (figure.label or key.replace("_", " ")) + (" (slots)" if figure.unit == "slots" else "")
    interval = figure.interval[0] if figure.interval else ""
    bound = "lower_bound" if key == default else ""
    return label, [
        {**row, "mean_aoi": row.get(key), "ci95": row.get(interval), "lower_bound": row.get(bound)}
        for row in rows
    ]


def _draw_bound(axes: Axes, rows: Sequence[Row], xs: Sequence[float]) -> bool:
    """The lowest at each x. One that lies far below would only squeeze the curves, and is left out."""
    found = [(x, row) for x, row in zip(xs, rows, strict=True) if row["lower_bound"] and row["mean_aoi"]]
    if not any(row["lower_bound"] > 0.4 * row["mean_aoi"] for _, row in found):
        return False
    lowest = dict(sorted(((x, row["lower_bound"]) for x, row in found), reverse=True))
    style: Any = {"color": "#555555", "ls": "--", "lw": 1, "label": "lower bound"}
    if len(set(lowest.values())) == 1:
        axes.axhline(found[0][1]["lower_bound"], **style)
    else:
        axes.plot(list(lowest), list(lowest.values()), **style)
    return True


def sweep_figure(title: str, names: Sequence[str], rows: Sequence[Row], key: str | None = None) -> Figure:
    """The numeric setting with the most values runs along the axis, and the others make the lines."""
    metric_label, rows = _with_figure(rows, key)
    values = {name: list({as_text(row[name]): row[name] for row in rows}.values()) for name in names}
    numeric = [
        name
        for name in names
        if len(values[name]) > 1 and all(isinstance(v, int | float) for v in values[name])
    ]
    along = max(numeric or names, key=lambda name: len(values[name]), default="")
    ticks = [as_text(value) for value in values.get(along, [""])]
    lines: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row[along]) if numeric else rows:
        lines.setdefault(
            ", ".join(f"{name} = {as_text(row[name])}" for name in names if name != along), []
        ).append(row)
    with styled(6.4, 3.9 + 0.09 * min(len(lines), _MOST_LABELS)) as figure:
        axes = figure.subplots()
        for look, (label, line) in enumerate(lines.items()):
            if numeric:
                curve(
                    axes, line, [row[along] for row in line], label, look, ls=("-", "--", ":")[look // 10 % 3]
                )
            else:
                shift = 0.4 * ((look + 0.5) / len(lines) - 0.5)
                curve(
                    axes,
                    line,
                    [ticks.index(as_text(row.get(along, ""))) + shift for row in line],
                    label,
                    look,
                    ls="",
                )
        places = [row[along] if numeric else ticks.index(as_text(row.get(along, ""))) for row in rows]
        has_bound = _draw_bound(axes, rows, places)
        if not numeric:
            slanted: Any = {"rotation": 25, "ha": "right"} if len("".join(ticks)) > 60 else {}
            axes.set_xticks(range(len(ticks)), ticks, **slanted)
            axes.set_xlim(-0.5, len(ticks) - 0.5)
        elif (
            (low := min(values[along])) > 0
            and (high := max(values[along])) > 15 * low
            and np.median(values[along]) < high / 4
        ):
            logarithmic(axes, (1, 2, 5) if high < 1000 * low else (1,))
        axes.set(title=f"{title}, with 95% intervals", xlabel=_LABELS.get(along, along), ylabel=metric_label)
        axes.grid()
        if (len(names) > 1 or has_bound) and len(lines) <= _MOST_LABELS:
            figure.legend(loc="outside lower center", ncols=max(1, 84 // (max(11, *map(len, lines)) + 6)))
        return figure
