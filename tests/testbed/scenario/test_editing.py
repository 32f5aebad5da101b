"""Zones go into a scenario's text, and all else stays as its author wrote it."""

import json

import pytest

import testbed
from testbed.cameras.zone_files import new_scenario, read_cameras, save_zones

A = [[0, 0], [0.5, 0], [0.5, 1]]
B = [[1, 0], [1, 1], [0.6, 1]]
BLOCK = """\
# The hall.
sources:
- name: agv   # ours
  marker_ids: 1
  states: [dock, aisle, "#3"]
  motion: {stay: 0.90}
sensors:
- name: door
  sees: {dock: 0.9,   aisle: 0.5}
  Camera:
    feed: clip.mp4  # for now
ZONES
# The end.
"""
FLOW = """\
sources: [{name: agv, marker_ids: 1, states: [dock, aisle], motion: {ring: 0.1}}]  # ours
sensors: [{name: door, sees: {agv: 0.9}, camera: {feed: clip.mp4ZONES}}]
"""


def saved(tmp_path, text, **zones):
    (path := tmp_path / "floor.yaml").write_bytes(text.encode())
    save_zones(path, {"door": zones})
    text = path.read_bytes().decode()
    assert read_cameras(text.lstrip("\ufeff"), path)[1]["door"][1] == zones
    return text


@pytest.mark.parametrize(
    ("form", "before", "after"),
    [
        (BLOCK, "", f"    zones:\n      dock: {A}\n      aisle: {B}\n"),
        (BLOCK, "    zones:   # none yet", f"    zones: {{dock: {A}, aisle: {B}}}   # none yet"),
        (
            BLOCK,
            "    zones:\n      dock: [[0, 0], [1/2, 0], [1/2, 1]]  # left\n      # right\n      aisle:\n"
            "      - [0, 0]  # a bow tie\n      - [1, 1]\n      - [1, 0]\n      - [0, 1]",
            "    zones:\n      dock: [[0, 0], [1/2, 0], [1/2, 1]]  # left\n      # right\n"
            f"      # a bow tie\n      aisle: {B}",
        ),
        (FLOW, "", f", zones: {{dock: {A}, aisle: {B}}}"),
        (FLOW, f", zones: {{gone: {A}, aisle: {A}, old: {A}}}", f", zones: {{aisle: {B}, dock: {A}}}"),
    ],
)
def test_only_the_zones_change(tmp_path, form, before, after):
    assert saved(tmp_path, form.replace("ZONES", before), dock=A, aisle=B) == form.replace("ZONES", after)


def test_windows_text_and_json_stay_what_they_are(tmp_path):
    text = saved(tmp_path, "\ufeff" + BLOCK.replace("ZONES", "").replace("\n", "\r\n"), dock=A)
    assert text.startswith("\ufeff")
    assert text.count("\n") == text.count("\r\n")
    data = testbed.load(tmp_path / "floor.yaml").to_dict()
    text = saved(tmp_path, json.dumps(data, indent="\t"), dock=B, aisle=A)
    assert json.loads(text)["sensors"][0]["Camera"]["zones"] == {"dock": B, "aisle": A}


def test_sees_and_states_follow_the_zones(tmp_path):
    text = saved(tmp_path, BLOCK.replace("ZONES", f"    zones: {{dock: {A}}}"), **{"#3": A, "null": B})
    assert 'sees: {aisle: 0.5, "#3": 0.9, "null": 0.9}' in text
    assert '[dock, aisle, "#3", "null"]' in text


@pytest.mark.parametrize(
    ("text", "zone", "words"),
    [
        (FLOW.replace("ZONES", ""), "dok", "did you mean 'dock'"),
        (
            FLOW.replace(
                "camera: {feed: clip.mp4ZONES}}",
                "camera: &c {feed: a.mp4}}, {name: b, sees: {agv: 1}, camera: *c}",
            ),
            "dock",
            "line 2: 'zones' cannot be changed alone",
        ),
    ],
)
def test_what_cannot_be_saved_leaves_the_file_alone(tmp_path, text, zone, words):
    with pytest.raises(testbed.InputError, match=words):
        saved(tmp_path, text, **{zone: A})
    assert (tmp_path / "floor.yaml").read_text() == text


def test_a_new_scenario_with_look_alikes_counts(tmp_path):
    camera = {"feed": "yard.mp4", "detector": {"model": "m.onnx"}}
    text = new_scenario(tmp_path / "y.yaml", {"c": camera}, {"c": {"gate": A}}, "person, fire hydrant,person")
    (tmp_path / "y.yaml").write_text(text)
    assert testbed.load(tmp_path / "y.yaml").sources == ("person-1", "person-2", "fire hydrant")
    assert "observe: count" in text
