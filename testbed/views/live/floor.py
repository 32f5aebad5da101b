"""The floor: the belief as a heat map, where the sources really are, and the sensor just polled."""

import math
from collections import defaultdict

import numpy as np
from bokeh.models import ColorBar, ColumnDataSource, HoverTool, LinearColorMapper
from bokeh.palettes import Blues256

from aoi_scheduler.model import Model
from testbed.views.live.charts import chart, empty_columns
from testbed.views.live.layout import Box, lay_out_floor
from testbed.views.live.state import Moment
from testbed.views.palette import OUTCOMES, colour

_STEPS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1, 2, 3, 5, 10, 30)
_OUTLINES = OUTCOMES | {"miss": "#333333"}
_MARGIN = 0.49
"""From the middle of a tile to an outline around it."""


class Floor:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._layout = lay_out_floor(model)
        rows, columns = self._layout.shape
        x_range = (-0.55, columns - 0.45)
        y_range = (rows - 0.45, -0.55)
        self.figure = chart("Column", "Row", x_range=x_range, y_range=y_range)
        for axis in self.figure.axis:
            axis.visible = self._layout.is_grid
            axis.axis_line_color = None
            axis.ticker.min_interval = 1
        self.figure.grid.visible = False
        self._peak = 0.0
        self._add_heat_map()
        if not self._layout.is_grid and len(self._layout.names) <= 36:
            self._add_captions()
        self._add_outlines()
        self._add_dots()

    def _add_heat_map(self) -> None:
        plot = self.figure
        names = self._layout.names
        y, x = self._layout.places.T
        self._scale = LinearColorMapper(Blues256[:70:-1], low=0, high=1)
        belief = np.zeros(len(names))
        self._tiles = ColumnDataSource({"x": x, "y": y, "name": names, "belief": belief})
        fill = {"field": "belief", "transform": self._scale}
        tiles = plot.rect("x", "y", 1, 1, source=self._tiles, fill_color=fill, line_color="#d5dbe1")
        tips = [("State", "@name"), ("Belief", "@belief{0.000}")]
        plot.add_tools(HoverTool(renderers=[tiles], tooltips=tips))
        self._bar = ColorBar(color_mapper=self._scale, width=10, padding=6, title_text_font_style="normal")
        plot.add_layout(self._bar, "right")

    def _add_captions(self) -> None:
        _, columns = self._layout.shape
        y, x = self._layout.places.T
        self.figure.text(
            x - 0.46,
            y - 0.46,
            [self._caption(tile) for tile in range(len(x))],
            anchor="top_left",
            background_fill_color="#ffffffdd",
            text_color="#222",
            text_font_size="14px" if columns < 4 else "11px",
            padding=3,
            border_radius=3,
        )

    def _caption(self, tile: int) -> str:
        name = self._layout.names[tile][:20]
        covering = np.flatnonzero(self._layout.covered[:, tile])
        sensors = ", ".join(self._model.sensors[n].name for n in covering)
        if not sensors:
            return f"{name}\nno sensor"
        if len(sensors) > 20:
            sensors = f"{len(covering)} sensors"
        return f"{name}\nseen by {sensors}"

    def _add_outlines(self) -> None:
        self._polled = ColumnDataSource(empty_columns((*Box._fields, "colour", "dash")))
        self.figure.quad(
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

    def _add_dots(self) -> None:
        self._sources = ColumnDataSource(empty_columns(("x", "y", "name", "colour", "size")))
        dots = self.figure.scatter(
            "x", "y", size="size", source=self._sources, fill_color="colour", line_color="white", line_width=2
        )
        self.figure.add_tools(HoverTool(renderers=[dots], tooltips=[("Source", "@name")]))

    def show(self, moment: Moment, chosen: int | None) -> None:
        """Draw one slot. `chosen` is the source whose belief is drawn, or None for the sum of all."""
        self._show_belief(moment, chosen)
        self._show_poll(moment)
        self._show_sources(moment, chosen)

    def _show_belief(self, moment: Moment, chosen: int | None) -> None:
        tiles = self._layout.tiles
        count = len(moment.states)
        probabilities = moment.belief
        if chosen is not None:
            owners = np.repeat(np.arange(count), list(map(len, tiles)))
            probabilities = np.where(owners == chosen, probabilities, 0)
        belief = np.bincount(np.concatenate(tiles), probabilities)
        self._tiles.data["belief"] = belief
        # The scale follows recent peaks in a few fixed steps, to show contrast without flickering.
        self._peak = max(float(belief.max()), 0.9 * self._peak)
        high_enough = [step for step in _STEPS if step >= self._peak - 1e-6]
        self._scale.high = min(high_enough, default=count)
        self._bar.title = "Belief: expected number of sources" if chosen is None else "Belief: probability"

    def _show_poll(self, moment: Moment) -> None:
        boxes = self._layout.outline(moment.sensor) if moment.sensor >= 0 else []
        dash = "dashed" if moment.outcome == "lost" else "solid"
        self._polled.data = {
            "top": [box.top - _MARGIN for box in boxes],
            "left": [box.left - _MARGIN for box in boxes],
            "bottom": [box.bottom + _MARGIN for box in boxes],
            "right": [box.right + _MARGIN for box in boxes],
            "colour": [_OUTLINES[moment.outcome]] * len(boxes),
            "dash": [dash] * len(boxes),
        }

    def _show_sources(self, moment: Moment, chosen: int | None) -> None:
        """Draw a dot for each source. Those that share a tile stand in a circle."""
        layout = self._layout
        crowds: defaultdict[int, list[int]] = defaultdict(list)
        for k, state in enumerate(moment.states):
            if state >= 0:
                crowds[int(layout.tiles[k][state])].append(k)
        size = max(min(160 / max(layout.shape), 30), 9)
        dots = empty_columns(self._sources.data)
        for tile, crowd in crowds.items():
            y, x = layout.places[tile]
            radius = 0.2 if len(crowd) > 1 else 0.0
            for i, k in enumerate(crowd):
                angle = 2 * math.pi * i / len(crowd)
                dots["x"].append(x + radius * math.cos(angle))
                dots["y"].append(y + radius * math.sin(angle))
                dots["name"].append(self._model.sources[k].name)
                dots["colour"].append(colour(k))
                dots["size"].append(size if chosen in (None, k) else size * 0.6)
        self._sources.data = dots
