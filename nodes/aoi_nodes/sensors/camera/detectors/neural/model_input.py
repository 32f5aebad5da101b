"""Makes a picture into a model's input, the way that its training did."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from aoi_nodes.sensors.camera.frames import Pixels

IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_STD = (0.229, 0.224, 0.225)
_PADDING = 114


class ColourScale(NamedTuple):
    """A level v of channel c becomes (v × `scale` − `mean`[c]) / `std`[c]."""

    scale: float
    mean: Sequence[float] = (0.0, 0.0, 0.0)
    std: Sequence[float] = (1.0, 1.0, 1.0)
    is_bgr: bool = False

    @property
    def name(self) -> str:
        """Gives the value of `colours` that means this, or `custom`."""
        for name, known in COLOUR_SCALES.items():
            if self.is_bgr == known.is_bgr and np.allclose(self.levels(), known.levels()):
                return name
        return "custom"

    def levels(self) -> NDArray[np.float32]:
        """Gives a table of (3, 256), with what the model takes for each level of each channel."""
        scaled = np.arange(256) * self.scale
        tables = [(scaled - self.mean[c]) / self.std[c] for c in range(3)]
        return np.array(tables, np.float32)


COLOUR_SCALES = {
    "rgb-1": ColourScale(1 / 255),
    "rgb-255": ColourScale(1.0),
    "bgr-255": ColourScale(1.0, is_bgr=True),
    "imagenet": ColourScale(1 / 255, IMAGENET_MEAN, IMAGENET_STD),
}


class Framed(NamedTuple):
    """A model's input, and where the picture lies in it."""

    tensor: NDArray[np.float32]  # (1, 3, height, width)
    corner: tuple[int, int]  # x and y
    extent: tuple[int, int]  # width and height

    def fractions(self, boxes: NDArray[Any]) -> NDArray[Any]:
        """(n, 4) boxes in pixels of the input, as fractions of the picture."""
        return np.asarray((boxes - np.tile(self.corner, 2)) / np.tile(self.extent, 2))


@dataclass(frozen=True)
class Framing:
    """The size and the colours of a model's input."""

    width: int
    height: int
    fit: str = "stretch"
    """`stretch` to the size; `pad` to it with grey; or `keep` the shape, with `height` as the shorter side
    and `width` as the most for the longer one.
    """
    stride: int = 0  # with `pad`: pad only up to a multiple of this
    resample: int | None = (
        None  # Pillow's filter, which smooths as it shrinks; None for OpenCV's bilinear one
    )
    is_centred: bool = True  # with `pad`; or else the picture lies in the top left corner
    colours: ColourScale = COLOUR_SCALES["rgb-1"]

    def frame(self, pixels: Pixels) -> Framed:
        """The picture as the model wants it."""
        extent = width, height = self._extent(*pixels.shape[1::-1])
        resized = self._resized(pixels, extent)
        left = 0
        top = 0
        if self.fit == "pad":
            across = self.width - width
            down = self.height - height
            across, down = (across % self.stride, down % self.stride) if self.stride else (across, down)
            if self.is_centred:
                left = across // 2
                top = down // 2
            grey = (_PADDING,) * 3
            resized = cv2.copyMakeBorder(
                resized, top, down - top, left, across - left, cv2.BORDER_CONSTANT, value=grey
            )
        tensor = np.empty((1, 3, *resized.shape[:2]), np.float32)
        channels = cv2.split(resized)
        if self.colours.is_bgr:
            channels = channels[::-1]
        for channel, levels, plane in zip(channels, self.colours.levels(), tensor[0], strict=True):
            cv2.LUT(channel, levels, plane)
        return Framed(tensor, (left, top), extent)

    def _extent(self, width: int, height: int) -> tuple[int, int]:
        if self.fit == "pad":
            ratio = min(self.width / width, self.height / height)
            return max(round(width * ratio), 1), max(round(height * ratio), 1)
        if self.fit == "keep":
            shorter, longer = sorted((width, height))
            side = min(self.height, self.width * shorter / longer)
            sides = max(round(side), 1), int(side * longer / shorter + 1e-9)
            return sides if width <= height else sides[::-1]
        return self.width, self.height

    def _resized(self, pixels: Pixels, extent: tuple[int, int]) -> NDArray[Any]:
        if self.resample is None:
            return cv2.resize(pixels, extent, interpolation=cv2.INTER_LINEAR)
        return np.asarray(Image.fromarray(pixels).resize(extent, self.resample))
