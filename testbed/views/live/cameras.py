"""The strip of cameras: the last picture that each detector worked on, with what it found."""

from html import escape
from typing import Any

from bokeh.layouts import row
from bokeh.models import Div

from testbed.views.live.state import State
from testbed.views.overlay import as_svg

_HEIGHT = 150


class Cameras:
    """Hidden until a camera has sent a picture."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._shown = dict[str, Any]()
        self._tiles = {
            name: Div(disable_math=True, visible=False, styles={"font-size": "12px", "flex": "none"})
            for name in state.spec.world.real_sensors
        }
        styles = {"overflow-x": "auto", "flex": "none"}
        self.layout = row(*self._tiles.values(), sizing_mode="stretch_width", styles=styles, visible=False)

    def show(self) -> None:
        """Draw the pictures that are new."""
        for name, preview in self._state.previews.items():
            if self._shown.get(name) is not preview:
                self._shown[name] = jpeg, found = preview
                zones = self._state.spec.world.real_sensors[name].config.get("zones", {})
                picture = as_svg(jpeg, found, zones, _HEIGHT * found["width"] / found["height"])
                self._tiles[name].update(text=f"<b>{escape(name)}</b><br>{picture}", visible=True)
                self.layout.visible = True
