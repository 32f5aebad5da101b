"""Recordings as they come from the field, and cameras that can never see anything."""

import wave

import cv2
import numpy as np
import pytest

import testbed
from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.recordings import open_recording
from tests.support.scenes import as_jpeg, still_scene, write_video
from tests.support.watching import floor

RIGHT = [[0.5, 0], [1, 0], [1, 1]]
CLIP = [still_scene(1 if number < 30 else None, noise=0) for number in range(100)]
"""The marker is there for the first 3 of 10 seconds, so 15 polls see it."""


def play(feed, **camera):
    summary = testbed.run(testbed.Scenario(floor(feed, clock="virtual", **camera))).summary
    return summary["sensors"]["door"], " ".join(text for text in summary["warnings"] if "camera door" in text)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clip.mp4", {}),
        ("clip.ts", {}),
        ("open-gop.ts", {"x264-params": "open-gop=1:keyint=12:cqm=jvt"}),
        ("clip.avi", {"codec": "mpeg4"}),
        ("clip.mpg", {"codec": "mpeg2video", "g": "12"}),
        ("h265.ts", {"codec": "libx265", "x265-params": "log-level=none:keyint=20", "preset": "ultrafast"}),
    ],
)
def test_any_frame_of_any_container_is_the_right_one(tmp_path, name, options):
    pictures = [still_scene(number, noise=0) for number in range(110)]
    video = open_recording(Feed(str(write_video(tmp_path / name, pictures, **options))))
    wanted = [0, 1, 7, 109, 49, 50, 51, 11, 23, 100, 0]
    found = [MarkerDetector("6X6_250")(video.newest(n / 10 + 0.05).pixels())[0].who for n in wanted]
    assert found == wanted and not video.spoilt


def test_a_title_that_is_not_utf_8_does_no_harm(tmp_path):
    path = write_video(tmp_path / "clip.mp4", CLIP[:3], title="Door")
    before, after = path.read_bytes().split(b"Door")
    path.write_bytes(before + "Türe".encode("latin-1") + after)
    assert len(open_recording(Feed(str(path))).starts) == 3


def test_a_file_with_only_sound_is_refused(tmp_path):
    with wave.open(str(tmp_path / "hum.mp4"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    with pytest.raises(testbed.InputError, match="not a readable video"):
        open_recording(Feed(str(tmp_path / "hum.mp4")))


@pytest.mark.parametrize(
    ("name", "options"),
    [("lost.mkv", {"bf": "0"}), ("lost.ts", {"bf": "0"}), ("lost-mpeg4.mkv", {"codec": "mpeg4"})],
)
def test_after_a_lost_frame_nothing_counts_until_the_next_key_frame(tmp_path, name, options):
    use, warnings = play(write_video(tmp_path / name, CLIP, drop=[30], **options))
    assert (use["hits"], use["lost"]) == (15, 10) and "lost frames, first at 3.0 s" in warnings


def test_half_a_picture_in_a_folder_is_a_lost_poll(tmp_path):
    jpeg = as_jpeg(still_scene())
    (tmp_path / "1.jpg").write_bytes(jpeg)
    (tmp_path / "2.jpg").write_bytes(jpeg[: len(jpeg) // 3])
    use, warnings = play(tmp_path)
    assert (use["hits"], use["lost"]) == (25, 25) and "damaged" in warnings


@pytest.mark.parametrize(
    ("spoil", "camera", "remedy"),
    [
        (np.copy, {"markers": "4X4_50"}, {"markers": "6X6_250"}),
        (np.fliplr, {}, {"flip": "horizontal"}),
        (np.invert, {}, {"invert": "true"}),
        (lambda _: still_scene(family="APRILTAG_36h11"), {}, {"markers": "APRILTAG_36h11"}),
    ],
)
def test_a_blind_camera_names_the_setting_that_makes_it_see(tmp_path, spoil, camera, remedy):
    cv2.imwrite(str(path := tmp_path / "scene.png"), spoil(still_scene()))
    use, warnings = play(path, **camera)
    assert not use["hits"] and all(f"`{key}: {value}`" in warnings for key, value in remedy.items())
    assert play(path, **remedy) == ({"polls": 50, "delivered": 50, "lost": 0, "hits": 50}, "")


@pytest.mark.parametrize(
    ("scene", "camera", "words"),
    [
        (still_scene(), {"zones": {"aisle": RIGHT}}, "no zone for dock"),
        (
            still_scene(),
            {"zones": {"dock": RIGHT, "aisle": RIGHT}},
            "in no zone",
        ),
        (still_scene(7), {}, "only the markers 7"),
        (still_scene() * 0, {}, "blank"),
        (still_scene(None), {}, "saw none of its sources in 10 pictures"),
    ],
)
def test_a_camera_that_sees_nothing_says_so(tmp_path, scene, camera, words):
    cv2.imwrite(str(path := tmp_path / "scene.png"), scene)
    assert words in play(path, **camera)[1]
