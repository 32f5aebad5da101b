"""Draws policy maps: the optimal action by colour, and the myopic one by shape."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from testbed.results.policy_map import PolicyMap
from testbed.views.palette import colour
from testbed.views.style import MARKERS, save, styled


def draw_policy_maps(maps: Mapping[str, PolicyMap], *paths: Path) -> None:
    """Side by side, under their titles. All have the same actions."""
    alone = len(maps) == 1
    with styled(*((5.2, 5.4) if alone else (2.75 * len(maps), 3.3))) as figure:
        optimal = set[int]()
        myopic = set[int]()
        for axes, (title, found) in zip(
            figure.subplots(1, len(maps), squeeze=False)[0], maps.items(), strict=True
        ):
            side = len(found.optimal)
            points = defaultdict(list)
            for i, j in np.ndindex(side, side):
                points[found.choice(i, j)].append((i + 1, j + 1))
            for (best, greedy), ages in points.items():
                size = min((190 if alone else 100) / side, 16) ** 2
                marker = MARKERS[greedy % len(MARKERS)]
                axes.scatter(*np.transpose(ages), s=size, c=colour(best), marker=marker, linewidths=0)
                optimal.add(best)
                myopic.add(greedy)
            axes.set(title=title, aspect=1, xlim=(0.3, side + 0.7), ylim=(0.3, side + 0.7))
            axes.set(xlabel=f"Age of {found.sources[0]} (slots)", ylabel=f"Age of {found.sources[1]} (slots)")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        keys = [
            *(Patch(color=colour(a), label=f"optimal: {found.actions[a]}") for a in sorted(optimal)),
            *(
                Line2D(
                    [],
                    [],
                    color="#555",
                    marker=MARKERS[a % len(MARKERS)],
                    ls="",
                    ms=6,
                    label=f"myopic: {found.actions[a]}",
                )
                for a in sorted(myopic)
            ),
        ]
        figure.legend(
            handles=keys, loc="outside lower center", ncols=2 if alone else 6, fontsize=8, columnspacing=1
        )
        save(figure, *paths)
