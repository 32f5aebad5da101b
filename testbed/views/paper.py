"""Draws the paper's table and figures."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FixedLocator, MaxNLocator

from testbed.views.curves import AOI, Row, curve, logarithmic
from testbed.views.style import save, styled

_LOOKS = {"qmdp": 0, "ml": 5, "optimal": 1, "myopic": 2, "random": 9}
_STYLES_BY_COUNT: dict[int, Any] = {
    1: {"ls": "-", "marker": "o"},
    2: {"ls": "--", "marker": "s"},
    10: {"ls": ":", "marker": "^"},
}


def _groups(rows: Sequence[Row], *names: str) -> list[list[Row]]:
    """Split the rows wherever one of these values changes."""

    def key(row: Row) -> list[Any]:
        return [row.get(name) for name in names]

    return [list(group) for _, group in groupby(rows, key)]


def _look(policy: str) -> int:
    return _LOOKS[policy.removesuffix("-myopic")]


def _table_line(row: Row, sources: Sequence[str]) -> list[Any]:
    line = [row["slot"]]
    for source in sources:
        age = row[f"age:{source}"]
        zone = row[f"state:{source}"]
        line.append(f"{age} ({zone[:2]})")
    return [*line, row["total_age"], row["sensor"]]


def _draw_schedule(axes: Axes, rows: Sequence[Row], sources: Sequence[str]) -> None:
    cells = [_table_line(row, sources) for row in rows]
    header = ["Slot", *sources, "Sum", "Poll"]
    box: Any = (0.02, 0, 0.96, 1)
    table = axes.table(cells, colLabels=header, cellLoc="center", bbox=box)
    table.auto_set_font_size(False)
    edges = {0: "BT", len(cells): "B"}
    for (line, _), cell in table.get_celld().items():
        cell.visible_edges = edges.get(line, "")
        cell.set_linewidth(0.6)
    name = rows[0]["schedule"]
    total = sum(row["total_age"] for row in rows)
    axes.set_title(f"{name.title()}: ages (and zones), in total {total}")
    axes.axis("off")


def draw_table(rows: Sequence[Row], paths: Sequence[Path]) -> None:
    sources = [name.removeprefix("age:") for name in rows[0] if name.startswith("age:")]
    with styled(7.2, 2.1) as figure:
        panels = figure.subplots(1, 2)
        for axes, schedule in zip(panels, _groups(rows, "schedule"), strict=True):
            _draw_schedule(axes, schedule, sources)
        save(figure, *paths)


def _draw_slot(figure: Figure, axes: Axes, cells: Sequence[Row]) -> dict[str, Artist]:
    """Draw the belief in one slot, and give its marks by their labels."""
    belief = np.reshape([cell["belief"] for cell in cells], (8, 8))
    norm = PowerNorm(0.6, 0, max(belief.max(), 0.05))
    image = axes.imshow(belief, cmap="Blues", norm=norm)
    figure.colorbar(
        image,
        ax=axes,
        location="bottom",
        label="Belief",
        shrink=0.85,
        aspect=14,
        ticks=MaxNLocator(2),
    )
    marks: dict[str, Artist] = {}
    for cell in cells:
        x = cell["column"]
        y = cell["row"]
        if cell["polled"]:
            corner = (x - 0.5, y - 0.5)
            frame = Rectangle(corner, 1, 1, fill=False, ec="#E69F00", lw=2, clip_on=False, zorder=3)
            marks["the cell polled"] = axes.add_patch(frame)
        if cell["vehicle"]:
            (marks["the vehicle"],) = axes.plot(x, y, "o", color="#D55E00", mec="white", ms=7)
    axes.set(title=f"Slot {cells[0]['slot']}", xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
    return marks


def draw_belief(rows: Sequence[Row], paths: Sequence[Path]) -> None:
    with styled(8.2, 2.75) as figure:
        panels = figure.subplots(1, 4)
        marks: dict[str, Artist] = {}
        for axes, cells in zip(panels, _groups(rows, "slot"), strict=True):
            marks |= _draw_slot(figure, axes, cells)
        labels = ["the vehicle", "the cell polled"]
        handles = [marks[label] for label in labels]
        figure.legend(handles, labels, loc="outside upper center", ncols=2)
        save(figure, *paths)


def _draw_policy(axes: Axes, line: Sequence[Row], along: str) -> None:
    policy = line[0]["policy"]
    observe = line[0].get("observe")
    xs = [row[along] for row in line]
    if policy == "random":
        exact = [row["random_aoi"] for row in line]
        axes.plot(xs, exact, color="#555", lw=1, label="random, closed form")
        curve(axes, line, xs, "random, simulated", _look(policy), ls="", marker="s")
        return
    mode = "full" if policy in ("myopic", "optimal") else observe or "identity"
    style = {}
    if observe == "none" or policy == "myopic":
        style = {"ls": "--", "mfc": "white"}
    curve(axes, line, xs, f"{policy}, observe {mode}", _look(policy), **style)


def draw_factory(rows: Sequence[Row], along: str, paths: Sequence[Path]) -> None:
    alphas = sorted({row["alpha"] for row in rows})
    meaning = "Detection probability p" if along == "p" else "Sight kept per camera level γ"
    with styled(7.2, 3.7) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, alpha in zip(panels, alphas, strict=True):
            own = [row for row in rows if row["alpha"] == alpha]
            for line in _groups(own, "policy", "observe"):
                _draw_policy(axes, line, along)
            logarithmic(axes)
            if along == "p":
                axes.xaxis.set_major_locator(FixedLocator([0.2, 0.3, 0.4, 0.6, 0.8, 1]))
            axes.set(title=f"α = {alpha}", xlabel=meaning)
            axes.grid()
        panels[0].set(ylabel=AOI, ylim=(0, None))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        save(figure, *paths)


def draw_delay(rows: Sequence[Row], paths: Sequence[Path]) -> None:
    with styled(6.4, 3.6) as figure:
        axes = figure.subplots()
        for line in _groups(rows, "policy", "K"):
            policy = line[0]["policy"]
            count = line[0]["K"]
            taus = [row["tau"] for row in line]
            label = f"{policy}, K = {count}"
            curve(axes, line, taus, label, _look(policy), **_STYLES_BY_COUNT[count])
        axes.axhline(rows[0]["random_aoi"], color="#555", lw=1, label="random, closed form")
        axes.set(
            xlabel="Processing delay τ (slots)",
            ylabel=AOI,
            ylim=(0, None),
            title="Large factory with K vehicles",
        )
        axes.grid()
        figure.legend(loc="outside right center", handlelength=3)
        save(figure, *paths)
