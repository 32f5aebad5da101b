"""Serves the page on which zones are drawn."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.detectors.detection import Detector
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
    """One camera's pictures for the page. A user's detector is not run here."""

    def __init__(self, config: CameraConfig, frames: Frames) -> None:
        detector: Detector = MarkerDetector(config.family)
        if not config.detector:
            detector = make_detector(config, allow_code=False)
        self._recognizer = Recognizer(config, detector)
        self._frames = frames
        self._tally = Tally(config, frames.health)
        self._opened = time.monotonic()
        self._lock = threading.Lock()
        self.seen: Counter[Any] = Counter()
        """The most of each marker or class that one picture has held."""

    def look(self) -> dict[str, str]:
        """Give the newest picture with its detections as SVG, and any problem with the feed."""
        frame = self._frames.newest(time.monotonic() - self._opened)
        problem = self._tally.explain(self._tally.objection(frame))
        if not frame:
            return {"problem": problem if self._frames.health.problem else "Waiting for its first picture."}
        try:
            with self._lock:
                recognition = self._recognizer.recognize(frame)
        except Damaged:
            return {"problem": DAMAGED}
        self.seen |= Counter(match.detection.who for match in recognition.matches)
        height, width = recognition.pixels.shape[:2]
        detections = detections_of(recognition, self._recognizer.config)
        found = detections | {"width": width, "height": height}
        jpeg = as_jpeg(recognition.pixels, _PICTURE_SIDE)
        return {"problem": problem, "picture": as_svg(jpeg, found, {}, _DRAWN_WIDTH)}


class ZoneDrawing:
    """The state of the page. A new scenario's cameras come by name, with `sections` and node `configs`.

    Both are empty for a scenario that exists.
    """

    def __init__(
        self, path: Path, sections: dict[str, dict[str, Any]], configs: dict[str, CameraConfig]
    ) -> None:
        self._path = path
        self._sections = sections
        self._configs = dict(configs)
        self._zones: dict[str, Zones] = {name: {} for name in sections}
        self._states: list[str] = []
        self._views: list[_View] = []
        self._written: str | None = None
        self._saving = threading.Lock()
        self._finished = threading.Event()
        self.is_saved = False
        if not sections:
            self._read_scenario()
        if not self._configs:
            raise InputError(f"{path} has no camera; give a sensor a `camera` section")

    def _read_scenario(self) -> None:
        spec, entries = read_cameras(read_text(self._path), self._path)
        for name, entry in entries.items():
            self._configs[name] = CameraConfig(**spec.world.real_sensors[name].config)
            self._zones[name] = entry.zones
        states: list[str] = []
        for source in spec.model.sources:
            states.extend(source.states)
        self._states = list(dict.fromkeys(states))

    def serve(self, port: int, notice: Callable[[str], None]) -> None:
        """Serve the page until the user has finished."""
        with ExitStack() as stack:
            for config in self._configs.values():
                feed = Feed(*config.feed)._replace(loop=True)
                frames = stack.enter_context(closing(open_feed(feed)))
                self._views.append(_View(config, frames))
            calls = {"setup": self._setup, "look": self._look, "zone": self._check_zone, "save": self._save}
            link = stack.enter_context(serving("zones.html", calls, port))
            notice(f"Draw the zones on this page: {link}")
            while not self._finished.wait(0.2):
                pass
            time.sleep(0.3)  # for the last answer to reach the page

    @property
    def _uses_markers(self) -> bool:
        return all(config.uses_markers for config in self._configs.values())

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
            "asks": asks if self._sections else "",
        }

    def _look(self, number: int) -> dict[str, str]:
        answer = self._views[number].look()
        seen = Counter[Any]()
        for view in self._views:
            seen |= view.seen
        sources = sorted(seen if self._uses_markers else seen.elements())
        return answer | {"sources": ", ".join(map(str, sources))}

    def _check_zone(self, zone: dict[str, Any]) -> None:
        try:
            read_name(zone["name"])
            read_polygon(zone["corners"], Context(self._path.parent))
        except Invalid as problem:
            raise InputError(str(problem)) from None

    def _is_file_ours(self) -> bool:
        """Say whether the scenario is a new one, which nobody else has written or changed."""
        if not self._sections:
            return False
        return not self._path.exists() or read_text(self._path) == self._written

    def _save(self, content: dict[str, Any]) -> dict[str, str]:
        zones_by_camera = map(dict, content["zones"])
        drawn: dict[str, Zones] = dict(zip(self._configs, zones_by_camera, strict=True))
        with self._saving:
            if self._is_file_ours():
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
