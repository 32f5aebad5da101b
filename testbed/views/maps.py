"""Draws policy maps: the optimal action by colour, and the myopic one by shape."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from testbed.results.policy_map import PolicyMap
from testbed.views.palette import colour
from testbed.views.style import marker, save, styled


def _draw_map(axes: Axes, title: str, policy_map: PolicyMap, room: float) -> list[tuple[int, int]]:
    """Draw one map that is `room` points wide. Give the pairs of an optimal and a myopic action in it."""
    side = len(policy_map.optimal)
    points = defaultdict(list)
    for i, j in np.ndindex(side, side):
        choice = policy_map.choice(i, j)
        points[choice].append((i + 1, j + 1))
    size = min(room / side, 16) ** 2
    for (optimal, myopic), ages in points.items():
        x, y = np.transpose(ages)
        axes.scatter(x, y, s=size, c=colour(optimal), marker=marker(myopic), linewidths=0)
    limits = (0.3, side + 0.7)
    first, second = policy_map.sources
    axes.set(title=title, aspect=1, xlim=limits, ylim=limits)
    axes.set(xlabel=f"Age of {first} (slots)", ylabel=f"Age of {second} (slots)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return list(points)


def _legend_keys(choices: list[tuple[int, int]], actions: list[str]) -> list[Artist]:
    keys: list[Artist] = []
    for a in sorted({optimal for optimal, _ in choices}):
        keys.append(Patch(color=colour(a), label=f"optimal: {actions[a]}"))
    for a in sorted({myopic for _, myopic in choices}):
        label = f"myopic: {actions[a]}"
        keys.append(Line2D([], [], color="#555", marker=marker(a), ls="", ms=6, label=label))
    return keys


def draw_policy_maps(maps: Mapping[str, PolicyMap], *paths: Path) -> None:
    """Draw maps side by side, under their titles. All must have the same actions."""
    alone = len(maps) == 1
    size = (5.2, 5.4) if alone else (2.75 * len(maps), 3.3)
    room = 190 if alone else 100
    with styled(*size) as figure:
        (panels,) = figure.subplots(1, len(maps), squeeze=False)
        choices = []
        for axes, (title, policy_map) in zip(panels, maps.items(), strict=True):
            choices += _draw_map(axes, title, policy_map, room)
        figure.legend(
            handles=_legend_keys(choices, policy_map.actions),
            loc="outside lower center",
            ncols=2 if alone else 6,
            fontsize=8,
            columnspacing=1,
        )
        save(figure, *paths)
