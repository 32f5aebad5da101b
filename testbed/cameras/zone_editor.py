"""Behind the page on which zones are drawn."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.readers import open_feed
from aoi_nodes.sensors.camera.frames import Damaged, Frames
from aoi_nodes.sensors.camera.preview import as_jpeg, detections_of
from aoi_nodes.sensors.camera.recognizer import Recognizer, make_detector
from aoi_nodes.sensors.camera.tally import DAMAGED, Tally
from testbed.cameras.pages.server import serving
from testbed.cameras.zone_files import Zones, new_scenario, read_cameras, read_text, save_zones
from testbed.formats.files import write_whole
from testbed.formats.words import Invalid
from testbed.scenario.sensors.zones import read_polygon
from testbed.scenario.values.fields import Context, read_name
from testbed.views.overlay import ZONE_COLOURS, as_svg

_PICTURE_SIDE = 1280
_DRAWN_WIDTH = 600


class _View:
    """One camera. A user's detector is not run here."""

    def __init__(self, config: CameraConfig, frames: Frames) -> None:
        detector = (
            MarkerDetector(config.family) if config.detector else make_detector(config, allow_code=False)
        )
        self._recognizer = Recognizer(config, detector)
        self._frames = frames
        self._tally = Tally(config, frames.health)
        self._opened = time.monotonic()
        self._lock = threading.Lock()
        self.seen: Counter[Any] = Counter()
        """The most of each marker or class that one picture has held."""

    def look(self) -> dict[str, str]:
        frame = self._frames.newest(time.monotonic() - self._opened)
        problem = self._tally.explain(self._tally.objection(frame))
        if not frame:
            return {"problem": problem if self._frames.health.problem else "Waiting for its first picture."}
        try:
            with self._lock:
                look = self._recognizer.look(frame)
        except Damaged:
            return {"problem": DAMAGED}
        self.seen |= Counter(match.detection.who for match in look.matches)
        height, width = look.pixels.shape[:2]
        found = detections_of(look, self._recognizer.config) | {"width": width, "height": height}
        return {
            "problem": problem,
            "picture": as_svg(as_jpeg(look.pixels, _PICTURE_SIDE), found, {}, _DRAWN_WIDTH),
        }


class ZoneDrawing:
    """`new` has the section and the part of each camera of a new scenario, and is otherwise empty."""

    def __init__(self, path: Path, new: dict[str, tuple[dict[str, Any], CameraConfig]]) -> None:
        self._path = path
        self._sections = {name: section for name, (section, _) in new.items()}
        self._parts = {name: config for name, (_, config) in new.items()}
        self._zones: dict[str, Zones] = {name: {} for name in new}
        self._states: list[str] = []
        self._views: list[_View] = []
        self._written: str | None = None
        self._saving = threading.Lock()
        self._finished = threading.Event()
        self.is_saved = False
        if not new:
            spec, cameras = read_cameras(read_text(path), path)
            self._parts = {name: CameraConfig(**spec.world.real_sensors[name].config) for name in cameras}
            self._zones = {name: zones for name, (_, zones) in cameras.items()}
            self._states = list(
                dict.fromkeys(state for source in spec.model.sources for state in source.states)
            )
        if not self._parts:
            raise InputError(f"{path} has no camera; give a sensor a `camera` section")

    def serve(self, port: int, notice: Callable[[str], None]) -> None:
        """Until the user has finished."""
        with ExitStack() as stack:
            for config in self._parts.values():
                frames = stack.enter_context(closing(open_feed(Feed(*config.feed)._replace(loop=True))))
                self._views.append(_View(config, frames))
            calls = {"setup": self._setup, "look": self._look, "zone": self._check_zone, "save": self._save}
            notice(f"Draw the zones on this page: {stack.enter_context(serving('zones.html', calls, port))}")
            while not self._finished.wait(0.2):
                pass
            time.sleep(0.3)  # for the last answer to reach the page

    @property
    def _uses_markers(self) -> bool:
        return all(config.uses_markers for config in self._parts.values())

    def _setup(self, _: Any) -> dict[str, Any]:
        asks = "Marker ids to follow" if self._uses_markers else "Classes to follow, once for each source"
        cameras = [
            {"name": name, "zones": list(zones.items()), "states": self._states}
            for name, zones in self._zones.items()
        ]
        return {
            "file": str(self._path),
            "cameras": cameras,
            "colours": ZONE_COLOURS,
            "asks": asks * bool(self._sections),
        }

    def _look(self, number: int) -> dict[str, str]:
        answer = self._views[number].look()
        seen = Counter[Any]()
        for view in self._views:
            seen |= view.seen
        return answer | {
            "sources": ", ".join(map(str, sorted(seen if self._uses_markers else seen.elements())))
        }

    def _check_zone(self, zone: dict[str, Any]) -> None:
        try:
            read_name(zone["name"])
            read_polygon(zone["corners"], Context(self._path.parent))
        except Invalid as problem:
            raise InputError(str(problem)) from None

    def _save(self, content: dict[str, Any]) -> dict[str, str]:
        drawn = {name: dict(zones) for name, zones in zip(self._parts, content["zones"], strict=True)}
        with self._saving:
            is_ours = self._sections and (not self._path.exists() or read_text(self._path) == self._written)
            if is_ours:
                notes = []
                self._written = new_scenario(self._path, self._sections, drawn, content["sources"])
                write_whole(self._path, self._written)
            else:
                notes = save_zones(self._path, drawn)
            self._zones = drawn
            self.is_saved = True
        if content["finish"]:
            self._finished.set()
        return {"text": " ".join([f"Saved {self._path}.", *notes])}
