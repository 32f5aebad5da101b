"""The layouts of DETR and its kin, such as RT-DETR and D-FINE. They are trained to give no duplicates."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from aoi_nodes.sensors.camera.detectors.neural.layout import Facts, Found, Layout, corners
from aoi_nodes.sensors.camera.detectors.neural.model_input import (
    IMAGENET_MEAN,
    IMAGENET_STD,
    ColourScale,
    Framed,
    Framing,
)
from aoi_nodes.sensors.camera.detectors.neural.runtime import Tensors

_WITH_NO_OBJECT = ("detr", "yolos", "table-transformer")
"""These kinds have a softmax over the classes and "no object". Later ones score each class by itself."""
_WITH_A_SPARE_LOGIT = ("rf_detr", "lw_detr")
_NOT_NORMALISED = ("rt_detr", "rt_detr_v2", "d_fine", "deimv2")
_WITH_A_LOGIT_A_CLASS = (*_NOT_NORMALISED, "conditional_detr", "deformable_detr", "dab-detr", "deta")
_FIRST_DETR_OUTPUTS = 92
_SHORTER = 800
_LONGER = 1333
_SURE = 0.9
"""With "no object" among the classes, real objects score close to 1."""
_SPARE = (
    "has a logit more than it has classes, and the last is taken to be the spare one; "
    "put N/A last in `classes` if so, and first if they were numbered from 1 in training"
)


class _Names(NamedTuple):
    """What a model calls its two outputs."""

    logits: str
    boxes: str


def _floats(outputs: Tensors, name: str) -> NDArray[np.float32]:
    """Give an output for the one picture of the batch."""
    return np.asarray(outputs[name][0], np.float32)


def _read_shared(names: _Names, outputs: Tensors, _: Framed, least: float) -> Found:
    """Read scores that are the softmax of a query's logits, the last of which is "no object"."""
    logits = _floats(outputs, names.logits)
    boxes = _floats(outputs, names.boxes)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    softmax = odds / odds.sum(axis=1, keepdims=True)
    probabilities = softmax[:, :-1]
    scores = probabilities.max(axis=1)
    good = scores >= least
    classes = probabilities[good].argmax(axis=1)
    return Found(corners(boxes[good]), scores[good], classes)


def _read_separate(names: _Names, count: int, outputs: Tensors, _: Framed, least: float) -> Found:
    """Read scores that are the logistic function of each of a query's first `count` logits."""
    logits = _floats(outputs, names.logits)[:, :count]
    boxes = _floats(outputs, names.boxes)
    probabilities = 0.5 + 0.5 * np.tanh(logits / 2)  # In this form it cannot overflow.
    queries, classes = np.nonzero(probabilities >= least)
    scores = probabilities[queries, classes]
    ranking = np.argsort(-scores, kind="stable")
    best = ranking[: len(boxes)]
    sides = corners(boxes[queries[best]])
    return Found(sides, scores[best], classes[best])


def _read_final(outputs: Tensors, framed: Framed, least: float) -> Found:
    """Read a model that gives finished labels, boxes and scores."""
    scores = outputs["scores"][0]
    good = scores >= least
    boxes = outputs["boxes"][0][good]
    labels = outputs["labels"][0][good]
    return Found(framed.fractions(boxes), scores[good], labels.astype(int))


def _sized(facts: Facts, given: Any) -> Framing:
    """Give a framing with the right size and fit. `given` is the `size` in the preprocessor's file."""
    if isinstance(given, int):
        given = {"shortest_edge": given}
    if facts.is_fixed or not given:
        return Framing(facts.width, facts.height)
    if "shortest_edge" in given:
        longer = given.get("longest_edge") or facts.preprocessor.get("max_size") or _LONGER
        shorter = facts.size or given["shortest_edge"]
        return Framing(facts.size or longer, shorter, "keep")
    if "height" in given and not facts.size:
        return Framing(given["width"], given["height"])
    return Framing(facts.width, facts.height)


def _is_normalised(facts: Facts, layout: str) -> bool:
    """Whether the model takes ImageNet's colours, as Transformers describes it or as is usual."""
    kind = facts.config.get("model_type", "")
    if "do_normalize" in facts.preprocessor:
        return bool(facts.preprocessor["do_normalize"])
    if kind == "deimv2":  # Its larger sizes have a DINOv3 for a backbone.
        return "dino" in str(facts.config.get("backbone_config")).lower()
    return layout != "rt-detr" or kind not in ("", *_NOT_NORMALISED)


