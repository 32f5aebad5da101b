"""The live page's plots of ages and polls."""

from itertools import groupby
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, Legend, NumeralTickFormatter, PlainText, Range1d
from bokeh.plotting import figure
from bokeh.transform import dodge

from testbed.views.live.state import RECENT, Means, State
from testbed.views.palette import OUTCOMES, colour

_MOST_LINES = 10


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


def _add_legend(plot: Any, items: list[tuple[str, list[Any]]], side: str) -> None:
    layout = (
        {"orientation": "horizontal", "spacing": 12}
        if side == "above"
        else {"spacing": 0, "label_height": 14, "glyph_height": 14}
    )
    plot.add_layout(
        Legend(
            items=items, border_line_color=None, padding=2, margin=3, label_text_font_size="12px", **layout
        ),
        side,
    )


class _Timeline:
    """A plot against slots, with a mark at each change."""

    def __init__(self, y_label: str) -> None:
        self.figure = plot = chart("Time (slots)", y_label, x_range=Range1d(0, 1), y_range=Range1d(0, 1))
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
        marks = [(i, slot, text) for i, (slot, text) in enumerate(state.marks) if slot >= first]
        self._marks.data = {
            "x": [slot for _, slot, _ in marks],
            "y": [top * (1 - 0.11 * (i % 3)) for i, _, _ in marks],
            "text": [text[:30] * (i >= len(state.marks) - 3) for i, _, text in marks],
            "anchor": ["top_right" if slot > (first + last) / 2 else "top_left" for _, slot, _ in marks],
        }


class Ages(_Timeline):
    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__("Age (slots)")
        self._names = names
        self._data = ColumnDataSource({name: [] for name in ("x", *map(str, range(_MOST_LINES)))})
        self._lines = [
            self.figure.line("x", str(k), source=self._data, line_width=1.6, color=colour(k))
            for k in range(min(len(names), _MOST_LINES))
        ]
        _add_legend(
            self.figure,
            [(name[:20], [line]) for name, line in zip(names, self._lines, strict=False)],
            "right",
        )

    def show(self, state: State, chosen: int | None) -> None:
        """Of many sources, the ten that the chosen one lies among."""
        ages = state.ages[-(RECENT if state.ages.max() > 60 else RECENT // 2) :].astype(np.float32)
        first = state.slots - len(ages)
        base = (chosen or 0) // _MOST_LINES * _MOST_LINES
        data = {name: np.full(len(ages), np.nan) for name in self._data.data} | {
            "x": np.arange(first, state.slots, 1.0)
        }
        for i, (line, item) in enumerate(zip(self._lines, self.figure.legend[0].items, strict=True)):
            item.visible = (k := base + i) < len(self._names)
            if item.visible:
                data[str(i)] = ages[:, k]
                item.label = {"value": self._names[k][:20]}
                line.glyph.line_alpha = 1 if chosen in (None, k) else 0.2
        self._data.data = data
        self._frame(state, first, 5 * np.ceil(ages.max() / 5))


class MeanAges(_Timeline):
    def __init__(self) -> None:
        super().__init__("Mean AoI (slots)")
        self._data = ColumnDataSource({name: [] for name in Means._fields})
        looks: dict[str, tuple[str, dict[str, Any]]] = {
            "random": ("random, closed form", {"color": "#555555", "line_dash": "dashed"}),
            "usable": (f"usable, last {RECENT} slots", {"color": colour(1)}),
            "recent": (f"last {RECENT} slots", {"color": colour(4)}),
            "overall": ("whole run", {"color": colour(6), "line_width": 3}),
        }
        items = [
            (label, [self.figure.line("slot", name, source=self._data, **{"line_width": 2} | look)])
            for name, (label, look) in looks.items()
        ]
        _add_legend(self.figure, items[::-1], "above")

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
        xs += (end + room / 2 + i - (count - 1) / 2 for i in range(count))
        labels[end + room / 2] = PlainText(name[:14])
        end = end + room
    plot = chart("Sensor", y_label, x_range=(0, end))
    plot.y_range.start = 0
    plot.xaxis[0].update(ticker=list(labels)[:: 1 + len(labels) // 11], major_label_overrides=labels)
    return plot, xs


class Polls:
    """A bar for each sensor."""

    def __init__(self, state: State) -> None:
        plot, xs = _sensor_chart(state, "Polls")
        self.figure = plot
        plot.yaxis.formatter = NumeralTickFormatter(format="0,0")
        plot.yaxis[0].ticker.update(desired_num_ticks=3, min_interval=1)
        self._data = ColumnDataSource(
            {"x": xs, "name": state.spec.sensors, **dict.fromkeys(OUTCOMES, state.use[0])}
        )
        bars = plot.vbar_stack(
            list(OUTCOMES),
            x="x",
            width=0.7,
            color=list(OUTCOMES.values()),
            line_color=None,
            source=self._data,
        )
        plot.add_tools(HoverTool(tooltips=[("Sensor", "@name"), *((name, f"@{name}") for name in OUTCOMES)]))
        _add_legend(plot, [(name, [bar]) for name, bar in zip(OUTCOMES, bars, strict=True)][::-1], "right")

    def show(self, state: State) -> None:
        polls, delivered, hits = state.use.astype(float)
        self._data.data.update(hit=hits, miss=delivered - hits, lost=polls - delivered)


class Learned:
    """Each sensor's delivery and sight as learned, with a line at what was assumed."""

    def __init__(self, state: State) -> None:
        plot, xs = _sensor_chart(state, "Learned")
        self.figure = plot
        plot.yaxis.formatter = NumeralTickFormatter(format="0%")
        plot.yaxis[0].ticker.update(desired_num_ticks=3)
        sensors = state.spec.setup.model.sensors
        assumed = {"delivery": [sensor.success for sensor in sensors], "sight": [1.0] * len(sensors)}
        self._data = ColumnDataSource({"x": xs, "name": state.spec.sensors, **assumed}, name="learned")
        items = []
        for look, (name, shift) in enumerate((("delivery", -0.19), ("sight", 0.19))):
            tint = colour(4 if look else 6)
            bars = plot.vbar(dodge("x", shift), 0.34, name, source=self._data, color=tint, line_color=None)
            items.append((name, [bars]))
            left = np.add(xs, shift - 0.19)
            right = np.add(xs, shift + 0.19)
            marks = plot.segment(left, assumed[name], right, assumed[name], color=colour(1), line_width=3)
        tips = [("Sensor", "@name"), ("delivery", "@delivery{0%}"), ("sight", "@sight{0%}")]
        plot.add_tools(HoverTool(renderers=[bars for _, (bars,) in items], tooltips=tips))
        _add_legend(plot, [*items, ("assumed", [marks])], "right")

    def show(self, state: State) -> None:
        self.figure.visible = bool(state.learned)
        if state.learned:
            self._data.data.update(delivery=state.learned["delivery"], sight=state.learned["sight"])
