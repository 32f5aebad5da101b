"""A neural detector: a model, the layout that it turns out to have, and the names of its classes."""

import difflib
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.sensors.camera.config import ModelChoice
from aoi_nodes.sensors.camera.detectors.detection import Detection, Detector
from aoi_nodes.sensors.camera.detectors.neural import detr, yolo
from aoi_nodes.sensors.camera.detectors.neural.classes import coco_classes, stated_classes
from aoi_nodes.sensors.camera.detectors.neural.files import CONFIG, PREPROCESSOR, find_graph, read_beside
from aoi_nodes.sensors.camera.detectors.neural.layout import Facts, Layout
from aoi_nodes.sensors.camera.detectors.neural.model_input import COLOUR_SCALES, Size
from aoi_nodes.sensors.camera.detectors.neural.runtime import Tensors, brief, has_nan, shared_graph
from aoi_nodes.sensors.camera.frames import Pixels

_TYPES = {
    "float": np.float32,
    "float16": np.float16,
    "int64": np.int64,
    "int32": np.int32,
    "bool": np.bool_,
}
_MASK = "pixel_mask"
_SIZES = "orig_target_sizes"
_USUAL_SIDE = 640
_STEP = 32
_KNOWN = "give a detector that Ultralytics, Transformers, RT-DETR, D-FINE, RF-DETR or YOLOX has exported"


def _type(tensor: Any) -> Any:
    """Give NumPy's type for one of a graph's inputs, or None if we know none."""
    name = tensor.type.removeprefix("tensor(").removesuffix(")")
    return _TYPES.get(name)


def _described(tensors: Iterable[Any], known: Tensors) -> str:
    """List a graph's inputs or outputs with their shapes: as `known` from a trial, or else as declared."""
    words = []
    for tensor in tensors:
        shape = tensor.shape
        if tensor.name in known:
            shape = list(known[tensor.name].shape)
        words.append(f"{tensor.name} {shape}")
    return ", ".join(words)


def _holds_numbers(output: Any) -> bool:
    return isinstance(output, np.ndarray) and output.dtype.kind in "fiu"


