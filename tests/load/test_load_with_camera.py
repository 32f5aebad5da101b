"""A camera with a size and work."""

import cv2
import pytest

import testbed
from testbed.cameras.footage import picture
from tests.support.load import run_with_updates

WHOLE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.fixture
def watched(tmp_path):
    """Ten pictures, one for each slot, and all but the fifth show the source."""
    for number in range(10):
        cv2.imwrite(str(tmp_path / f"{number}.png"), picture("", [(8 if number == 4 else 7, 0.5, 0.5, 0)]))
    camera = {"feed": tmp_path, "fps": 10, "loop": False, "max_frame_age": "50ms", "zones": {"a": WHOLE}}
    data = {
        "sources": [{"name": "v", "states": ["a", "b"], "motion": {"ring": 0.1}, "marker_ids": 7}],
        "sensors": [{"name": "c", "sees": {"v": 0.9}, "camera": camera, "server": "edge"}],
        "servers": [{"name": "edge", "queue": {"order": "fcfs", "length": 1}}],
        "scheduler": {"policy": "round-robin"},
        "run": {"slot": "100ms", "slots": 16, "warmup": 0},
    }
    return testbed.Scenario(data)


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_its_pictures_take_air_time_and_may_be_dropped_or_missing(watched, engine, tmp_path):
    result, rows = run_with_updates(watched.set(size=2, work=3), tmp_path / "run", engine)
    assert [(row["taken"], row["arrived"], row["usable"], row["outcome"], row["seen"]) for row in rows] == [
        (0, 2, 5, "usable", "v=a"),
        (2, 4, None, "dropped", "v=a"),
        (4, 6, 9, "usable", ""),
        (6, 8, None, "dropped", "v=a"),
        (8, 10, 13, "usable", "v=a"),
        *[(None, None, None, "empty", "")] * 3,
    ]
    assert result.ages[:, 0].tolist() == [1, 2, 2, 3, 2, 3, 4, 5, 2, 3, 2, 3, 4, 5, 6, 7]
    usable_ages = [1, 2, 3, 4, 5, 5, 6, 7, 8, 9, 10, 11, 12, 5, 6, 7]
    assert result.summary["mean_usable_aoi"] == sum(usable_ages) / 16
    assert result.summary["servers"]["edge"]["busy"] == 9 / 16


@pytest.mark.parametrize(
    "keys", [{"samples": {"every": 2}}, {"retry": True}, {"push": {}}, {"modes": {"m": {}}}]
)
def test_what_only_an_emulated_sensor_can_do_is_refused(watched, keys):
    with pytest.raises(testbed.InputError, match="remove this, or emulate the sensor"):
        watched.set({f"sensors.c.{key}": value for key, value in keys.items()})
