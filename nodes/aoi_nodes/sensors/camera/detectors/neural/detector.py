"""A neural detector: a model, the layout that it turns out to have, and the names of its classes."""

import difflib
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
from aoi_nodes.sensors.camera.detectors.neural.model_input import COLOUR_SCALES
from aoi_nodes.sensors.camera.detectors.neural.runtime import Tensors, brief, has_nan, shared_graph
from aoi_nodes.sensors.camera.frames import Pixels

_TYPES = {"float": np.float32, "float16": np.float16, "int64": np.int64, "int32": np.int32, "bool": np.bool_}
_MASK = "pixel_mask"
_SIZES = "orig_target_sizes"
_USUAL_SIDE = 640
_STEP = 32
_KNOWN = "give a detector that Ultralytics, Transformers, RT-DETR, D-FINE, RF-DETR or YOLOX has exported"


def _type(tensor: Any) -> Any:
    return _TYPES.get(tensor.type.removeprefix("tensor(").removesuffix(")"))


class NeuralDetector(Detector):
    """All that can be wrong with a model shows when this is made."""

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
        return [*self.graph.warnings, *(f"the model {name} {guess}" for guess in guesses if guess)]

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
            raise RunError(f"{self.graph.path} failed on a picture ({brief(error)}); {remedy}") from None
        if has_nan(outputs):
            raise RunError(f"{self.graph.path} gives values that are no numbers; export or download it again")
        columns = (column.tolist() for column in self.layout.read(outputs, framed, self.score))
        found = [
            Detection.boxed(self.classes[number] if 0 <= number < len(self.classes) else number, box, score)
            for box, score, number in zip(*columns, strict=True)
        ]
        return sorted(found, key=lambda detection: -(detection.score or 0))

    def check_labels(self, labels: Iterable[tuple[str, str]]) -> None:
        """Each is a source's name and its label."""
        known = list(dict.fromkeys(name.casefold() for name in self.classes if name != "N/A"))
        for source, label in labels:
            if label.casefold() not in known:
                close = difflib.get_close_matches(label.casefold(), known, n=1)
                remedy = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known[:100])}"
                problem = f"the label '{label}' of the source '{source}' is no class of {self.graph.path}"
                raise InputError(f"{problem}; {remedy}")

    def _unknown(self, outputs: Tensors | None = None) -> InputError:
        shapes = {name: list(output.shape) for name, output in (outputs or {}).items()}
        takes, gives = (
            ", ".join(f"{tensor.name} {shapes.get(tensor.name, tensor.shape)}" for tensor in tensors)
            for tensors in (self.graph.inputs, self.graph.outputs)
        )
        problem = f"{self.graph.path} has an unknown layout: it takes {takes} and gives {gives}"
        return InputError(f"{problem}; {_KNOWN}, and `classes` if it does not name its own")

    def _image_input(self) -> Any:
        images = [tensor for tensor in self.graph.inputs if tensor.name not in (_MASK, _SIZES)]
        if len(images) != 1 or len(images[0].shape) != 4 or _type(images[0]) not in (np.float32, np.float16):
            raise self._unknown()
        for side, wanted in zip(images[0].shape, (1, 3), strict=False):
            if isinstance(side, int) and side != wanted:
                raise self._unknown()
        return images[0]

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
        (height, width) = self._image.shape[2:]
        config = read_beside(graph.path, CONFIG)
        preprocessor = read_beside(graph.path, PREPROCESSOR)
        is_fixed = isinstance(height, int) and isinstance(width, int)
        if is_fixed and choice.size and choice.size != max(height, width):
            raise InputError(f"{graph.path} takes only {width} x {height} pixels; remove `size`")
        if not is_fixed:
            stated = [int(side) for side in re.findall(r"\d+", graph.metadata.get("imgsz", ""))]
            sides = [-(-choice.size // _STEP) * _STEP] if choice.size else stated or [_USUAL_SIDE]
            height = sides[0]
            width = sides[-1]
        try:
            trial, _ = graph.run(self._inputs(np.full((1, 3, height, width), 0.5, np.float32)))
        except Exception as error:
            remedy = "remove `size`" if choice.size else "export it again"
            problem = f"{graph.path} fails on a picture of {width} x {height} ({brief(error)})"
            raise InputError(f"{problem}; {remedy}") from None
        if not all(
            isinstance(output, np.ndarray) and output.dtype.kind in "fiu" for output in trial.values()
        ):
            raise self._unknown()
        if has_nan(trial):
            raise InputError(f"{graph.path} is damaged: it gives no numbers; export or download it again")
        classes = choice.classes or stated_classes(graph.metadata, config)
        return Facts(
            trial, width, height, is_fixed, choice.size, classes, graph.metadata, config, preprocessor
        )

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
        """The user's `layout` and `colours` overrule what the model suggests."""
        fitting = self._fitting_layouts(facts)
        if choice.layout:
            suited = [layout._replace(is_guess=False) for layout in fitting if layout.name == choice.layout]
        else:
            suited = [layout for layout in fitting if layout.is_plausible]
        if not suited:
            names = " or ".join(dict.fromkeys(layout.name for layout in fitting))
            problem = f"not that of {choice.layout}" if choice.layout else "not the values that go with it"
            remedy = "check `classes`, and set `layout` only to one that you are sure of"
            raise InputError(f"{self.graph.path} has the shape of {names}, but {problem}; {remedy}")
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
        if count is not None and count != len(self.classes):
            problem = f"{self.graph.path} has {count} classes, but names for {len(self.classes)}"
            raise InputError(f"{problem}; give them as `classes`, or put its own config.json beside it")
