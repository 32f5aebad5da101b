"""The layouts with one table, which has a box and its scores for each candidate: the YOLOs and Ultralytics'.

Several of them can have the same shape. Then the metadata decides, or else the values for a grey picture.
"""

import math
import re
from functools import partial
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from aoi_nodes.sensors.camera.detectors.neural.layout import Facts, Found, Layout, corners
from aoi_nodes.sensors.camera.detectors.neural.model_input import COLOUR_SCALES, Framed, Framing
from aoi_nodes.sensors.camera.detectors.neural.runtime import Tensors

_OVERLAP = 0.7
_OVERLAP_V5 = 0.45
"""Of two boxes of one class that overlap by more, the weaker is a duplicate. The values are the makers'."""
_COCO = 80
_PYRAMIDS = ((8, 16, 32), (8, 16, 32, 64), (4, 8, 16, 32), (16, 32))
"""The strides of the grids on which a YOLO has its candidates."""
_ANCHORS = 3
"""YOLOv5 has so many candidates in each cell, and later YOLOs have one."""
_LARGEST_FRACTION = 2
_LARGEST_OFFSET = 16
"""YOLOX gives offsets in cells and logarithms of sizes, which stay far below this."""


def _table(outputs: Tensors) -> NDArray[Any]:
    return np.asarray(next(iter(outputs.values()))[0], np.float32)


