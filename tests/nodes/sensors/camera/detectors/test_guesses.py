"""Layouts that look alike, what is guessed about a model, and the keys that overrule a guess."""

import json
import math

import numpy as np
import pytest

import testbed
from aoi_nodes.sensors.camera.config import COLOURS
from tests.support.graphs import (
    assert_finds,
    centred,
    colour_finder,
    detector,
    save_graph,
    transformers_model,
)
from tests.support.scenes import as_jpeg, still_scene
from tests.support.watching import floor

SQUARE = np.zeros((64, 64, 3), np.uint8)
BOX = np.array([0.5, 0.25, 0.75, 0.75])
CELLS = 8 * 8 + 4 * 4 + 2 * 2
ONE_CLASS = {"names": "{0: 'forklift'}"}
TWO_CLASSES = ["person", "forklift"]


def table_model(folder, table, metadata=None, kind="f", size=(64, 64)):
    outputs = {"output0": np.array([table], kind)}
    return save_graph(folder / "m.onnx", outputs, {"images": [1, 3, *size]}, metadata)


def query_model(folder, first, others, names=("pred_boxes", "logits")):
    """The first of its ten queries has `BOX`. `first` and `others` are logits."""
    logits = np.array([[first, *[others] * 9]], "f")
    boxes = np.array([[centred(BOX), *[[0.5, 0.5, 0.1, 0.1]] * 9]], "f")
    return save_graph(folder / "m.onnx", dict(zip(names, (boxes, logits), strict=True)))


def logistic(logit):
    return 1 / (1 + math.exp(-logit))


def one_class_yolov5():
    """Every anchor has a box at its own cell, and all are sure of the only class."""
    table = np.tile([40.0, 40.0, 6.0, 6.0, 0.001, 0.99998], (3 * CELLS, 1))
    table[7, :5] = *centred(64 * BOX), 0.75
    return table


@pytest.mark.parametrize("names", [("dets", "labels"), ("pred_boxes", "logits")])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_spare_logit_of_rf_detr_is_no_softmax(tmp_path, names, count):
    """A softmax would give each background query a score above 0.9."""
    path = query_model(tmp_path, [1.5, *[-8] * count], [-3, *[-9] * count], names)
    model = detector(path, classes=["person", "forklift", "dog"][:count])
    assert_finds(model(SQUARE), [("person", logistic(1.5), BOX)])
    assert "spare" in model.warnings[-1]


def test_classes_that_are_numbered_from_one_can_say_so(tmp_path):
    path = query_model(tmp_path, [-8, -8, 2], [-9, -9, -9], ("dets", "labels"))
    model = detector(path, classes=["N/A", *TWO_CLASSES], colours="imagenet")
    assert_finds(model(SQUARE), [("forklift", logistic(2), BOX)])
    assert model.warnings == []


def test_a_detr_without_its_config_is_a_guess_that_can_be_overruled(tmp_path):
    path = query_model(tmp_path, [3, -1, -1], [-4, -4, 4])
    guessed = detector(path, classes=TWO_CLASSES)
    share = math.exp(3) / (math.exp(3) + 2 * math.exp(-1))
    assert_finds(guessed(SQUARE), [("person", share, BOX)])
    assert guessed.model["guessed"] == ["layout", "colours"]
    told = detector(path, classes=TWO_CLASSES, layout="rf-detr", colours="imagenet")
    assert_finds(told(SQUARE), [("person", logistic(3), BOX)])
    assert told.model["guessed"] == []


def test_a_missing_name_does_not_turn_rt_detr_into_detr(tmp_path):
    transformers_model(tmp_path, [*TWO_CLASSES, "dog"], [])
    with pytest.raises(testbed.InputError, match="has 3 classes, but names for 2"):
        detector(tmp_path, classes=TWO_CLASSES)


@pytest.mark.parametrize("classes", [["person"], TWO_CLASSES])
def test_yolox_is_decoded_from_its_grids(tmp_path, classes):
    """The input is 96 x 64. The picture fills its top 48 rows, and the object is in the second grid."""
    table = np.zeros((12 * 8 + 6 * 4 + 3 * 2, 5 + len(classes)))
    column = 3
    row = 1
    table[12 * 8 + 6 * row + column, :6] = 0.75, 0.5, math.log(24 / 16), math.log(24 / 16), 0.75, 1
    model = detector(table_model(tmp_path, table, size=(64, 96)), classes=classes)
    assert_finds(model(np.zeros((100, 200, 3), np.uint8)), [("person", 0.75, BOX)])
    assert (model.model["layout"], model.model["colours"]) == ("yolox", "bgr-255")


@pytest.mark.parametrize(("objectness", "colours"), [(1.0, "rgb-1"), (0.9, "bgr-255")])
def test_one_decoded_candidate_a_cell_is_a_guess(tmp_path, objectness, colours):
    """YOLOv6 has such a table, and so has a YOLOX that decodes its own boxes."""
    table = np.tile([*centred(64 * BOX), objectness, 0.8, 0.0], (CELLS, 1))
    model = detector(table_model(tmp_path, table), classes=TWO_CLASSES)
    assert_finds(model(SQUARE), [("person", 0.8 * objectness, BOX)])
    assert model.model["colours"] == colours
    assert model.model["guessed"] == ["layout", "colours"]


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_yolov5_with_one_class_is_the_same_in_half_precision(tmp_path, kind):
    model = detector(table_model(tmp_path, one_class_yolov5(), ONE_CLASS, kind))
    assert_finds(model(SQUARE), [("forklift", 0.75, BOX)])
    assert model.warnings == []