def _framing(facts: Facts, layout: str) -> Framing:
    given = facts.preprocessor
    usual_size = _SHORTER if layout == "detr" else None
    framing = _sized(facts, given.get("size", usual_size))
    colours = ColourScale(1.0)
    if given.get("do_rescale", True):
        colours = ColourScale(given.get("rescale_factor", 1 / 255))
    if _is_normalised(facts, layout):
        mean = given.get("image_mean", IMAGENET_MEAN)
        std = given.get("image_std", IMAGENET_STD)
        colours = colours._replace(mean=mean, std=std)
    resample = given.get("resample", Image.Resampling.BILINEAR)
    return replace(framing, resample=resample, colours=colours)


def _are_colours_stated(facts: Facts) -> bool:
    """Say whether a preprocessor states the colour scale, or is of a kind that has only one default."""
    has_a_default = facts.config.get("model_type") not in (None, "deimv2")
    return "do_normalize" in facts.preprocessor or (bool(facts.preprocessor) and has_a_default)


def _logits_and_boxes(trial: Tensors) -> _Names | None:
    """Find the outputs with the queries' logits and with their boxes in fractions, if a model has them."""
    tables = [name for name, output in trial.items() if output.ndim == 3]
    named = [name for name in tables if "box" in name or name == "dets"]
    four_wide = [name for name in named or tables if trial[name].shape[2] == 4]
    if not four_wide:
        return None
    others = [name for name in tables if name != four_wide[0]]
    candidates = [name for name in others if name in ("logits", "pred_logits")]
    if not candidates and len(trial) == 2:
        candidates = others
    if not candidates:
        return None
    names = _Names(logits=candidates[0], boxes=four_wide[0])
    boxes = trial[names.boxes]
    if trial[names.logits].shape[1] != boxes.shape[1]:
        return None
    is_in_fractions = np.abs(boxes).max(initial=0) <= 2
    return names if is_in_fractions else None


def _stated_layout(facts: Facts) -> str | None:
    kind = facts.config.get("model_type")
    if kind in _WITH_NO_OBJECT:
        return "detr"
    if kind in _WITH_A_SPARE_LOGIT or facts.trial.keys() == {"dets", "labels"}:
        return "rf-detr"
    return "rt-detr" if kind in _WITH_A_LOGIT_A_CLASS else None


def _likeliest_layout(facts: Facts, logits: NDArray[Any]) -> str:
    """Guess a layout from the logits for a grey picture, where a DETR mostly picks its last, "no object"."""
    columns = logits.shape[1]
    if not facts.classes:
        return "detr" if columns == _FIRST_DETR_OUTPUTS else "rt-detr"
    if columns != len(facts.classes) + 1:
        return "rt-detr"
    choose_the_last = logits.argmax(axis=1) == columns - 1
    return "detr" if choose_the_last.mean() > 0.5 else "rf-detr"


def layouts(facts: Facts) -> list[Layout]:
    """Gives the layouts of this family that fit a model's shapes."""
    is_final = {"labels", "boxes", "scores"} <= facts.trial.keys()
    if is_final and facts.trial["boxes"].ndim == 3:
        framing = Framing(facts.width, facts.height, resample=Image.Resampling.BILINEAR)
        return [Layout("rt-detr-end-to-end", framing, _read_final, None)]
    names = _logits_and_boxes(facts.trial)
    if not names:
        return []
    logits = facts.trial[names.logits][0]
    columns = logits.shape[1]
    stated = _stated_layout(facts)
    likeliest = stated or _likeliest_layout(facts, logits)
    # RF-DETR has a logit more than it has classes. With COCO's own ids, that one is among them already.
    has_a_spare = columns == len(facts.classes) + 1 and bool(facts.classes)
    named = columns - 1 if has_a_spare else columns
    found = [
        Layout("detr", _framing(facts, "detr"), partial(_read_shared, names), columns - 1, _SURE),
        Layout("rt-detr", _framing(facts, "rt-detr"), partial(_read_separate, names, columns), columns),
        Layout("rf-detr", _framing(facts, "rf-detr"), partial(_read_separate, names, named), named),
    ]
    guesses_colours = not _are_colours_stated(facts)
    found = [layout._replace(is_guess=not stated, guesses_colours=guesses_colours) for layout in found]
    if has_a_spare:
        found[-1] = found[-1]._replace(caveat=_SPARE)
    return [layout._replace(is_plausible=layout.name == likeliest) for layout in found]
