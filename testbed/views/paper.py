"""Draws the paper's table and figures."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import FixedLocator, MaxNLocator

from testbed.views.curves import AOI, Row, curve, logarithmic
from testbed.views.style import save, styled

_LOOKS = {"qmdp": 0, "ml": 5, "optimal": 1, "myopic": 2, "random": 9}


def _groups(rows: Sequence[Row], *names: str) -> Iterator[tuple[tuple[Any, ...], list[Row]]]:
    for key, group in groupby(rows, lambda row: tuple(row.get(name) for name in names)):
        yield key, list(group)


def draw_table(rows: Sequence[Row], paths: Sequence[Path]) -> None:
    sources = [name[4:] for name in rows[0] if name.startswith("age:")]
    with styled(7.2, 2.1) as figure:
        for axes, ((name,), slots) in zip(figure.subplots(1, 2), _groups(rows, "schedule"), strict=True):
            cells = [
                [
                    row["slot"],
                    *(f"{row[f'age:{s}']} ({row[f'state:{s}'][:2]})" for s in sources),
                    row["total_age"],
                    row["sensor"],
                ]
                for row in slots
            ]
            table = axes.table(
                cells, colLabels=["Slot", *sources, "Sum", "Poll"], cellLoc="center", bbox=(0.02, 0, 0.96, 1)
            )
            table.auto_set_font_size(False)
            for (line, _), cell in table.get_celld().items():
                cell.visible_edges = "BT" if line == 0 else "B" if line == len(cells) else ""
                cell.set_linewidth(0.6)
            axes.set_title(
                f"{name.title()}: ages (and zones), in total {sum(row['total_age'] for row in slots)}"
            )
            axes.axis("off")
        save(figure, *paths)


def draw_belief(rows: Sequence[Row], paths: Sequence[Path]) -> None:
    with styled(8.2, 2.75) as figure:
        for axes, ((slot,), cells) in zip(figure.subplots(1, 4), _groups(rows, "slot"), strict=True):
            belief = np.reshape([cell["belief"] for cell in cells], (8, 8))
            image = axes.imshow(belief, cmap="Blues", norm=PowerNorm(0.6, 0, max(belief.max(), 0.05)))
            figure.colorbar(
                image,
                ax=axes,
                location="bottom",
                label="Belief",
                shrink=0.85,
                aspect=14,
                ticks=MaxNLocator(2),
            )
            for cell in cells:
                x = cell["column"]
                y = cell["row"]
                if cell["polled"]:
                    polled = axes.add_patch(
                        Rectangle(
                            (x - 0.5, y - 0.5), 1, 1, fill=False, ec="#E69F00", lw=2, clip_on=False, zorder=3
                        )
                    )
                if cell["vehicle"]:
                    (vehicle,) = axes.plot(x, y, "o", color="#D55E00", mec="white", ms=7)
            axes.set(title=f"Slot {slot}", xticks=[], yticks=[])
            axes.spines[:].set_visible(True)
        figure.legend(
            [vehicle, polled], ["the vehicle", "the cell polled"], loc="outside upper center", ncols=2
        )
        save(figure, *paths)


def draw_factory(rows: Sequence[Row], along: str, paths: Sequence[Path]) -> None:
    with styled(7.2, 3.7) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, alpha in zip(panels, sorted({row["alpha"] for row in rows}), strict=True):
            for (policy, observe), line in _groups(
                [row for row in rows if row["alpha"] == alpha], "policy", "observe"
            ):
                xs = [row[along] for row in line]
                look = _LOOKS[policy.removesuffix("-myopic")]
                if policy == "random":
                    axes.plot(
                        xs,
                        [row["random_aoi"] for row in line],
                        color="#555",
                        lw=1,
                        label="random, closed form",
                    )
                    curve(axes, line, xs, "random, simulated", look, ls="", marker="s")
                    continue
                mode = "full" if policy in ("myopic", "optimal") else observe or "identity"
                style = {"ls": "--", "mfc": "white"} if observe == "none" or policy == "myopic" else {}
                curve(axes, line, xs, f"{policy}, observe {mode}", look, **style)
            logarithmic(axes)
            if along == "p":
                axes.xaxis.set_major_locator(FixedLocator([0.2, 0.3, 0.4, 0.6, 0.8, 1]))
            meaning = "Detection probability p" if along == "p" else "Sight kept per camera level γ"
            axes.set(title=f"α = {alpha}", xlabel=meaning)
            axes.grid()
        panels[0].set(ylabel=AOI, ylim=(0, None))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        save(figure, *paths)


def draw_delay(rows: Sequence[Row], paths: Sequence[Path]) -> None:
    with styled(6.4, 3.6) as figure:
        axes = figure.subplots()
        for (policy, count), line in _groups(rows, "policy", "K"):
            dashes, marker = {1: ("-", "o"), 2: ("--", "s"), 10: (":", "^")}[count]
            look = _LOOKS[policy.removesuffix("-myopic")]
            curve(
                axes,
                line,
                [row["tau"] for row in line],
                f"{policy}, K = {count}",
                look,
                ls=dashes,
                marker=marker,
            )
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
