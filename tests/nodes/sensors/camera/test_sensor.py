"""Cameras on recordings, whose truth is known."""

import csv
import shutil

import cv2
import numpy as np
import pytest

import testbed
from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.recordings import open_recording
from testbed.cameras.demo import write_demo
from testbed.cameras.footage import encode_video, picture

LEFT = [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]
RIGHT = [[0.5, 0], [1, 0], [1, 1], [0.5, 1]]


@pytest.fixture
def watched(tmp_path):
    """One source, which is in the first and third of three pictures. Each lasts four slots."""
    for name, vehicles in (
        ("9", [(7, 0.25, 0.5, 0)]),
        ("10", [(8, 0.5, 0.5, 0)]),
        ("11", [(7, 0.75, 0.5, 30)]),
    ):
        cv2.imwrite(str(tmp_path / f"{name}.png"), picture("", vehicles))
    source = {"name": "v", "states": ["a", "b"], "motion": {"ring": 0.1}, "marker_ids": 7}
    camera = {"feed": tmp_path, "fps": 2.5, "loop": False, "zones": {"a": LEFT, "b": RIGHT}}
    sensor = {"name": "c", "sees": {"v": 0.9}, "camera": camera}
    return testbed.Scenario({"sources": [source], "sensors": [sensor], "run": {"slot": "100ms", "slots": 14}})


@pytest.mark.parametrize(
    ("camera", "ages", "delivered"),
    [
        ({}, [1, 1, 2, 3, 4, 5, 6, 7, 8, 1, 2, 3, 4, 5], "11111111111100"),
        ({"latency": "100ms"}, [1, 2, 3, 4, 5, 6, 7, 8, 9, 2, 3, 4, 5, 6], "11111111111100"),
        (
            {"max_frame_age": "150ms", "loop": True},
            [1, 1, 2, 3, 4, 5, 6, 7, 8, 1, 2, 3, 4, 1],
            "11001100110011",
        ),
        ({"zones": {"b": RIGHT}}, [1, 2, 3, 4, 5, 6, 7, 8, 9, 1, 2, 3, 4, 5], "11111111111100"),
    ],
)
def test_ages_count_from_when_the_frame_was_taken(watched, camera, ages, delivered):
    result = testbed.run(watched.set({f"sensors.c.camera.{key}": value for key, value in camera.items()}))
    assert result.ages[:, 0].tolist() == ages and "".join(str(int(d)) for d in result.delivered) == delivered


def test_a_frame_polled_twice_is_one_observation(watched):
    told = []
    testbed.run(watched.set(observe="state"), policy=lambda known: told.append(known) or 0)
    read = [known for known in told[1:] if known.last_outcome.seen is not None]
    assert [(known.last_outcome.slot, known.last_outcome.seen) for known in read] == [
        (0, (0,)),
        (4, ()),
        (8, (0,)),
    ]
    assert read[0].beliefs[0].argmax() == 0
    assert read[2].beliefs[0].argmax() == 1


def test_the_demo_sees_the_truth_repeatably_and_under_link_faults(tmp_path):
    scenario = testbed.load(write_demo(tmp_path, 8), clock="virtual", loss=0.2, tau=1)
    with (tmp_path / "truth.csv").open() as file:
        zones = np.array([row["zone"][1] for row in csv.DictReader(file)]).reshape(-1, 3)
    result = testbed.run(scenario, engine="processes", out=tmp_path / "run")
    watched = np.array([name[1] for name in scenario.sensors])[result.sensor]
    assert ((result.ages[1:] == 1) == ((zones == watched[:, None]) & result.delivered[:, None])[:-1]).all()
    assert (
        0.5 < result.delivered.mean() < 1
        and testbed.run(tmp_path / "run").summary["trace_digest"] == result.summary["trace_digest"]
    )


def test_the_demo_command_runs_on_the_real_clock(cli):
    summary = cli.json("demo", "--seconds", 2)
    assert (
        summary["clock"] == "real"
        and summary["nodes"] == 4
        and sum(use["hits"] for use in summary["sensors"].values())
    )


def test_any_frame_of_a_video_can_be_fetched(tmp_path):
    (tmp_path / "v.mp4").write_bytes(encode_video((picture("", [(n, 0.5, 0.5, 0)]) for n in range(120)), 10))
    video = open_recording(Feed(str(tmp_path / "v.mp4")))
    detector = MarkerDetector("6X6_250")
    wanted = [0, 3, 4, 97, 15, 15, 119]
    assert [detector(video.newest(n / 10 + 0.05).pixels())[0].who for n in wanted] == wanted


DETECTOR = """
import pathlib, time
pathlib.Path("ran").touch()
def find(frame):
    time.sleep(0.25)
    return [("v", 0.2, 0.5)]
def broken(frame):
    return 1 / 0
"""


