"""The strip of cameras: the last picture that each detector worked on, with its detections."""

from html import escape

from bokeh.layouts import row
from bokeh.models import Div

from testbed.views.live.state import Picture, State
from testbed.views.overlay import as_svg

_HEIGHT = 150


class Cameras:
    """The cameras' pictures side by side. They are hidden until a camera has sent one."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._shown = dict[str, Picture]()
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
                self._shown[name] = preview
                self._draw(name, preview)

    def _draw(self, name: str, preview: Picture) -> None:
        camera = self._state.spec.world.real_sensors[name]
        zones = camera.config.get("zones", {})
        detections = preview.detections
        width = _HEIGHT * detections["width"] / detections["height"]
        svg = as_svg(preview.jpeg, detections, zones, width)
        self._tiles[name].update(text=f"<b>{escape(name)}</b><br>{svg}", visible=True)
        self.layout.visible = True
