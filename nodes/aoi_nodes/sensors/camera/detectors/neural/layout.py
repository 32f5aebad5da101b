"""What the families of models have in common."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_nodes.sensors.camera.detectors.neural.model_input import Framed, Framing
from aoi_nodes.sensors.camera.detectors.neural.runtime import Tensors


class Found(NamedTuple):
    """The n objects that a model has found in a picture."""

    boxes: NDArray[Any]  # (n, 4) left, top, right and bottom, in fractions of the picture
    scores: NDArray[Any]  # (n,)
    classes: NDArray[Any]  # (n,)


class Facts(NamedTuple):
    """What is known of a model, from which a family tells which of its layouts the model could have."""

    trial: Tensors  # its outputs for a grey picture
    width: int  # of its input, as fixed by the graph or else as chosen
    height: int
    is_fixed: bool
    size: int | None  # the longer side that the user has asked for
    classes: Sequence[str]  # empty if unknown
    metadata: dict[str, str]
    config: dict[str, Any]
    preprocessor: dict[str, Any]


class Layout(NamedTuple):
    """How to feed a model, and how to read its outputs."""

    name: str  # one of LAYOUTS
    framing: Framing
    read: Callable[[Tensors, Framed, float], Found]
    """Gives the objects that reach a score."""
    class_count: int | None  # None if its outputs do not tell
    score: float = 0.5  # the default
    is_plausible: bool = True  # the model's values and metadata suit it, and not only its shapes
    is_guess: bool = False  # even so, it could be another
    guesses_colours: bool = True
    caveat: str = ""  # anything else that we could not know, with its remedy


def corners(boxes: NDArray[Any]) -> NDArray[Any]:
    """Turn (n, 4) centres and sizes into left, top, right and bottom."""
    centres = boxes[:, :2]
    halves = boxes[:, 2:4] / 2
    return np.concatenate([centres - halves, centres + halves], axis=1)
