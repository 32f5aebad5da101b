"""Why a camera sees none of its sources."""

from collections import Counter

from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.detectors.survey import survey
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.frames import Pixels
from aoi_nodes.sensors.camera.recognizer import Recognition

BLANK = "its picture is blank; check the lens and the light"
_FLAT = 8
"""A picture whose levels all lie within this of each other shows nothing."""
_MOST_NAMES = 100


def _listed(names: Counter[str]) -> str:
    return ", ".join(name for name, _ in names.most_common(5))


class Blindness:
    """Gathers evidence from a camera's pictures."""

    def __init__(self, config: CameraConfig) -> None:
        self._config = config
        self._strangers: Counter[str] = Counter()  # found, but of no source
        self._outside: Counter[str] = Counter()  # sources that were found where they do not count
        self.is_blank = True
        self.wrong_setting = ""
        """The setting under which markers of its sources would be found, if `search` has come upon one."""

    def add(self, recognition: Recognition) -> None:
        """Note what one picture held. This is quick."""
        if self.is_blank:
            sample = recognition.pixels[::4, ::4, 1]
            spread = int(sample.max()) - int(sample.min())
            self.is_blank = spread < _FLAT
        for match in recognition.matches:
            if not match.candidates and len(self._strangers) < _MOST_NAMES:
                stranger = repr(match.detection.who)[:40]
                self._strangers[stranger] += 1
            elif match.candidates and match.source is None and not match.is_unclear:
                name = self._config.names[match.candidates[0]]
                self._outside[name] += 1

    def search(self, pixels: Pixels) -> None:
        """Try all other settings on a picture. This is slow."""
        config = self._config
        wanted = config.wanted_marker_ids()
        if not config.uses_markers or not wanted or self.wrong_setting:
            return
        feed = Feed(*config.feed)
        for sighting in survey(pixels, config.family, wanted):
            self.wrong_setting = sighting.remedy(config.family, feed)
            if self.wrong_setting:
                return

    def cause(self) -> str:
        """Say why no source was seen, and what to do. The text is empty if the pictures give no hint."""
        if self.wrong_setting:
            return self.wrong_setting
        if self._outside:
            remedy = "check its `sees`, and draw the zones with 'testbed zones'"
            return f"{_listed(self._outside)} was in its picture, but in no zone where it counts; {remedy}"
        if self._strangers and self._config.uses_markers:
            return f"it found only the markers {_listed(self._strangers)}; check the sources' `marker_ids`"
        if self._strangers and self._config.detector:
            remedy = "give that as the sources' `label`, or return a source's name"
            return f"its detector gave only {_listed(self._strangers)}, which is no source; {remedy}"
        return BLANK if self.is_blank else ""

    def guess(self) -> str:
        """Say what may have kept the sources from being seen, when the pictures show no cause."""
        if self._config.uses_markers:
            return "none came into view, or the markers are too small, blurred, mirrored or of another family"
        if self._strangers:
            return f"it found only {_listed(self._strangers)}, so none came, or `label` or `score` is wrong"
        return "its detector found nothing at all"