class NeuralDetector(Detector):
    """Finds objects with an ONNX model. All that can be wrong with the model shows when this is made."""

    def __init__(self, choice: ModelChoice) -> None:
        self.graph = shared_graph(find_graph(choice), choice.gpu)
        self._image = self._image_input()
        facts = self._facts(choice)
        self.layout = self._choose_layout(facts, choice)
        self.score = self.layout.score if choice.score is None else choice.score
        self.classes = list(facts.classes) or coco_classes(self.layout.class_count or 80)
        self._check_classes()
        self._guesses = self._list_guesses(facts)

    @property
    def warnings(self) -> list[str]:
        guesses = [*self._guesses.values(), self.layout.caveat]
        name = self.graph.path.name
        ours = [f"the model {name} {guess}" for guess in guesses if guess]
        return self.graph.warnings + ours

    @property
    def model(self) -> dict[str, Any]:
        return {
            "layout": self.layout.name,
            "colours": self.layout.framing.colours.name,
            "provider": self.graph.provider,
            "guessed": list(self._guesses),
        }

    def __call__(self, pixels: Pixels) -> list[Detection]:
        framed = self.layout.framing.frame(pixels)
        try:
            outputs, self.waited = self.graph.run(self._inputs(framed.tensor))
        except Exception as error:  # ONNX Runtime's errors share no other base.
            remedy = "export it for any size of picture, or for one fixed size"
            problem = f"{self.graph.path} failed on a picture ({brief(error)})"
            raise RunError(f"{problem}; {remedy}") from None
        if has_nan(outputs):
            raise RunError(f"{self.graph.path} gives values that are no numbers; export or download it again")
        found = self.layout.read(outputs, framed, self.score)
        boxes = found.boxes.tolist()
        scores = found.scores.tolist()
        numbers = found.classes.tolist()
        detections = []
        for box, score, number in zip(boxes, scores, numbers, strict=True):
            has_a_name = 0 <= number < len(self.classes)
            who = self.classes[number] if has_a_name else number
            detections.append(Detection.boxed(who, box, score))
        return sorted(detections, key=lambda detection: -(detection.score or 0))

    def check_label(self, source: str, label: str) -> None:
        """Raise `InputError` if the label of the source with this name is no class of the model."""
        names = [name.casefold() for name in self.classes if name != "N/A"]
        known = list(dict.fromkeys(names))
        if label.casefold() in known:
            return
        close = difflib.get_close_matches(label.casefold(), known, n=1)
        choices = ", ".join(known[:100])
        remedy = f"did you mean '{close[0]}'?" if close else f"choose from {choices}"
        problem = f"the label '{label}' of the source '{source}' is no class of {self.graph.path}"
        raise InputError(f"{problem}; {remedy}")

    def _unknown(self, outputs: Tensors | None = None) -> InputError:
        """Give the error for a model whose layout we do not know."""
        takes = _described(self.graph.inputs, outputs or {})
        gives = _described(self.graph.outputs, outputs or {})
        problem = f"{self.graph.path} has an unknown layout: it takes {takes} and gives {gives}"
        return InputError(f"{problem}; {_KNOWN}, and `classes` if it does not name its own")

    def _image_input(self) -> Any:
        """Give the graph's input for the picture, which must take floats of (1, 3, height, width)."""
        images = [tensor for tensor in self.graph.inputs if tensor.name not in (_MASK, _SIZES)]
        if len(images) != 1:
            raise self._unknown()
        image = images[0]
        if len(image.shape) != 4 or _type(image) not in (np.float32, np.float16):
            raise self._unknown()
        for side, wanted in zip(image.shape, (1, 3), strict=False):
            if isinstance(side, int) and side != wanted:
                raise self._unknown()
        return image

    def _inputs(self, image: Any) -> Tensors:
        height, width = image.shape[2:]
        inputs = {self._image.name: image.astype(_type(self._image), copy=False)}
        for tensor in self.graph.inputs:
            if tensor.name == _SIZES:
                inputs[_SIZES] = np.array([[width, height]], _type(tensor))
            elif tensor.name == _MASK:
                sides = zip(tensor.shape, (1, height, width), strict=False)
                shape = [fixed if isinstance(fixed, int) else ours for fixed, ours in sides]
                inputs[_MASK] = np.ones(shape, _type(tensor))
        return inputs

    def _facts(self, choice: ModelChoice) -> Facts:
        graph = self.graph
        height, width = self._image.shape[2:]
        config = read_beside(graph.path, CONFIG)
        preprocessor = read_beside(graph.path, PREPROCESSOR)
        is_fixed = isinstance(height, int) and isinstance(width, int)
        if is_fixed and choice.size and choice.size != max(height, width):
            raise InputError(f"{graph.path} takes only {width} x {height} pixels; remove `size`")
        if not is_fixed:
            width, height = self._free_size(choice)
        trial = self._try_grey(width, height, choice)
        classes = choice.classes or stated_classes(graph.metadata, config)
        return Facts(
            trial, width, height, is_fixed, choice.size, classes, graph.metadata, config, preprocessor
        )

    def _free_size(self, choice: ModelChoice) -> Size:
        """Give the input's size for a graph that takes any: the user's, the metadata's or the usual one."""
        if choice.size:
            side = math.ceil(choice.size / _STEP) * _STEP
            return Size(side, side)
        stated = re.findall(r"\d+", self.graph.metadata.get("imgsz", ""))
        if stated:
            return Size(width=int(stated[-1]), height=int(stated[0]))
        return Size(_USUAL_SIDE, _USUAL_SIDE)

    def _try_grey(self, width: int, height: int, choice: ModelChoice) -> Tensors:
        """Give the model's outputs for a grey picture, and refuse it unless they are numbers."""
        graph = self.graph
        try:
            grey = np.full((1, 3, height, width), 0.5, np.float32)
            trial, _ = graph.run(self._inputs(grey))
        except Exception as error:
            remedy = "remove `size`" if choice.size else "export it again"
            problem = f"{graph.path} fails on a picture of {width} x {height}"
            raise InputError(f"{problem} ({brief(error)}); {remedy}") from None
        if not all(map(_holds_numbers, trial.values())):
            raise self._unknown()
        if has_nan(trial):
            raise InputError(f"{graph.path} is damaged: it gives no numbers; export or download it again")
        return trial

    def _fitting_layouts(self, facts: Facts) -> list[Layout]:
        try:
            layouts = detr.layouts(facts) or yolo.layouts(facts)
            for layout in layouts:
                if layout.is_plausible:
                    layout.framing.frame(np.zeros((48, 64, 3), np.uint8))
        except (ValueError, TypeError, KeyError, IndexError) as error:
            problem = f"the description of {self.graph.path} makes no sense ({error})"
            raise InputError(f"{problem}; export or download the model again") from None
        if not layouts:
            raise self._unknown(facts.trial)
        return layouts

    def _choose_layout(self, facts: Facts, choice: ModelChoice) -> Layout:
        """Choose the likeliest layout. The user's `layout` and `colours` overrule what the model suggests."""
        fitting = self._fitting_layouts(facts)
        if choice.layout:
            suited = [layout._replace(is_guess=False) for layout in fitting if layout.name == choice.layout]
        else:
            suited = [layout for layout in fitting if layout.is_plausible]
        if not suited:
            names = " or ".join(dict.fromkeys(layout.name for layout in fitting))
            problem = f"not that of {choice.layout}" if choice.layout else "not the values that go with it"
            remedy = "check `classes`, and set `layout` only to one that you are sure of"
            shape = f"{self.graph.path} has the shape of {names}"
            raise InputError(f"{shape}, but {problem}; {remedy}")
        layout = suited[0]
        if choice.colours:
            framing = replace(layout.framing, colours=COLOUR_SCALES[choice.colours])
            layout = layout._replace(framing=framing, guesses_colours=False)
        return layout

    def _list_guesses(self, facts: Facts) -> dict[str, str]:
        """Gives a warning for each key of `detector` whose value we have had to guess."""
        guesses = {}
        if not facts.classes:
            guesses["classes"] = "does not name its classes, so they are taken to be COCO's; give `classes`"
        if self.layout.is_guess:
            guesses["layout"] = (
                f"does not state its layout, which is taken to be {self.layout.name}; set `layout`"
            )
        if self.layout.guesses_colours:
            taken = self.layout.framing.colours.name
            remedy = f"set `colours` to the one that it was trained with: {', '.join(COLOUR_SCALES)}"
            guesses["colours"] = f"does not state its colour scale, which is taken to be {taken}; {remedy}"
        return guesses

    def _check_classes(self) -> None:
        count = self.layout.class_count
        named = len(self.classes)
        if count is not None and count != named:
            problem = f"{self.graph.path} has {count} classes, but names for {named}"
            raise InputError(f"{problem}; give them as `classes`, or put its own config.json beside it")
