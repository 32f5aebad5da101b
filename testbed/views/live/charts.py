"""The live page's plots of ages and polls."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, Legend, NumeralTickFormatter, PlainText, Range1d
from bokeh.plotting import figure
from bokeh.transform import dodge

from testbed.views.live.state import RECENT, Means, State
from testbed.views.palette import OUTCOMES, colour

_MOST_LINES = 10
_MOST_CAPTIONS = 3
"""Only the newest marks get a caption. Each of them has a height of its own."""


def chart(x_label: str, y_label: str, **options: Any) -> Any:
    plot = figure(
        x_axis_label=x_label,
        y_axis_label=y_label,
        tools="",
        toolbar_location=None,
        sizing_mode="stretch_both",
        **options,
    )
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None, axis_line_color="#999")
    plot.xgrid.visible = False
    plot.outline_line_color = None
    return plot


def empty_columns(names: Iterable[str]) -> dict[str, list[Any]]:
    return {name: [] for name in names}


def _add_legend(plot: Any, items: list[tuple[str, list[Any]]], side: str) -> None:
    layout: dict[str, Any] = {"spacing": 0, "label_height": 14, "glyph_height": 14}
    if side == "above":
        layout = {"orientation": "horizontal", "spacing": 12}
    legend = Legend(
        items=items, border_line_color=None, padding=2, margin=3, label_text_font_size="12px", **layout
    )
    plot.add_layout(legend, side)


class _Timeline:
    """A plot against slots, with a mark at each change."""

    def __init__(self, y_label: str) -> None:
        plot = chart("Time (slots)", y_label, x_range=Range1d(0, 1), y_range=Range1d(0, 1))
        self.figure = plot
        plot.xaxis.formatter = NumeralTickFormatter(format="0,0")
        self._marks = ColumnDataSource({"x": [], "y": [], "text": [], "anchor": []})
        plot.vspan("x", source=self._marks, line_color="#444", line_dash="dotted", line_width=1.5)
        style = {
            "text_font_size": "12px",
            "padding": 2,
            "background_fill_color": "#ffffffd9",
            "level": "annotation",
        }
        plot.text("x", "y", "text", anchor="anchor", source=self._marks, **style)

    def _frame(self, state: State, first: int, top: float) -> None:
        last = max(state.slots, first + 50)
        top = float(np.ceil(1.3 * top))
        self.figure.x_range.update(start=first, end=last)
        self.figure.y_range.end = top
        middle = (first + last) / 2
        marks = empty_columns(self._marks.data)
        for i, mark in enumerate(state.marks):
            if mark.slot < first:
                continue
            is_new = i >= len(state.marks) - _MOST_CAPTIONS
            level = i % _MOST_CAPTIONS
            marks["x"].append(mark.slot)
            marks["y"].append(top * (1 - 0.11 * level))
            marks["text"].append(mark.text[:30] if is_new else "")
            marks["anchor"].append("top_right" if mark.slot > middle else "top_left")
        self._marks.data = marks


class Ages(_Timeline):
    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__("Age (slots)")
        self._names = names
        columns = ["x", *map(str, range(_MOST_LINES))]
        self._data = ColumnDataSource(empty_columns(columns))
        self._lines = []
        items = []
        for k, name in enumerate(names[:_MOST_LINES]):
            line = self.figure.line("x", str(k), source=self._data, line_width=1.6, color=colour(k))
            self._lines.append(line)
            items.append((name[:20], [line]))
        _add_legend(self.figure, items, "right")

    def show(self, state: State, chosen: int | None) -> None:
        """Draw the recent ages. Of many sources, it draws the ten that the chosen one lies among."""
        length = RECENT if state.ages.max() > 60 else RECENT // 2
        ages = state.ages[-length:].astype(np.float32)
        first = state.slots - len(ages)
        base = (chosen or 0) // _MOST_LINES * _MOST_LINES
        data: dict[str, Any] = {name: np.full(len(ages), np.nan) for name in self._data.data}
        data["x"] = np.arange(first, state.slots, 1.0)
        items = self.figure.legend[0].items
        for i, line in enumerate(self._lines):
            k = base + i
            item = items[i]
            item.visible = k < len(self._names)
            if item.visible:
                data[str(i)] = ages[:, k]
                item.label = {"value": self._names[k][:20]}
                line.glyph.line_alpha = 1 if chosen in (None, k) else 0.2
        self._data.data = data
        top = 5 * np.ceil(ages.max() / 5)
        self._frame(state, first, top)


class MeanAges(_Timeline):
    def __init__(self) -> None:
        super().__init__("Mean AoI (slots)")
        self._data = ColumnDataSource(empty_columns(Means._fields))
        items = [
            ("random, closed form", self._line("random", "#555555", line_dash="dashed")),
            (f"usable, last {RECENT} slots", self._line("usable", colour(1))),
            (f"last {RECENT} slots", self._line("recent", colour(4))),
            ("whole run", self._line("overall", colour(6), width=3)),
        ]
        _add_legend(self.figure, items[::-1], "above")

    def _line(self, name: str, tint: str, width: int = 2, **style: Any) -> list[Any]:
        """Draw one field of `Means`, and give the renderers for its entry in the legend."""
        return [self.figure.line("slot", name, source=self._data, color=tint, line_width=width, **style)]

    def show(self, state: State) -> None:
        columns = np.array(state.means).T
        self._data.data = dict(zip(Means._fields, columns, strict=True))
        self._frame(state, 0, np.nanmax(columns[1:]))


def _sensor_chart(state: State, y_label: str) -> tuple[Any, list[float]]:
    """A plot with a place for each sensor. Where there are many, each group of tiles has one label."""
    sensors = state.spec.sensors
    xs: list[float] = []
    labels = {}
    few = len(sensors) <= 10
    end = 0.0
    for name, group in groupby(sensors if few else state.spec.world.sensor_groups):
        count = len(list(group))
        room = count if few else max(count, len(sensors) / 9) + 1
        middle = end + room / 2
        for i in range(count):
            xs.append(middle + i - (count - 1) / 2)
        labels[middle] = PlainText(name[:14])
        end += room
    plot = chart("Sensor", y_label, x_range=(0, end))
    plot.y_range.start = 0
    step = 1 + len(labels) // 11
    plot.xaxis[0].update(ticker=list(labels)[::step], major_label_overrides=labels)
    return plot, xs


class Polls:
    """A bar for each sensor.

    Of the pushes that collide in a slot only the first are known here, so pushes count only if they arrive.
    """

    def __init__(self, state: State) -> None:
        is_pushed = state.setup.is_pushed
        shown = {name: tint for name, tint in OUTCOMES.items() if not (is_pushed and name == "lost")}
        plot, xs = _sensor_chart(state, "Deliveries" if is_pushed else "Polls")
        self.figure = plot
        plot.yaxis.formatter = NumeralTickFormatter(format="0,0")
        plot.yaxis[0].ticker.update(desired_num_ticks=3, min_interval=1)
        polls, _, _ = state.use
        heights = dict.fromkeys(OUTCOMES, polls)
        self._data = ColumnDataSource({"x": xs, "name": state.spec.sensors, **heights})
        bars = plot.vbar_stack(
            list(shown),
            x="x",
            width=0.7,
            color=list(shown.values()),
            line_color=None,
            source=self._data,
        )
        tips = [(name, f"@{name}") for name in shown]
        plot.add_tools(HoverTool(tooltips=[("Sensor", "@name"), *tips]))
        items = [(name, [bar]) for name, bar in zip(shown, bars, strict=True)]
        _add_legend(plot, items[::-1], "right")

    def show(self, state: State) -> None:
        polls, delivered, hits = state.use.astype(float)
        self._data.data.update(hit=hits, miss=delivered - hits, lost=polls - delivered)


class Learned:
    """Each sensor's delivery rate and detection scale as learned, with a line at what was assumed."""

    def __init__(self, state: State) -> None:
        plot, xs = _sensor_chart(state, "Learned")
        self.figure = plot
        plot.yaxis.formatter = NumeralTickFormatter(format="0%")
        plot.yaxis[0].ticker.update(desired_num_ticks=3)
        sensors = state.spec.setup.model.sensors
        assumed = {
            "delivery": [sensor.success for sensor in sensors],
            "sight": [1.0] * len(sensors),
        }
        self._data = ColumnDataSource({"x": xs, "name": state.spec.sensors, **assumed}, name="learned")
        items = []
        all_bars = []
        for name, shift, tint in (("delivery", -0.19, colour(6)), ("sight", 0.19, colour(4))):
            bars = plot.vbar(dodge("x", shift), 0.34, name, source=self._data, color=tint, line_color=None)
            all_bars.append(bars)
            items.append((name, [bars]))
            left = np.add(xs, shift - 0.19)
            right = np.add(xs, shift + 0.19)
            heights = assumed[name]
            marks = plot.segment(left, heights, right, heights, color=colour(1), line_width=3)
        tips = [("Sensor", "@name"), ("delivery", "@delivery{0%}"), ("sight", "@sight{0%}")]
        plot.add_tools(HoverTool(renderers=all_bars, tooltips=tips))
        _add_legend(plot, [*items, ("assumed", [marks])], "right")

    def show(self, state: State) -> None:
        self.figure.visible = bool(state.learned)
        if state.learned:
            self._data.data.update(delivery=state.learned["delivery"], sight=state.learned["sight"])
