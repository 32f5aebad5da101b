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
    if value is None:
        return None
    return str(value) if isinstance(value, str) else int(value)


def _is_a_box(value: Any) -> bool:
    return np.ndim(value) == 1 and len(value) == 4


def _places(values: Any) -> list[float]:
    """Read fractions of the frame. Raise ValueError for what lies far outside, as pixels would."""
    places = [float(value) for value in values]
    if not all(-0.5 <= place <= 1.5 for place in places):
        raise ValueError
    return places


def _read(item: Any) -> Detection:
    """Read one item that a detector gave. Raise TypeError, ValueError or KeyError if it has no known form."""
    if isinstance(item, Mapping):
        class_key = "label" if "label" in item else "class"
        item = item["box"], item[class_key], item.get("score", 1.0)
    first, second, third = item
    values = [first, second, third]
    boxes = list(filter(_is_a_box, values))
    if not boxes:
        x, y = _places([second, third])
        return Detection(_who(first), x, y)
    who, score = (value for value in values if value is not boxes[0])
    box = _places(boxes[0])
    left, top, right, bottom = box
    if left > right or top > bottom or not math.isfinite(score):
        raise ValueError
    return Detection.boxed(_who(who), box, float(score))


def _makes_callables(loaded: Any) -> bool:
    """Say whether this is a class whose objects can be called."""
    if not inspect.isclass(loaded):
        return False
    return any("__call__" in vars(base) for base in loaded.__mro__)


class UsersDetector(Detector):
    """Runs a user's function, which gets the options with each frame, or class, which gets them once."""

    def __init__(self, code: Code, options: Mapping[str, Any], allow_code: bool) -> None:
        self._name = code.name
        loaded = code.load(allow_code)
        is_class = _makes_callables(loaded)
        arguments = [] if is_class else ["frame"]
        try:
            inspect.signature(loaded).bind(*arguments, **options)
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
            shown = str(found)[:200]
            raise RunError(f"{self._name} gave {shown}; {_FORMS}") from None
