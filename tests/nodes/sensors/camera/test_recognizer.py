"""Which source a detection counts for."""

import cv2
import numpy as np
import pytest

import testbed
from tests.support.graphs import colour_finder

LEFT = [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]
RIGHT = [[0.5, 0], [1, 0], [1, 1], [0.5, 1]]
TOP = [[0, 0], [1, 0], [1, 0.5], [0, 0.5]]
BOTTOM = [[0, 0.5], [1, 0.5], [1, 1], [0, 1]]
DETECTORS = """
import numpy as np
def given(frame, found):
    return found
def arrays(frame):
    return [(np.array([0.1, 0.1, 0.3, 0.3]), np.str_("red"), np.float32(0.9))] * 2
class Stateful:
    def __init__(self, label, twice):
        self.found = [(label, 0.2, 0.2)] * (2 if twice is True else 1)
    def __call__(self, frame):
        return self.found
"""
BOX = [0.1, 0.1, 0.3, 0.7]


@pytest.fixture
def run(tmp_path):
    """On a picture with two red cells on the left and a blue one on the right. Gives who was seen."""
    pixels = np.zeros((64, 64, 3), np.uint8)
    pixels[:16, :16, 0] = pixels[48:, :16, 0] = pixels[:16, 48:, 2] = 255
    cv2.imwrite(str(tmp_path / "scene.png"), pixels[..., ::-1])
    (tmp_path / "mine.py").write_text(DETECTORS)
    model = {"model": colour_finder(tmp_path / "colours.onnx")}

    def running(sources, observe="identity", code=None, sees=None, **camera):
        camera |= {
            "feed": tmp_path / "scene.png",
            "detector": f"{tmp_path}/mine.py:{code}" if code else model,
        }
        moving = {"states": ["a", "b"], "motion": {"stay": 0.9}}
        data = {
            "sources": [moving | source for source in sources],
            "sensors": [{"name": "c", "sees": sees or {"a": 0.9, "b": 0.9}, "camera": camera}],
            "scheduler": {"observe": observe, "policy": "random"},
            "run": {"slot": "1s", "slots": 3, "warmup": 0},
        }
        result = testbed.run(testbed.Scenario(data), allow_code=True)
        running.summary = result.summary
        running.warnings = " ".join(result.summary["warnings"])
        return [
            name for name, age in zip(result.summary["sources"], result.ages[-1], strict=True) if age == 1
        ]

    return running


def test_a_source_is_seen_when_its_class_is(run):
    sources = [{"name": name, "label": name.title()} for name in ("red", "green", "blue")]
    assert run(sources) == ["red", "blue"] and "estimates" not in run.summary
    assert run(sources, zones={"b": RIGHT}) == ["blue"]


def test_look_alikes_are_counted_and_their_ages_called_estimates(run):
    sources = [{"name": "v", "count": 3, "label": "red"}, {"name": "w", "label": "blue"}]
    with pytest.raises(testbed.InputError, match="cannot tell them apart; set `observe: count`"):
        run(sources)
    assert run(sources, "count") == ["v-1", "v-2", "w"] and "estimates and not true ages" in run.warnings
    assert run.summary["estimates"]["sources"] == ["v-1", "v-2", "v-3"]
    assert run(sources, "count", zones={"a": TOP}) == ["v-1", "w"]


def test_one_label_in_different_zones_is_no_look_alike(run):
    sources = [{"name": f"{zone} side", "label": "red", "states": [zone, "empty"]} for zone in ("a", "b")]
    assert run(sources, zones={"a": LEFT, "b": RIGHT}) == ["a side"] and "estimates" not in run.summary


@pytest.mark.parametrize(
    ("found", "seen"),
    [
        ([[BOX, "red", 0.9]], ["v-1"]),
        ([["red", 0.9, BOX], {"label": "red", "score": 0.5, "box": BOX}], ["v-1", "v-2"]),
        ([[None, 0.2, 0.2]] * 4, ["v-1", "v-2", "v-3"]),
        ([["v", 0.2, 0.2], ["cat", 0.2, 0.2]], ["v-1"]),
        ([["v-3", 0.2, 0.2]], ["v-3"]),
    ],
)
def test_a_users_detector_may_give_boxes_classes_or_nobody_in_particular(run, found, seen):
    assert (
        run([{"name": "v", "count": 3, "label": "red"}], "count", "given", options={"found": found}) == seen
    )
    assert ("estimates" in run.summary) == (seen != ["v-3"])


def test_a_users_detector_may_be_a_class_or_use_numpy(run):
    sources = [{"name": "v", "count": 3, "label": "red"}]
    assert run(sources, "count", "Stateful", options={"label": "red", "twice": "true"}) == ["v-1", "v-2"]
    assert run(sources, "count", "arrays") == ["v-1", "v-2"]
    with pytest.raises(testbed.InputError, match="unexpected keyword argument 'size'"):
        run(sources, "count", "arrays", options={"size": 3})
    with pytest.raises(testbed.RunError, match="in fractions of the frame"):
        run(sources, "count", "given", options={"found": [[[10, 10, 90, 90], "red", 0.9]]})


def test_sightings_that_count_for_nobody_are_never_silent(run):
    pair = [{"name": "v", "count": 2}]
    options = {"found": [["person", 0.2, 0.2]]}
    assert not run(pair, "count", "given", options=options) and "gave only 'person'" in run.warnings
    assert not run(pair, "identity", "given", options={"found": [[None, 0.2, 0.2]]})
    assert "set `observe: count`" in run.warnings


def test_a_box_may_stand_on_its_lower_edge(run):
    camera = {"options": {"found": [[BOX, "red", 0.9]]}, "zones": {"a": BOTTOM}}
    assert not run([{"name": "v", "label": "red"}], "state", "given", **camera)
    assert run([{"name": "v", "label": "red"}], "state", "given", anchor="bottom", **camera) == ["v"]