def _pyramid(cells: float, width: int, height: int) -> tuple[int, ...]:
    """Gives the strides of the grids that have so many cells in all, or none."""
    for strides in _PYRAMIDS:
        if cells == sum((width // stride) * (height // stride) for stride in strides):
            return strides
    return ()


def _cells(strides: tuple[int, ...], width: int, height: int) -> NDArray[Any]:
    """Gives the column, the row and the stride of each cell, row by row and from the finest grid on."""
    grids = []
    for stride in strides:
        shape = height // stride, width // stride
        rows, columns = np.indices(shape).reshape(2, -1)
        grids.append(np.column_stack([columns, rows, np.full_like(rows, stride)]))
    return np.concatenate(grids)


def _distinct(
    boxes: NDArray[Any], class_scores: NDArray[Any], least: float, overlap: float, framed: Framed
) -> Found:
    """Suppress non-maxima by class. `boxes` are centres and sizes, and `class_scores` is (n, classes)."""
    scores = class_scores.max(axis=1)
    good = np.flatnonzero(scores >= least)
    boxes = boxes[good]
    scores = scores[good]
    classes = class_scores[good].argmax(axis=1)
    sides = corners(boxes)
    top_left = sides[:, :2]
    sizes = boxes[:, 2:4]
    rectangles = np.hstack([top_left, sizes]).tolist()
    chosen = cv2.dnn.NMSBoxesBatched(rectangles, scores.tolist(), classes.tolist(), 0.0, overlap)
    kept = np.asarray(chosen, dtype=int).ravel()
    return Found(framed.fractions(sides[kept]), scores[kept], classes[kept])


def _read_raw(count: int, by_column: bool, outputs: Tensors, framed: Framed, least: float) -> Found:
    """Read candidates that have a box, and then a score for each of `count` classes."""
    table = _table(outputs)
    if by_column:
        table = table.T
    boxes = table[:, :4]
    class_scores = table[:, 4 : 4 + count]
    return _distinct(boxes, class_scores, least, _OVERLAP, framed)


def _weighted_scores(table: NDArray[Any]) -> NDArray[Any]:
    """Give objectness × class score, for rows that have a box, the objectness and the classes' scores."""
    objectness = table[:, 4:5]
    return np.asarray(table[:, 5:] * objectness)


def _read_v5(outputs: Tensors, framed: Framed, least: float) -> Found:
    """Read candidates that have a box in pixels, an objectness, and a score for each class."""
    table = _table(outputs)
    table = table[table[:, 4] >= least]
    boxes = table[:, :4]
    return _distinct(boxes, _weighted_scores(table), least, _OVERLAP_V5, framed)


def _read_yolox(cells: NDArray[Any], outputs: Tensors, framed: Framed, least: float) -> Found:
    """Read candidates whose centre is (cell + offset) × stride, and whose size is exp(logarithm) × stride."""
    table = _table(outputs)
    good = table[:, 4] >= least
    table = table[good]
    offsets = table[:, :2]
    logarithms = table[:, 2:4]
    strides = cells[good, 2:]
    centres = (cells[good, :2] + offsets) * strides
    sizes = np.exp(logarithms) * strides
    boxes = np.hstack([centres, sizes])
    return _distinct(boxes, _weighted_scores(table), least, _OVERLAP_V5, framed)


def _read_final(outputs: Tensors, framed: Framed, least: float) -> Found:
    """Read finished objects, which have corners in pixels, a score and a class."""
    table = _table(outputs)
    table = table[table[:, 4] >= least]
    boxes = framed.fractions(table[:, :4])
    scores = table[:, 4]
    classes = table[:, 5].astype(int)
    return Found(boxes, scores, classes)


def _read_rt_detr(is_final: bool, outputs: Tensors, _: Framed, least: float) -> Found:
    """Read boxes in fractions, each with a score and a class if `is_final`, or else with all scores."""
    table = _table(outputs)
    if is_final:
        scores = table[:, 4]
        classes = table[:, 5].astype(int)
    else:
        class_scores = table[:, 4:]
        scores = class_scores.max(axis=1)
        classes = class_scores.argmax(axis=1)
    good = scores >= least
    return Found(corners(table[good]), scores[good], classes[good])


def _extra_numbers(facts: Facts) -> int | None:
    """Count the numbers for a mask or a pose after a candidate's scores; None if boxes are not upright."""
    task = facts.metadata.get("task", "detect")
    outputs = list(facts.trial.values())
    if task == "segment" and len(outputs) == 2:
        return int(outputs[1].shape[1])
    if task == "pose":
        shape = re.findall(r"\d+", facts.metadata.get("kpt_shape", ""))
        return math.prod(map(int, shape)) if shape else None
    return 0 if task == "detect" and len(outputs) == 1 else None


def _architecture(metadata: dict[str, str]) -> str:
    """Gives the name of the model's head, or else of the model. The rest of `description` is a path."""
    description = metadata.get("description", "")
    name = metadata.get("head") or re.split(r" model\b| trained on |[/\\]", description)[0]
    return re.sub(r"[-_]", "", name).lower()


def _may_be_fractions(boxes: NDArray[Any]) -> bool:
    return bool(np.abs(boxes).max(initial=0) <= _LARGEST_FRACTION)


def _may_be_pixels(boxes: NDArray[Any]) -> bool:
    return not boxes.any() or not _may_be_fractions(boxes)


def _may_be_corners(boxes: NDArray[Any]) -> bool:
    """Say whether boxes could be corners. Read so, most centres and sizes give a box that is inside out."""
    boxes = boxes[boxes.any(axis=1)]
    top_left = boxes[:, :2]
    bottom_right = boxes[:, 2:]
    is_inside_out = (bottom_right < top_left).any(axis=1)
    return bool(is_inside_out.sum() <= len(boxes) / 2)


class _Table:
    """A model's output for a grey picture, and the layouts that it could have."""

    def __init__(self, facts: Facts, extra: int) -> None:
        self._facts = facts
        self._extra = extra
        self._values = _table(facts.trial)
        self._boxes = self._values[:, :4]
        self._rows, self._columns = self._values.shape
        self._count = len(facts.classes) or _COCO
        self._strides = _pyramid(self._rows, facts.width, facts.height)
        self._has_anchors = bool(_pyramid(self._rows / _ANCHORS, facts.width, facts.height))
        self._is_rt_detr = "rtdetr" in _architecture(facts.metadata)
        stride = 0 if facts.is_fixed else int(facts.metadata.get("stride", 32))
        self._padded = Framing(facts.width, facts.height, "pad", stride)
        self._stretched = Framing(facts.width, facts.height)

    def layouts(self) -> list[Layout]:
        """Gives the layouts that fit the table's shape, with the likeliest first."""
        raw = [*self._by_column(), *self._with_objectness(), *self._by_row()]
        final = self._final()
        if final and self._is_said_to_be_final():
            return [*final, *_ruled_out(raw)]
        if not self._has_class_numbers():
            return [*raw, *_ruled_out(final)]
        is_on_a_grid = self._has_anchors or bool(self._strides)
        if is_on_a_grid:
            return [*raw, *(layout._replace(is_guess=True) for layout in final)]
        if any(layout.is_plausible for layout in final):
            return [*final, *raw]
        return [*raw, *final]

    def _is_said_to_be_final(self) -> bool:
        metadata = self._facts.metadata
        arguments = metadata.get("args", "").lower()
        return metadata.get("end2end") == "True" or "'nms': true" in arguments

    def _has_class_numbers(self) -> bool:
        """Whether its sixth column could be classes. In half precision, an only class always scores 1."""
        numbers = self._values[:, 5:6]
        if self._count == 1 and numbers.size and (numbers == 1).all():
            return False
        return bool((numbers % 1 == 0).all())

    def _by_column(self) -> list[Layout]:
        if self._rows != 4 + self._count + self._extra:
            return []
        read = partial(_read_raw, self._count, True)
        is_plausible = _may_be_pixels(self._values[:4])
        return [Layout("yolo", self._padded, read, self._count, is_plausible=is_plausible)]

    def _by_row(self) -> list[Layout]:
        if self._columns != 4 + self._count:
            return []
        is_in_fractions = _may_be_fractions(self._boxes)
        read_detr = partial(_read_rt_detr, False)
        read_yolo = partial(_read_raw, self._count, False)
        detr = Layout("ultralytics-rt-detr", self._stretched, read_detr, self._count)
        yolo = Layout("yolo", self._padded, read_yolo, self._count)
        # With three candidates a cell, it is more likely a YOLOv5 that was given a class too many.
        is_yolo = not is_in_fractions and not self._has_anchors
        return [detr._replace(is_plausible=is_in_fractions), yolo._replace(is_plausible=is_yolo)]

    def _with_objectness(self) -> list[Layout]:
        if self._columns != 5 + self._count:
            return []
        sizes = self._boxes[:, 2:]
        is_decoded = _may_be_pixels(self._boxes) and bool((sizes >= 0).all())
        v5 = Layout("yolov5", self._padded, _read_v5, self._count, is_plausible=is_decoded)
        if not self._strides:
            return [v5._replace(is_guess=self._count == 1 and not self._has_anchors)]
        facts = self._facts
        framing = Framing(
            facts.width, facts.height, "pad", is_centred=False, colours=COLOUR_SCALES["bgr-255"]
        )
        read = partial(_read_yolox, _cells(self._strides, facts.width, facts.height))
        has_offsets = bool(np.abs(self._boxes).max() <= _LARGEST_OFFSET)
        yolox = Layout("yolox", framing, read, self._count, is_plausible=has_offsets)
        # One candidate a cell, in pixels: YOLOv6, whose objectness is always 1, or a YOLOX that decodes.
        objectness = self._values[:, 4]
        is_yolov6 = (objectness == 1).all()
        if not is_yolov6 and "names" not in facts.metadata:
            v5 = v5._replace(framing=framing)
        return [yolox, v5._replace(is_guess=True)]

    def _final(self) -> list[Layout]:
        if self._columns != 6 + self._extra:
            return []
        is_blank = not self._boxes.any()
        is_in_fractions = self._is_rt_detr if is_blank else _may_be_fractions(self._boxes)
        has_corners = self._is_said_to_be_final() or _may_be_corners(self._boxes)
        yolo = Layout("yolo-end-to-end", self._padded, _read_final, None)
        detr = Layout("ultralytics-rt-detr-end-to-end", self._stretched, partial(_read_rt_detr, True), None)
        return [
            yolo._replace(is_plausible=has_corners and not is_in_fractions),
            detr._replace(is_plausible=is_in_fractions, is_guess=not self._is_rt_detr),
        ]


def _ruled_out(layouts: list[Layout]) -> list[Layout]:
    return [layout._replace(is_plausible=False) for layout in layouts]


def layouts(facts: Facts) -> list[Layout]:
    """Gives the layouts of this family that fit a model's shapes, with the likeliest first."""
    output = next(iter(facts.trial.values()))
    extra = _extra_numbers(facts)
    if output.ndim != 3 or extra is None:
        return []
    found = _Table(facts, extra).layouts()
    if "names" in facts.metadata:  # Ultralytics has exported it, and all its models take the same colours.
        return [layout._replace(guesses_colours=layout.name == "yolox") for layout in found]
    return found
