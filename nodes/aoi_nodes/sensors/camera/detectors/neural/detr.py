"""The layouts of DETR and its kin, such as RT-DETR and D-FINE. They are trained to give no duplicates."""

from functools import partial
from typing import Any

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
"""These kinds share one chance among the classes and "no object". Later ones score each class by itself."""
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


def _read_shared(names: tuple[str, str], outputs: Tensors, _: Framed, least: float) -> Found:
    logits, boxes = (np.asarray(outputs[name][0], np.float32) for name in names)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    chances = (odds / odds.sum(axis=1, keepdims=True))[:, :-1]
    good = chances.max(axis=1) >= least
    return Found(corners(boxes[good]), chances[good].max(axis=1), chances[good].argmax(axis=1))


def _read_separate(names: tuple[str, str], count: int, outputs: Tensors, _: Framed, least: float) -> Found:
    logits, boxes = (np.asarray(outputs[name][0], np.float32) for name in names)
    logits = logits[:, :count]
    chances = 0.5 + 0.5 * np.tanh(logits / 2)  # the logistic function, in a form that cannot overflow
    queries, classes = np.nonzero(chances >= least)
    best = np.argsort(-chances[queries, classes], kind="stable")[: len(boxes)]
    queries = queries[best]
    classes = classes[best]
    return Found(corners(boxes[queries]), chances[queries, classes], classes)


def _read_final(outputs: Tensors, framed: Framed, least: float) -> Found:
    labels, boxes, scores = (outputs[name][0] for name in ("labels", "boxes", "scores"))
    good = scores >= least
    return Found(framed.fractions(boxes[good]), scores[good], labels[good].astype(int))


def _size(facts: Facts, given: Any) -> tuple[int, int, str]:
    """The width, the height and the fit. `given` is the `size` in the preprocessor's file."""
    given = {"shortest_edge": given} if isinstance(given, int) else given or {}
    if facts.is_fixed:
        return facts.width, facts.height, "stretch"
    if "shortest_edge" in given:
        longer = given.get("longest_edge") or facts.preprocessor.get("max_size") or _LONGER
        return facts.size or longer, facts.size or given["shortest_edge"], "keep"
    if "height" in given and not facts.size:
        return given["width"], given["height"], "stretch"
    return facts.width, facts.height, "stretch"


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
    width, height, fit = _size(facts, given.get("size", _SHORTER if layout == "detr" else None))
    colours = ColourScale(given.get("rescale_factor", 1 / 255) if given.get("do_rescale", True) else 1.0)
    if _is_normalised(facts, layout):
        mean = given.get("image_mean", IMAGENET_MEAN)
        std = given.get("image_std", IMAGENET_STD)
        colours = colours._replace(mean=mean, std=std)
    resample = given.get("resample", Image.Resampling.BILINEAR)
    return Framing(width, height, fit, resample=resample, colours=colours)


def _are_colours_stated(facts: Facts) -> bool:
    """A preprocessor that is silent about normalising has the default of its kind, if that has only one."""
    has_a_default = facts.config.get("model_type") not in (None, "deimv2")
    return "do_normalize" in facts.preprocessor or (bool(facts.preprocessor) and has_a_default)


def _logits_and_boxes(trial: Tensors) -> tuple[str, str] | None:
    tables = [name for name, output in trial.items() if output.ndim == 3]
    named = [name for name in tables if "box" in name or name == "dets"]
    boxes = [name for name in named or tables if trial[name].shape[2] == 4][:1]
    others = [name for name in tables if name not in boxes]
    logits = [name for name in others if name in ("logits", "pred_logits")] or others * (len(trial) == 2)
    if not boxes or not logits or trial[logits[0]].shape[1] != trial[boxes[0]].shape[1]:
        return None
    is_in_fractions = np.abs(trial[boxes[0]]).max(initial=0) <= 2
    return (logits[0], boxes[0]) if is_in_fractions else None


def _stated_layout(facts: Facts) -> str | None:
    kind = facts.config.get("model_type")
    if kind in _WITH_NO_OBJECT:
        return "detr"
    if kind in _WITH_A_SPARE_LOGIT or facts.trial.keys() == {"dets", "labels"}:
        return "rf-detr"
    return "rt-detr" if kind in _WITH_A_LOGIT_A_CLASS else None


def _likeliest_layout(facts: Facts, logits: NDArray[Any]) -> str:
    """In a grey picture, most queries of a DETR choose its last logit, which is "no object"."""
    columns = logits.shape[1]
    if not facts.classes:
        return "detr" if columns == _FIRST_DETR_OUTPUTS else "rt-detr"
    if columns != len(facts.classes) + 1:
        return "rt-detr"
    choose_the_last = logits.argmax(axis=1) == columns - 1
    return "detr" if choose_the_last.mean() > 0.5 else "rf-detr"


def layouts(facts: Facts) -> list[Layout]:
    """Gives the layouts of this family that fit a model's shapes."""
    if {"labels", "boxes", "scores"} <= facts.trial.keys() and facts.trial["boxes"].ndim == 3:
        framing = Framing(facts.width, facts.height, resample=Image.Resampling.BILINEAR)
        return [Layout("rt-detr-end-to-end", framing, _read_final, None)]
    if not (names := _logits_and_boxes(facts.trial)):
        return []
    logits = facts.trial[names[0]][0]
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
