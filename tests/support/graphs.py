"""Small ONNX graphs with the inputs and outputs of the detectors that users export."""

import json

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from aoi_nodes.sensors.camera.config import ModelChoice
from aoi_nodes.sensors.camera.detectors.neural.detector import NeuralDetector


def save_graph(path, outputs, inputs=None, metadata=None):
    """Its `outputs` are constants."""
    inputs = inputs or {"images": [1, 3, 64, 64]}
    kinds = {"orig_target_sizes": TensorProto.INT64, "pixel_mask": TensorProto.INT64}
    tensors = {name: numpy_helper.from_array(np.asarray(value)) for name, value in outputs.items()}
    graph = helper.make_graph(
        [helper.make_node("Constant", [], [name], value=tensor) for name, tensor in tensors.items()],
        "constant",
        [
            helper.make_tensor_value_info(name, kinds.get(name, TensorProto.FLOAT), inputs[name])
            for name in inputs
        ],
        [
            helper.make_tensor_value_info(name, tensor.data_type, tensor.dims)
            for name, tensor in tensors.items()
        ],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    return path


def detector(path, **choice):
    return NeuralDetector(ModelChoice(str(path), **choice))


def assert_finds(found, expected):
    assert [item.who for item in found] == [label for label, _, _ in expected]
    for item, (_, score, box) in zip(found, expected, strict=True):
        assert [item.score, *item.box] == pytest.approx([score, *box], abs=1e-4)


def centred(box):
    left, top, right, bottom = box
    return [(left + right) / 2, (top + bottom) / 2, right - left, bottom - top]


def transformers_model(folder, classes, objects, kind="rt_detr"):
    """Each object is the number of its class, its score and its box."""
    chances = np.full((1, 10, len(classes) + (kind == "detr")), 1e-6)
    boxes = np.full((1, 10, 4), 0.5)
    for query, (number, score, box) in enumerate(objects):
        chances[0, query, number] = score
        boxes[0, query] = centred(box)
    if kind == "detr":
        chances[..., -1] = 1 - chances[..., :-1].sum(axis=2)
    logits = np.log(chances) if kind == "detr" else np.log(chances / (1 - chances))
    (folder / "config.json").write_text(
        json.dumps({"model_type": kind, "id2label": dict(enumerate(classes))})
    )
    (folder / "preprocessor_config.json").write_text(json.dumps({"size": {"height": 64, "width": 64}}))
    outputs = {"logits": logits.astype("f"), "pred_boxes": boxes.astype("f")}
    inputs = {"pixel_values": ["n", 3, "h", "w"], "pixel_mask": ["n", 8, 8]}
    return save_graph(folder / "model.onnx", outputs, inputs)


def colour_finder(path):
    """A YOLO of 64 x 64 that really looks: each cell of 16 is a candidate, scored by its colour."""
    cells = [[16 * x + 8, 16 * y + 8, 16, 16] for y in range(4) for x in range(4)]
    constants = {"boxes": np.array(cells, "f").T[None], "shape": np.array([1, 3, 16])}
    graph = helper.make_graph(
        [
            helper.make_node("AveragePool", ["images"], ["pooled"], kernel_shape=[16, 16], strides=[16, 16]),
            helper.make_node("Reshape", ["pooled", "shape"], ["scores"]),
            helper.make_node("Concat", ["boxes", "scores"], ["output0"], axis=1),
        ],
        "colours",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, [1, 3, 64, 64])],
        [helper.make_tensor_value_info("output0", TensorProto.FLOAT, [1, 7, 16])],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, {"names": "{0: 'red', 1: 'green', 2: 'blue'}", "task": "detect"})
    onnx.save(model, path)
    return path
