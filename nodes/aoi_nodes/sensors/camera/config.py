"""What a camera node is told."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_ARUCO_SIDES = (4, 5, 6, 7)
_ARUCO_COUNTS = (50, 100, 250, 1000)
FAMILIES = (
    *(f"{n}X{n}_{count}" for n in _ARUCO_SIDES for count in _ARUCO_COUNTS),
    "ARUCO_ORIGINAL",
    *(f"APRILTAG_{kind}" for kind in ("16h5", "25h9", "36h10", "36h11")),
)
ANCHORS = ("centre", "bottom")
LAYOUTS = (
    *("yolo", "yolov5", "yolox", "yolo-end-to-end", "ultralytics-rt-detr", "ultralytics-rt-detr-end-to-end"),
    *("detr", "rt-detr", "rf-detr", "rt-detr-end-to-end"),
)
COLOURS = ("rgb-1", "rgb-255", "bgr-255", "imagenet")
DEFAULT_MODEL = "onnx-community/rtdetr_r18vd"


class ModelChoice(NamedTuple):
    """A neural detector. If the node's host has nothing at `path`, it fetches `name` from Hugging Face."""

    path: str
    name: str = ""
    score: float | None = None  # the least that counts; by default what suits the model
    size: int | None = None  # the longer side of its input, if it takes any
    classes: Sequence[str] = ()  # their names, if the model lacks them
    gpu: bool = True
    layout: str | None = None  # one of LAYOUTS; by default it is recognised
    colours: str | None = None  # one of COLOURS; by default what the model says, or is usual for its layout


class CameraConfig(NamedTuple):
    """A camera's node config. Lists are by source, and polygons in fractions of the frame from top left."""

    feed: list[Any]  # a Feed
    family: str
    detector: list[Any] | None  # a Code
    latency: float  # seconds
    zones: dict[str, list[list[float]]]
    names: list[str]
    marker_ids: list[list[int]]
    states: list[dict[str, int]]  # the number of each zone's state; under "" the state if there are no zones
    labels: Sequence[str | None] = ()
    groups: Sequence[str] = ()  # the name of the entry that made each source
    model: list[Any] | None = None  # a ModelChoice
    options: Mapping[str, Any] | None = None  # for the user's detector
    anchor: str = "centre"  # the point of a box that must lie in a zone
    counts: bool = False  # the scheduler is not told who was seen, so look-alikes may stand in for each other

    @property
    def uses_markers(self) -> bool:
        return not self.detector and not self.model

    @property
    def in_sight(self) -> list[int]:
        """The sources that this camera is meant to see."""
        return [k for k, states in enumerate(self.states) if states]

    def wanted_marker_ids(self) -> set[int]:
        """Give the marker ids of the sources that this camera is meant to see."""
        wanted = set[int]()
        for k in self.in_sight:
            wanted.update(self.marker_ids[k])
        return wanted

    def look_alikes(self) -> list[int]:
        """The sources that share their label with another one that could be seen in the same place."""
        by_place: dict[tuple[str, str], list[int]] = {}
        for k in self.in_sight:
            for zone in self.zones or [""]:
                label = self.labels[k]
                if label and zone in self.states[k]:
                    place = label.casefold(), zone
                    by_place.setdefault(place, []).append(k)
        alike = set[int]()
        for sources in by_place.values():
            if len(sources) > 1:
                alike.update(sources)
        return sorted(alike)
