"""Each layout that users export, in a small graph of our own; and all that can be wrong with a model."""

import hashlib
import json

import numpy as np
import pytest

import testbed
from aoi_nodes.sensors.camera.detectors.neural import runtime
from tests.support.commands import free_port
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
from tests.support.web_camera import web_camera

WIDE = np.zeros((100, 200, 3), np.uint8)
BOX, TWIN, OTHER = np.array([[0.25, 0.25, 0.5, 0.75], [0.26, 0.25, 0.5, 0.75], [0.6, 0.0, 1.0, 0.5]])
NAMES = {"names": "{0: 'person', 1: 'truck', 2: 'dog'}"}
EXPECTED = [("truck", 0.9, BOX), ("person", 0.7, TWIN), ("truck", 0.6, OTHER)]


def padded(box):
    """In the pixels of 64 x 64, in which the wide picture has 16 rows of padding above it."""
    return box * [64, 32, 64, 32] + [0, 16, 0, 16]


def scored(number, score):
    return np.eye(3)[number] * score


CANDIDATES = [(1, 0.9, BOX), (1, 0.8, TWIN), (0, 0.7, TWIN), (1, 0.6, OTHER), (2, 0.3, OTHER)]
DISTINCT = [CANDIDATES[i] for i in (0, 2, 3, 4)]
RAW = np.array([[*centred(padded(box)), *scored(n, score)] for n, score, box in CANDIDATES])
LAYOUTS = {
    "v8": ({"output0": RAW.T}, {}),
    "transposed": ({"output0": RAW}, {}),
    "pose": ({"output0": np.vstack([RAW.T, np.full((6, 5), 9)])}, {"task": "pose", "kpt_shape": "[2, 3]"}),
    "segment": (
        {"output0": np.vstack([RAW.T, np.ones((2, 5))]), "output1": np.ones((2, 8, 8))},
        {"task": "segment"},
    ),
    "v5": ({"output0": [[*centred(padded(box)), score, *scored(n, 1)] for n, score, box in CANDIDATES]}, {}),
    "end to end": ({"output0": [[*padded(box), score, n] for n, score, box in DISTINCT]}, {}),
    "rt-detr": ({"output0": [[*centred(box), *scored(n, score)] for n, score, box in DISTINCT]}, {}),
    "rt-detr, end to end": (
        {"output0": [[*centred(box), score, n] for n, score, box in DISTINCT]},
        {"description": "Ultralytics rt-detr-l model"},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_ultralytics_layouts(tmp_path, name):
    outputs, metadata = LAYOUTS[name]
    tensors = {key: np.array([value], "f") for key, value in outputs.items()}
    model = detector(save_graph(tmp_path / "m.onnx", tensors, metadata=NAMES | metadata))
    assert_finds(model(WIDE), EXPECTED)
    assert not model.warnings


@pytest.mark.parametrize("kind", ["detr", "rt_detr", "d_fine"])
def test_transformers_layouts_keep_boxes_that_overlap(tmp_path, kind):
    transformers_model(tmp_path, ["person", "truck", "dog"], CANDIDATES, kind)
    model = detector(tmp_path, score=0.5)
    assert_finds(model(WIDE), [EXPECTED[0], ("truck", 0.8, TWIN), *EXPECTED[1:]])
    assert not model.warnings


def test_the_authors_own_export_has_no_names_and_says_so(tmp_path):
    outputs = {
        "labels": [[7, 0]],
        "boxes": np.array([[64 * BOX, 64 * OTHER]], "f"),
        "scores": np.array([[0.9, 0.2]], "f"),
    }
    path = save_graph(
        tmp_path / "m.onnx", outputs, {"images": ["n", 3, 64, 64], "orig_target_sizes": ["n", 2]}
    )
    assert_finds(detector(path)(WIDE), [("truck", 0.9, BOX)])
    assert "COCO" in detector(path).warnings[0]
    named = detector(path, classes=list("abcdefgh"), colours="rgb-1")
    assert named(WIDE)[0].who == "h" and not named.warnings


@pytest.mark.parametrize("is_tall", [False, True])
def test_a_model_that_looks_gets_rgb_in_its_own_shape(tmp_path, is_tall):
    pixels = WIDE.copy()
    pixels[:50, 50:100, 0] = 255
    pixels[50:, 150:, 2] = 204
    found = detector(colour_finder(tmp_path / "m.onnx"))(pixels.swapaxes(0, 1).copy() if is_tall else pixels)
    order = [1, 0, 3, 2] if is_tall else [0, 1, 2, 3]
    red, blue = np.array([[0.25, 0, 0.5, 0.5], [0.75, 0.5, 1, 1]])[:, order]
    assert_finds(found, [("red", 1, red), ("blue", 0.8, blue)])


def test_cameras_share_a_graph_for_as_long_as_they_need_it(tmp_path):
    path = colour_finder(tmp_path / "m.onnx")
    one = detector(path, score=0.2)
    other = detector(tmp_path)
    assert one.graph is other.graph is runtime.shared_graph(path, True)


@pytest.mark.parametrize(
    ("model", "label", "words"),
    [
        ("missing.onnx", "red", "there is no model .*missing.onnx"),
        ("half.onnx", "red", "half.onnx is damaged"),
        ("scene.jpg", "red", "no ONNX model"),
        ("weights.pt", "red", "export it to ONNX"),
        (
            "classifier.onnx",
            "red",
            r"unknown layout: it takes images \[1, 3, 64, 64\] and gives output0 \[1, 1000\]",
        ),
        ("text.onnx", "red", r"unknown layout: it takes words \[1, 9\]"),
        (".", "red", "several .onnx files"),
        ("good.onnx", "gren", "label 'gren' of the source 'agv' .* did you mean 'green'"),
        ("good.onnx", None, "has no label"),
    ],
)
def test_a_model_that_cannot_work_is_refused_before_the_run(tmp_path, model, label, words):
    good = colour_finder(tmp_path / "good.onnx").read_bytes()
    for name, content in {
        "half.onnx": good[:300],
        "scene.jpg": as_jpeg(still_scene()),
        "weights.pt": b"PK",
    }.items():
        (tmp_path / name).write_bytes(content)
    save_graph(tmp_path / "classifier.onnx", {"output0": np.ones((1, 1000), "f")})
    save_graph(tmp_path / "text.onnx", {"output0": np.ones((1, 7, 5), "f")}, {"words": [1, 9]})
    data = floor(tmp_path / "scene.jpg", clock="virtual", detector={"model": str(tmp_path / model)})
    data["sources"][0]["label"] = label
    with pytest.raises(testbed.InputError, match=words):
        testbed.run(testbed.Scenario(data), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_model_is_downloaded_once_and_then_needs_no_network(cli):
    """The hub is ours, with as much of the real one's interface as its client uses."""
    graph = transformers_model(cli.folder, ["person", "truck"], [(1, 0.9, BOX)])
    files = {"onnx/model.onnx": graph.read_bytes(), "onnx/model_fp16.onnx": b"unwanted"}
    files |= {name: (cli.folder / name).read_bytes() for name in ("config.json", "preprocessor_config.json")}
    (cli.folder / "scene.jpg").write_bytes(as_jpeg(still_scene()))
    data = floor("scene.jpg", 3, "virtual", detector={"model": "lab/trucks"})
    data["sources"][0]["label"] = "truck"
    run = "run", cli.write("floor.json", data), "--engine", "inline", "--policy", "random"
    cli.env |= {"HF_HOME": str(cli.folder / "hf"), "HF_ENDPOINT": f"http://127.0.0.1:{free_port()}"}
    assert cli.refuses(*run).count("cannot download the model lab/trucks") == 1
    with web_camera() as hub:
        listing = {"id": "lab/trucks", "sha": "a" * 40, "siblings": [{"rfilename": name} for name in files]}
        hub.pages = {"/api/models/lab/trucks": (200, {}, json.dumps(listing).encode())}
        hub.pages["/api/models/lab/truks"] = 404, {"X-Error-Code": "RepoNotFound"}, b""
        for name, content in files.items():
            headers = {"X-Repo-Commit": "a" * 40, "ETag": hashlib.sha256(content).hexdigest()}
            hub.pages[f"/lab/trucks/resolve/main/{name}"] = 200, headers, content
        cli.env["HF_ENDPOINT"] = hub.url
        assert "no such model" in cli.refuses("detect", "scene.jpg", "--model", "lab/truks")
        first = cli("detect", "scene.jpg", "--model", "lab/trucks", "--json")
    assert json.loads(first.out)["objects"][0]["box"] == BOX.tolist() and "downloading" in first.err
    assert not any("fp16" in request.path for request in hub.requests)
    assert cli.json(*run, "--out", "run")["sensors"]["door"]["hits"] == 3
    assert "model: lab/trucks" in (cli.folder / "run/scenario.yaml").read_text()
