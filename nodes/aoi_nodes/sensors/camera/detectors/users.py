"""A user's own detector."""

import inspect
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.sensors.camera.detectors.detection import Detection, Detector
from aoi_nodes.sensors.camera.frames import Pixels
from aoi_nodes.usercode import Code, users_traceback

_FORMS = "give (id or name, x, y) or (box, class, score), in fractions of the frame"


def _who(value: Any) -> int | str | None:
    return value if value is None else str(value) if isinstance(value, str) else int(value)


def _places(values: Any) -> list[float]:
    """Pixels would be far outside."""
    places = [float(value) for value in values]
    if not all(-0.5 <= place <= 1.5 for place in places):
        raise ValueError
    return places


def _read(item: Any) -> Detection:
    """Raises TypeError, ValueError or KeyError if it has none of the forms."""
    if isinstance(item, Mapping):
        item = item["box"], item["label" if "label" in item else "class"], item.get("score", 1.0)
    first, second, third = item
    boxes = [value for value in (first, second, third) if np.ndim(value) == 1 and len(value) == 4]
    if not boxes:
        x, y = _places([second, third])
        return Detection(_who(first), x, y)
    who, score = (value for value in (first, second, third) if value is not boxes[0])
    left, top, right, bottom = box = _places(boxes[0])
    if left > right or top > bottom or not math.isfinite(score):
        raise ValueError
    return Detection.boxed(_who(who), box, float(score))


class UsersDetector(Detector):
    """A function gets the options with each frame. A class gets them once, and its object the frames."""

    def __init__(self, code: Code, options: Mapping[str, Any], allow_code: bool) -> None:
        self._name = code.name
        loaded = code.load(allow_code)
        is_class = inspect.isclass(loaded) and any("__call__" in vars(base) for base in loaded.__mro__)
        try:
            inspect.signature(loaded).bind(*([] if is_class else ["frame"]), **options)
        except TypeError as error:
            remedy = "make the camera's `options` and its arguments agree"
            raise InputError(f"{code.name} cannot be called: {error}; {remedy}") from None
        except ValueError:  # Compiled code may have no signature.
            pass
        try:
            self._find = loaded(**options) if is_class else partial(loaded, **options)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot start {code.name}:\n{users_traceback(error)}") from error

    def __call__(self, pixels: Pixels) -> list[Detection]:
        try:
            found = list(self._find(pixels))
        except (Exception, SystemExit) as error:
            raise RunError(f"{self._name} failed:\n{users_traceback(error)}") from error
        try:
            return [_read(item) for item in found]
        except (TypeError, ValueError, KeyError, OverflowError):
            raise RunError(f"{self._name} gave {str(found)[:200]}; {_FORMS}") from None
