"""The floor: the belief as a heat map, where the sources really are, and the sensor just polled."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from bokeh.models import ColorBar, ColumnDataSource, HoverTool, LinearColorMapper
from bokeh.palettes import Blues256

from aoi_scheduler.model import Model
from testbed.views.live.charts import chart
from testbed.views.live.layout import lay_out_floor
from testbed.views.live.state import Moment
from testbed.views.palette import OUTCOMES, colour

_STEPS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1, 2, 3, 5, 10, 30)
_OUTLINES = OUTCOMES | {"miss": "#333333"}


class Floor:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._layout = (layout := lay_out_floor(model))
        (rows, columns) = layout.shape
        (y, x) = layout.places.T
        self.figure = plot = chart(
            "Column", "Row", x_range=(-0.55, columns - 0.45), y_range=(rows - 0.45, -0.55)
        )
        for axis in plot.axis:
            axis.visible = layout.is_grid
            axis.axis_line_color = None
            axis.ticker.min_interval = 1
        plot.grid.visible = False
        self._peak = 0.0
        self._scale = LinearColorMapper(Blues256[:70:-1], low=0, high=1)
        self._tiles = ColumnDataSource({"x": x, "y": y, "name": layout.names, "belief": np.zeros(len(x))})
        fill = {"field": "belief", "transform": self._scale}
        tiles = plot.rect("x", "y", 1, 1, source=self._tiles, fill_color=fill, line_color="#d5dbe1")
        plot.add_tools(
            HoverTool(renderers=[tiles], tooltips=[("State", "@name"), ("Belief", "@belief{0.000}")])
        )
        self._bar = ColorBar(color_mapper=self._scale, width=10, padding=6, title_text_font_style="normal")
        plot.add_layout(self._bar, "right")
        if not layout.is_grid and len(x) <= 36:
            style = {"text_font_size": "14px" if columns < 4 else "11px", "padding": 3, "border_radius": 3}
            plot.text(
                x - 0.46,
                y - 0.46,
                self._captions(),
                anchor="top_left",
                background_fill_color="#ffffffdd",
                text_color="#222",
                **style,
            )
        self._polled = ColumnDataSource(
            {name: [] for name in ("top", "left", "bottom", "right", "colour", "dash")}
        )
        plot.quad(
            "left",
            "right",
            "top",
            "bottom",
            source=self._polled,
            fill_color=None,
            line_color="colour",
            line_dash="dash",
            line_width=5,
        )
        self._sources = ColumnDataSource({name: [] for name in ("x", "y", "name", "colour", "size")})
        dots = plot.scatter(
            "x", "y", size="size", source=self._sources, fill_color="colour", line_color="white", line_width=2
        )
        plot.add_tools(HoverTool(renderers=[dots], tooltips=[("Source", "@name")]))

    def _captions(self) -> list[str]:
        def caption(name: str, covered: Any) -> str:
            sensors = [self._model.sensors[n].name for n in np.flatnonzero(covered)]
            watch = f"{len(sensors)} sensors" if len(", ".join(sensors)) > 20 else ", ".join(sensors)
            return f"{name[:20]}\n{f'seen by {watch}' if watch else 'no sensor'}"

        return [caption(*pair) for pair in zip(self._layout.names, self._layout.covered.T, strict=True)]

    def show(self, moment: Moment, chosen: int | None) -> None:
        """`chosen` is the source whose belief is drawn, or None for the sum of all."""
        layout = self._layout
        count = len(moment.states)
        owners = np.repeat(np.arange(count), [len(tiles) for tiles in layout.tiles])
        belief = np.bincount(
            np.concatenate(layout.tiles), moment.belief * (chosen is None or owners == chosen)
        )
        self._tiles.data["belief"] = belief
        # The scale follows recent peaks in a few fixed steps, to show contrast without flickering.
        self._peak = max(float(belief.max()), 0.9 * self._peak)
        self._scale.high = next((step for step in _STEPS if step >= self._peak - 1e-6), count)
        self._bar.title = "Belief: expected number of sources" if chosen is None else "Belief: probability"
        boxes = np.reshape(layout.outline(moment.sensor) if moment.sensor >= 0 else [], (-1, 4)) + np.array(
            [-0.49, -0.49, 0.49, 0.49]
        )
        look = {
            "colour": _OUTLINES[moment.outcome],
            "dash": "dashed" if moment.outcome == "lost" else "solid",
        }
        self._polled.data = dict(zip(("top", "left", "bottom", "right"), boxes.T, strict=True)) | {
            name: [value] * len(boxes) for name, value in look.items()
        }
        crowds: defaultdict[int, list[int]] = defaultdict(list)
        for k, state in enumerate(moment.states):
            if state >= 0:
                crowds[int(layout.tiles[k][state])].append(k)
        dots: dict[str, list[Any]] = {name: [] for name in self._sources.data}
        for tile, crowd in crowds.items():
            for i, k in enumerate(crowd):
                (y, x) = layout.places[tile]
                turn = 2 * math.pi * i / len(crowd)
                reach = 0.2 * (len(crowd) > 1)
                size = max(min(160 / max(layout.shape), 30), 9) * (1 if chosen in (None, k) else 0.6)
                values = (
                    x + reach * math.cos(turn),
                    y + reach * math.sin(turn),
                    self._model.sources[k].name,
                    colour(k),
                    size,
                )
                for column, value in zip(dots.values(), values, strict=True):
                    column.append(value)
        self._sources.data = dots
