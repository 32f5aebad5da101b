"""Real architectures against their reference implementation, and real people against their true boxes."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import testbed
from aoi_nodes.sensors.camera.config import ModelChoice
from aoi_nodes.sensors.camera.detectors.neural.classes import coco_classes
from aoi_nodes.sensors.camera.detectors.neural.detector import NeuralDetector
from tests.support.commands import ROOT, stored
from tests.support.people import VIDEO, four_cameras, frames, precision_and_recall

pytestmark = pytest.mark.slow


@pytest.fixture
def models():
    if not os.environ.get("TESTBED_MODELS"):
        pytest.skip("TESTBED_MODELS does not name the folder that tests/support/export_models.py has written")
    return Path(os.environ["TESTBED_MODELS"])


@pytest.mark.parametrize(("name", "count"), [("detr", 8), ("rt-detr", 30)])
def test_our_boxes_are_those_of_transformers(models, samples, name, count):
    reference = json.loads((models / name / "reference.json").read_text())
    detector = NeuralDetector(ModelChoice(str(models / name), score=0))
    for number, pixels in frames(samples, list(map(int, reference))):
        ours = detector(pixels)[: 2 * count]
        for theirs in sorted(reference[str(number)], key=lambda item: -item["score"])[:count]:
            box = np.clip(theirs["box"], 0, 1)
            twin = min(
                (item for item in ours if item.who == theirs["label"]),
                key=lambda item: abs(item.box - box).max(),
            )
            assert abs(twin.box - box).max() < 0.001 and twin.score == pytest.approx(
                theirs["score"], abs=0.002
            )


def test_our_list_of_coco_is_that_of_detr(models):
    published = json.loads((models / "detr/config.json").read_text())["id2label"]
    ours = coco_classes(91)
    assert [name for number, name in enumerate(ours) if name not in ("N/A", published[str(number)])] == []
    assert len(coco_classes(80)) == 80


def test_people_are_found(models, samples):
    """The benchmark takes every tenth frame, which needs minutes."""
    detector = NeuralDetector(ModelChoice(str(models / "detr")))
    precision, recall = precision_and_recall(detector, samples, range(0, 795, 160))
    assert precision >= 0.75 and recall >= 0.85


def test_four_cameras_share_one_model_on_both_clocks(cli, models, samples):
    name = cli.write("yard.json", four_cameras(samples, cli.folder, 30, models / "detr", size=256))
    inline = testbed.run(testbed.load(cli.folder / name, slots=4)).summary
    processes = cli.json("run", name, "--slots", 4, "--out", "run")
    assert all(processes[key] == inline[key] for key in ("trace_digest", "cameras", "estimates", "warnings"))
    assert len({node["pid"] for node in stored(cli.folder / "run", "nodes").values()}) == 2
    assert "mean_aoi" in inline["estimates"]["figures"] and inline["sensors"]["ne"]["hits"]

    # Polls come far quicker than the model works, so each camera's first has to wait for those before it.
    real = cli.json("run", name, "--slots", 4, "--clock", "real", "--set", "slot=10ms")
    cameras = list(real["cameras"].values())
    whole = [camera["detector_ms"] + camera["waiting_ms"] for camera in cameras]
    assert max(camera["waiting_ms"] for camera in cameras) > min(camera["detector_ms"] for camera in cameras)
    assert np.isclose(real["processing_ms"]["max"], max(whole), rtol=0.25)


def test_the_example_goes_from_footage_to_a_comparison(cli, models, samples):
    four_cameras(samples, cli.folder, 63, models / "detr")
    options = "--model", models / "detr", "--size", 256, "--policies", "random,round-robin"
    out = cli.launch(sys.executable, ROOT / "examples/own_footage.py", "ne.mp4", *options).ends().out
    scenario = testbed.load(cli.folder / "footage-study/occupancy.yaml")
    assert (
        scenario.to_dict()["scheduler"]["tau"] in out and "round-robin" in out and len(scenario.sources) > 1
    )


def test_check_draws_the_boxes(cli, models, samples):
    options = "--model", models / "detr", "--set", "detector.size=384", "--seconds", 0.1
    (camera,) = cli.json("check", samples / VIDEO, *options)["cameras"].values()
    assert (
        "person" in [item["label"] for item in camera["objects"]]
        and (cli.folder / camera["picture"]).exists()
    )