def test_a_slow_detector_is_measured_and_has_no_queue(cli, watched):
    cli.write("mine.py", DETECTOR)
    camera = {"sensors.c.camera.fps": 50, "sensors.c.camera.loop": True}
    data = watched.set(camera, slot="20ms", slots=60, tau="100ms", clock="real").to_dict()
    data["sensors"][0]["camera"]["detector"] = "mine.py:find"
    name = cli.write("floor.json", data)
    assert "--allow-code" in cli("check", name).err and "--allow-code" in cli.refuses("run", name)
    assert not (cli.folder / "ran").exists()
    summary = cli.json("run", name, "--allow-code")
    assert summary["processing_ms"]["median"] >= 345 and summary["no_measurement"] > 30
    assert summary["cameras"]["c"]["detector_ms"] >= 250 and not summary["given_up"]
    assert summary["processing_ms"]["median"] < 100 + 1.9 * summary["cameras"]["c"]["detector_ms"]
    assert any(text.startswith("camera c: ") and "was still busy" in text for text in summary["warnings"])
    assert summary["mean_usable_aoi"] > summary["mean_aoi"]
    broken = ("run", name, "--allow-code", "--set", "sensors.c.camera.detector=mine.py:broken")
    assert "line 8, in broken" in cli(*broken, "--clock", "virtual", code=1).err
    assert "ZeroDivisionError" in cli.json(*broken, "--slots", 150)["warnings"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observe": "full"}, "cameras cannot give"),
        ({"policy": "myopic"}, "cameras cannot give"),
        ({"sources.v.marker_ids": None}, "add marker_ids"),
        ({"sensors.c.camera.zones.a": [[0, 0], [640, 0], [0, 480]]}, "fractions of the frame"),
        ({"sensors.c.camera.zones.a": [[0, 0], [1, 1], [1, 0], [0, 0.6]]}, "crosses itself"),
        ({"sensors.c.camera.zones.a": [[0, 0], [0.5, 0.5], [1, 1]]}, "no area"),
        ({"sensors.c.camera.rotate": 45}, "90, 180 or 270"),
        ({"sensors.c.camera.tls": "sha256:12"}, "64 digits"),
        ({"sensors.c.camera.feed": "http://dock.invalid/live.m3u8?key=1"}, "HLS"),
        ({"sensors.c.camera.feed": "rtsp://dock.invalid:port/1"}, "malformed"),
        (
            {"sensors.c.camera.feed": "http://dock.invalid/1", "sensors.c.camera.tls": "verify"},
            "not encrypted",
        ),
        ({"sensors.c.camera.zones.c": LEFT}, "not a state"),
        ({"sensors.c.camera.feed": "nowhere.mp4"}, "no file or folder"),
        ({"sensors.c.camera.feed": "rtsp://dock.invalid/1"}, "--clock real"),
        ({"sensors.c.camera.feed": "rtsp://admin:hunter/2@dock.invalid/1"}, "holds credentials"),
        ({"sensors.c.camera.feed": "http://dock.invalid/snap?user=a&password=hunter"}, "holds credentials"),
        ({"sensors.c.camera": "rtsp://admin:hunter@dock.invalid/1"}, "expected a mapping"),
    ],
)
def test_what_cannot_work_is_refused_without_a_password_in_the_message(watched, change, message):
    with pytest.raises(testbed.InputError, match=message) as refusal:
        testbed.run(watched.set(change))
    assert "hunter" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "family", "ids"),
    [
        ("singlemarkersoriginal.jpg", "6X6_250", {23, 40, 62, 98, 124, 203}),
        ("chocclusion_original.jpg", "DICT_6x6_250", {*range(11), 12, 15}),
        ("33369213973_9d9bb4cc96_c.jpg", "36h11", {0}),
    ],
)
def test_real_photos_give_their_ids(cli, samples, name, family, ids):
    found = cli.json("detect", samples / "markers" / name, "--markers", family, "--save", "seen.png")
    assert {marker["id"] for marker in found["markers"]} == ids and (cli.folder / "seen.png").stat().st_size


def test_a_real_video_without_markers_gives_none(samples):
    video = open_recording(Feed(str(samples / "video/car-detection.mp4")))
    detector = MarkerDetector("6X6_250")
    frames = [video.newest(i / 12.5) for i in range(378)]
    assert frames.pop() is None and not any(detector(frame.pixels()) for frame in frames)


def test_a_printed_marker_is_read_back_at_its_size(cli):
    if not shutil.which("pdftoppm"):
        pytest.skip("there is no pdftoppm to print with")
    cli("markers", 3, 5, "--markers", "APRILTAG_36h11", "--size", 105)
    assert not cli.launch("pdftoppm", "-r", 60, "-png", "markers.pdf", "page").ends().err
    (marker,) = cli.json("detect", "page-2.png", "--markers", "tag36h11")["markers"]
    assert marker["id"] == 5 and np.ptp(marker["corners"], axis=0)[0] * 210 == pytest.approx(105, abs=1)