@pytest.mark.parametrize("classes", [[], TWO_CLASSES])
def test_yolov5_with_the_wrong_number_of_classes_is_refused(tmp_path, classes):
    with pytest.raises(testbed.InputError, match="check `classes`"):
        detector(table_model(tmp_path, one_class_yolov5(), kind=np.float16), classes=classes)


def test_a_score_that_underflows_is_no_class_number(tmp_path):
    table = np.tile([*centred(64 * BOX), 0.75, 1e-9], (CELLS, 1))
    model = detector(table_model(tmp_path, table, kind=np.float16), classes=TWO_CLASSES)
    assert_finds(model(SQUARE), [("person", 0.75, BOX)])


@pytest.mark.parametrize("classes", [["person"], TWO_CLASSES])
def test_end_to_end_with_few_classes_is_not_taken_for_a_raw_table(tmp_path, classes):
    table = [[*64 * BOX, 0.75, 0], [1, 1, 9, 9, 0.01, 5]]
    assert_finds(detector(table_model(tmp_path, table), classes=classes)(SQUARE), [("person", 0.75, BOX)])


@pytest.mark.parametrize("rows", [[[*64 * BOX, 0.75, 0]], [[0] * 6]], ids=["found", "blank"])
@pytest.mark.parametrize(
    "metadata",
    [
        {"description": "Ultralytics YOLO26n model trained on /data/rtdetr/yard.yaml"},
        {"description": r"Ultralytics best model trained on C:\RT-DETR\yard.yaml"},
        {"description": "Ultralytics rtdetr-rival model", "head": "Detect"},
        {"args": "{'nms': True, 'data': 'rtdetr.yaml'}"},
    ],
)
def test_a_path_in_the_metadata_does_not_choose_the_layout(tmp_path, metadata, rows):
    model = detector(table_model(tmp_path, rows, ONE_CLASS | metadata))
    assert model.model["layout"] == "yolo-end-to-end"
    assert model.warnings == []


def test_an_end_to_end_table_of_fractions_is_a_guess_unless_its_head_is_named(tmp_path):
    table = [[*centred(BOX), 0.75, 0]]
    assert detector(table_model(tmp_path, table, ONE_CLASS)).model["guessed"] == ["layout"]
    named = detector(table_model(tmp_path, table, ONE_CLASS | {"head": "RTDETRDecoder"}))
    assert_finds(named(SQUARE), [("forklift", 0.75, BOX)])
    assert named.warnings == []


def test_a_layout_of_another_shape_is_refused(tmp_path):
    with pytest.raises(testbed.InputError, match="has the shape of yolo, but not that of detr"):
        detector(colour_finder(tmp_path / "m.onnx"), layout="detr")


LEVELS = {
    "rgb-1": {"red": 1.0, "green": 0.6, "blue": 0.8},
    "rgb-255": {"red": 255, "green": 153, "blue": 204},
    "bgr-255": {"red": 204, "green": 153, "blue": 255},
    "imagenet": {"red": 0.515 / 0.229, "green": 0.144 / 0.224, "blue": 0.394 / 0.225},
}


@pytest.mark.parametrize("colours", COLOURS)
def test_the_model_gets_the_colours_that_are_asked_for(tmp_path, colours):
    """Its scores are the levels of its input, and its classes name its channels."""
    model = detector(colour_finder(tmp_path / "m.onnx"), colours=colours)
    found = model(np.full((64, 64, 3), (255, 153, 204), np.uint8))[0]
    brightest = max(LEVELS[colours], key=LEVELS[colours].get)
    assert (found.who, found.score) == (brightest, pytest.approx(LEVELS[colours][brightest], rel=1e-4))
    tensor = model.layout.framing.frame(np.full((64, 64, 3), (255, 153, 204), np.uint8)).tensor
    assert tensor[0, :, 0, 0] == pytest.approx(list(LEVELS[colours].values()), rel=1e-4)


@pytest.mark.parametrize(("backbone", "colours"), [("dinov3_vit", "imagenet"), ("hgnet_v2", "rgb-1")])
def test_the_colours_of_deimv2_are_guessed_from_its_backbone(tmp_path, backbone, colours):
    transformers_model(tmp_path, TWO_CLASSES, [], "deimv2")
    config = json.loads((tmp_path / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"backbone_config": {"model_type": backbone}}))
    shown = detector(tmp_path).model
    assert (shown["colours"], shown["guessed"]) == (colours, ["colours"])


def test_detect_check_and_run_show_a_guess_until_it_is_overruled(cli):
    outputs = {"labels": [[0]], "boxes": np.array([[64 * BOX]], "f"), "scores": np.array([[0.9]], "f")}
    save_graph(cli.folder / "m.onnx", outputs, {"images": [1, 3, 64, 64], "orig_target_sizes": [1, 2]})
    (cli.folder / "scene.jpg").write_bytes(as_jpeg(still_scene()))
    camera = "scene.jpg", "--model", "m.onnx", "--set", "detector.gpu=false"
    line = "layout rt-detr-end-to-end, colours rgb-1 (guessed), on CPUExecutionProvider"
    assert line in cli("detect", *camera).out
    assert line in cli("detect", *camera, "--every", "1s").out
    assert line in cli("check", *camera).out
    assert cli.json("detect", *camera, "--set", "detector.colours=ImageNet")["model"] == {
        "layout": "rt-detr-end-to-end",
        "colours": "imagenet",
        "provider": "CPUExecutionProvider",
        "guessed": ["classes"],
    }
    assert "did you mean" in cli.refuses("detect", *camera, "--set", "detector.layout=yolo5")
    data = floor(cli.folder / "scene.jpg", 2, "virtual", detector={"model": str(cli.folder / "m.onnx")})
    data["sources"][0]["label"] = "person"
    assert "colour scale" in " ".join(testbed.run(testbed.Scenario(data)).summary["warnings"])
