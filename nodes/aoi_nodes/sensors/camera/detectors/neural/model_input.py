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
            has_its_levels = np.allclose(self.levels(), known.levels())
            if has_its_levels and self.is_bgr == known.is_bgr:
                return name
        return "custom"

    def levels(self) -> NDArray[np.float32]:
        """Gives a table of (3, 256), with what the model takes for each level of each channel."""
        scaled = np.arange(256) * self.scale
        tables = []
        for channel in range(3):
            centred = scaled - self.mean[channel]
            tables.append(centred / self.std[channel])
        return np.array(tables, np.float32)


COLOUR_SCALES = {
    "rgb-1": ColourScale(1 / 255),
    "rgb-255": ColourScale(1.0),
    "bgr-255": ColourScale(1.0, is_bgr=True),
    "imagenet": ColourScale(1 / 255, IMAGENET_MEAN, IMAGENET_STD),
}


class Size(NamedTuple):
    """The size of a picture, in pixels."""

    width: int
    height: int


class Framed(NamedTuple):
    """A model's input, and where the picture lies in it."""

    tensor: NDArray[np.float32]  # (1, 3, height, width)
    corner: tuple[int, int]  # x and y
    extent: Size

    def fractions(self, boxes: NDArray[Any]) -> NDArray[Any]:
        """Turn (n, 4) boxes in pixels of the input into fractions of the picture."""
        origin = np.tile(self.corner, 2)
        scale = np.tile(self.extent, 2)
        return np.asarray((boxes - origin) / scale)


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
    resample: int | None = None
    """Pillow's filter, which smooths as it shrinks; or None for OpenCV's bilinear one."""
    is_centred: bool = True  # with `pad`; or else the picture lies in the top left corner
    colours: ColourScale = COLOUR_SCALES["rgb-1"]

    def frame(self, pixels: Pixels) -> Framed:
        """Give a picture as the model wants it."""
        height, width = pixels.shape[:2]
        extent = self._extent(width, height)
        resized = self._resized(pixels, extent)
        if self.fit != "pad":
            return Framed(self._tensor(resized), (0, 0), extent)
        across = self.width - extent.width
        down = self.height - extent.height
        if self.stride:
            across %= self.stride
            down %= self.stride
        left = across // 2 if self.is_centred else 0
        top = down // 2 if self.is_centred else 0
        right = across - left
        bottom = down - top
        grey = (_PADDING,) * 3
        padded = cv2.copyMakeBorder(resized, top, bottom, left, right, cv2.BORDER_CONSTANT, value=grey)
        return Framed(self._tensor(padded), (left, top), extent)

    def _extent(self, width: int, height: int) -> Size:
        """Give the size to which a picture of this size is scaled, before any padding."""
        if self.fit == "pad":
            ratio = min(self.width / width, self.height / height)
            new_width = max(round(width * ratio), 1)
            new_height = max(round(height * ratio), 1)
            return Size(new_width, new_height)
        if self.fit == "keep":
            shorter, longer = sorted((width, height))
            side = min(self.height, self.width * shorter / longer)
            new_shorter = max(round(side), 1)
            new_longer = int(side * longer / shorter + 1e-9)
            if width <= height:
                return Size(new_shorter, new_longer)
            return Size(new_longer, new_shorter)
        return Size(self.width, self.height)

    def _resized(self, pixels: Pixels, extent: Size) -> NDArray[Any]:
        if self.resample is None:
            return cv2.resize(pixels, extent, interpolation=cv2.INTER_LINEAR)
        image = Image.fromarray(pixels)
        return np.asarray(image.resize(extent, self.resample))

    def _tensor(self, pixels: NDArray[Any]) -> NDArray[np.float32]:
        """Turn (height, width, 3) pixels into (1, 3, height, width) on the model's colour scale."""
        height, width = pixels.shape[:2]
        tensor = np.empty((1, 3, height, width), np.float32)
        channels = cv2.split(pixels)
        if self.colours.is_bgr:
            channels = channels[::-1]
        tables = self.colours.levels()
        for channel, table, plane in zip(channels, tables, tensor[0], strict=True):
            cv2.LUT(channel, table, plane)
        return tensor
