"""An error of ours is told as ours, whatever the feed, and a camera's fault as the camera's."""

import av
import pytest

import testbed
from aoi_nodes.sensors.camera.feeds import pictures
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.recordings import open_recording
from testbed.cameras.inspection import inspect_camera
from tests.support.commands import free_port
from tests.support.scenes import as_jpeg, still_scene, write_video
from tests.support.watching import config_of, first_outcome, floor
from tests.support.web_camera import web_camera

OURS = "AoI Testbed itself failed"


def failing(kind):
    """Stands in for a library's function that has changed under us. Its message has a secret in it."""

    def call(*_, **__):
        raise kind("hunter2")

    return call


def assert_told_as_ours(problem, kind):
    assert problem.startswith(OURS)
    assert kind.__name__ in problem
    assert not any(word in problem for word in ("network", "camera", "hunter2"))


@pytest.mark.parametrize("kind", [TypeError, AttributeError, ValueError, IndexError])
def test_a_changed_library_is_not_blamed_on_any_live_feed(monkeypatch, kind):
    monkeypatch.setattr(av, "open", failing(kind))
    monkeypatch.setattr(av, "Packet", failing(kind))
    with web_camera() as camera:
        camera.pages["/video"] = 200, {"Transfer-Encoding": "chunked"}, b"10\r\n" + b"G" * 16
        addresses = [f"{camera.url}/{path}" for path in ("video", "snapshot", "mjpeg")]
        addresses += [f"rtsp://127.0.0.1:{free_port()}/live", "/dev/video-absent"]
        for problem in first_outcome(*map(Feed, addresses)):
            assert_told_as_ours(problem, kind)


@pytest.mark.parametrize("kind", [TypeError, IndexError])
def test_a_changed_library_is_not_blamed_on_a_recording(tmp_path, monkeypatch, kind):
    path = write_video(tmp_path / "clip.mp4", [still_scene()])
    monkeypatch.setattr(av, "open", failing(kind))
    with pytest.raises(kind):
        open_recording(Feed(str(path)))


def test_check_does_not_blame_the_login_for_our_error(monkeypatch):
    monkeypatch.setenv("TESTBED_CAM_USER", "admin")
    monkeypatch.setenv("TESTBED_CAM_PASSWORD", "")
    monkeypatch.setattr(av, "open", failing(TypeError))
    config = config_of(floor(f"rtsp://127.0.0.1:{free_port()}/live", login="cam"))
    report = inspect_camera(config, 0, False, None)
    (problem,) = report.problems
    assert_told_as_ours(problem, TypeError)
    assert "containers.py:" in problem
    assert report.facts["login"] == "unknown"


def test_our_error_is_still_told_after_the_feed_has_recovered(monkeypatch):
    sound = pictures.jpeg_length
    monkeypatch.setattr(pictures, "jpeg_length", failing(KeyError))

    def film(_):
        if len(camera.requests) > 1:
            monkeypatch.setattr(pictures, "jpeg_length", sound)
        return as_jpeg(still_scene())

    with web_camera(film) as camera:
        report = inspect_camera(config_of(floor(f"{camera.url}/snapshot")), 0, False, None)
    (warning,) = report.warnings
    assert_told_as_ours(warning, KeyError)


@pytest.mark.parametrize("location", ["http://[broken", "http://127.0.0.1:port/", "http://a..b/"])
def test_a_malformed_redirect_is_the_fault_of_the_camera(location):
    with web_camera() as camera:
        camera.pages["/moved"] = 302, {"Location": location}, b""
        (problem,) = first_outcome(Feed(f"{camera.url}/moved"))
    assert problem == "the camera sends us to a malformed address; check the camera"


def test_a_malformed_host_is_the_fault_of_the_scenario():
    with pytest.raises(testbed.InputError, match="host or port is malformed"):
        Feed("http://a..b/snapshot").check()
