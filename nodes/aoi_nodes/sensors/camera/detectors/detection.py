"""What every detector gives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from aoi_nodes.sensors.camera.frames import Pixels


class Detection(NamedTuple):
    """One thing in a picture. Places are in fractions of the frame, from its top left corner."""

    who: int | str | None  # a marker's id, a source's name or a class; None for anybody
    x: float
    y: float
    corners: list[list[float]] | None = None  # of a marker
    box: list[float] | None = None  # left, top, right, bottom
    score: float | None = None

    @classmethod
    def boxed(cls, who: int | str | None, box: Sequence[float], score: float) -> "Detection":
        """Make the detection of a box. What reaches beyond the frame is cut off."""
        sides = [min(max(side, 0.0), 1.0) for side in box]
        left, top, right, bottom = sides
        x = (left + right) / 2
        y = (top + bottom) / 2
        return cls(who, x, y, box=sides, score=score)


class Detector:
    """Finds things in pictures, one picture at a time."""

    waited = 0.0
    """How many seconds of its last call went by waiting for a model that other cameras share."""

    @property
    def warnings(self) -> list[str]:
        """Says what it has had to guess, or to do without."""
        return []

    @property
    def model(self) -> dict[str, Any] | None:
        """Says how a neural detector runs its model, and which of its keys were guessed."""
        return None

    def __call__(self, pixels: Pixels) -> list[Detection]:
        raise NotImplementedError
