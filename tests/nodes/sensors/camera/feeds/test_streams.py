"""Live feeds from real servers."""

import signal
import subprocess
import threading
import time
from contextlib import closing
from urllib.parse import quote

import numpy as np
import pytest

import testbed
from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector, marker_cells
from aoi_nodes.sensors.camera.feeds.capture_times import CameraClock, Pace, Repeats
from aoi_nodes.sensors.camera.feeds.feed import Feed, Stalled
from aoi_nodes.sensors.camera.feeds.pictures import Picture
from aoi_nodes.sensors.camera.feeds.streams import Stream
from tests.support.commands import ROOT, free_port, stored, trace, until
from tests.support.scenes import as_jpeg, still_scene
from tests.support.watching import first_outcome
from tests.support.web_camera import web_camera

USER = "ad min"
PASSWORD = "p@ss:w/rd#1?&%41+'\"$ \\"
LOGIN = {"TESTBED_DOCK_USER": USER, "TESTBED_DOCK_PASSWORD": PASSWORD}


def grey_picture(number):
    marker = np.kron(marker_cells("6X6_250", number), np.ones((10, 10), np.uint8))
    return np.pad(marker, ((20, 20), (40, 40)), constant_values=255)


def assert_secret_kept(*folders):
    for path in (path for folder in folders for path in folder.rglob("*") if path.is_file()):
        assert not any(
            form.encode() in path.read_bytes() for form in (PASSWORD[:9], quote(PASSWORD[:9], safe=""))
        )


def gstreamer(cli, port, transport):
    probe = [
        "/usr/bin/env",
        "/usr/bin/python3",
        "-c",
        "import gi; gi.require_version('GstRtspServer', '1.0')",
    ]
    if subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("the system's Python has no GStreamer RTSP server")
    pictures = np.array([grey_picture(number) for number in range(40)])
    (cli.folder / "frames").write_bytes(pictures.tobytes())
    program = ROOT / "tests/support/rtsp_server.py"
    server = cli.launch("/usr/bin/python3", program, port, USER, PASSWORD, "frames", transport)
    server.reaches(lambda: "serving" in server.out)
    return server


def test_a_camera_that_offers_only_udp_is_reached_unless_tcp_is_demanded(cli, monkeypatch):
    for name, value in LOGIN.items():
        monkeypatch.setenv(name, value)
    gstreamer(cli, port := free_port(), "UDP")
    feed = Feed(f"rtsp://127.0.0.1:{port}/live", "dock")
    assert first_outcome(feed, feed._replace(transport="tcp")) == [
        "a frame",
        "the camera refuses TCP; change `transport`",
    ]


def test_rtsp_cameras_see_the_truth_through_a_freeze_and_a_restart(cli):
    port = free_port()

    def serve():
        return gstreamer(cli, port, "TCP")

    def wait_for(pattern):
        since = len(trace(folder))
        run.reaches(lambda: pattern in "".join(row["delivered"] for row in trace(folder)[since:]))

    server = serve()
    feed = f"rtsp://127.0.0.1:{port}/live"
    wrong = cli.env | LOGIN | {"TESTBED_DOCK_USER": "nobody"}
    assert "401" in cli("detect", feed, "--login", "dock", env=wrong, code=1).err
    camera = {"feed": feed, "login": "dock", "max_frame_age": "1.5s"}
    data = {
        "sources": [{"name": "v", "count": 40, "marker_ids": list(range(40))}],
        "sensors": [{"name": name, "sees": {"v": 0.03}, "camera": camera} for name in ("left", "right")],
        "run": {"slot": "50ms", "clock": "real"},
    }
    cli.env |= LOGIN
    run, folder = cli.live(cli.write("floor.json", data), "--policy", "round-robin")
    wait_for("1" * 30)
    for halt in (signal.SIGSTOP, signal.SIGKILL):
        server.send_signal(halt)
        wait_for("0" * 10)
        server.send_signal(signal.SIGCONT) if halt == signal.SIGSTOP else serve()
        wait_for("1" * 20)
    run.terminate()
    assert "left has no frames" in run.ends().err and "left has frames again" in run.err
    assert set(stored(folder, "nodes")) == {"scheduler", "left", "right"}
    assert_secret_kept(folder, cli.folder / "logs")

    # Marker k is shown from k / 4 s in every 10 s, so each sighting tells how far its date is off.
    result = testbed.open_run(folder)
    slot, source = np.nonzero(np.diff(result.ages, axis=0) < 1)
    turns = np.exp(2j * np.pi * (0.05 * (slot + 1 - result.ages[slot + 1, source]) - source / 4) / 10)
    errors = np.angle(turns / turns.mean()) * 10 / (2 * np.pi)
    assert len(set(source)) >= 10 and np.median(abs(errors)) < 0.3 and errors.max() < 0.8
    assert (result.states == -1).all() and result.summary["no_measurement"] >= 20


@pytest.mark.slow
@pytest.mark.parametrize("path", ["mjpeg", "snapshot"])
def test_http_feeds_never_pass_off_a_frame_from_before_a_stall(path):
    showing = [1]
    moving = threading.Event()
    detector = MarkerDetector("6X6_250")
    seen = []

    def film(_):
        """A stall strikes between taking a picture and sending it."""
        jpeg = as_jpeg(still_scene(showing[-1]))
        moving.wait()
        return jpeg

    def look():
        before = time.monotonic()
        if frame := stream.newest(0):
            seen.append((detector(frame.pixels())[0].who, before - frame.age))
        return frame and seen[-1][0]

    moving.set()
    with (
        web_camera(film) as camera,
        closing(Stream(Feed(f"{camera.url}/{path}", max_frame_age=30))) as stream,
    ):
        until(lambda: look() == 1)
        moving.clear()
        time.sleep(2)
        resumed = time.monotonic()
        showing.append(2)
        moving.set()
        while look() != 2:
            assert time.monotonic() < resumed + 100
    assert max(taken for number, taken in seen if number == 1) < resumed


def dates(clock, *arrivals):
    return [clock.note(now, stamp) or clock.date(stamp) for now, stamp in arrivals]


def test_frames_that_were_held_up_keep_their_time():
    arrivals = (10.1, 0), (10.5, 0.5), (11.0, 1), (12.9, 1.5), (12.9, 2), (12.9, 2.5), (13.0, 3)
    assert dates(CameraClock(2), *arrivals) == pytest.approx([10.1, 10.5, 11, 11.5, 12, 12.5, 13], abs=1e-3)


def test_a_queue_outlasts_a_connection_but_a_clock_may_start_again():
    clock = CameraClock(5)
    dates(clock, (10, 100), (12, 101))
    clock.reconnect(14, 102)
    assert dates(clock, (14, 102)) == pytest.approx([12], abs=1e-2)
    clock.reconnect(15, 0)
    assert dates(clock, (15, 0)) == [15]


def test_a_stream_that_cannot_be_dated_is_given_up():
    with pytest.raises(Stalled):
        dates(CameraClock(2), (0, 50), (1, 51), (2, 0), (3, 1), (4, 2))
    with pytest.raises(Stalled):
        list(map(Pace(0).is_settled, [*(0.1 * i for i in range(9)), 1.5]))
    assert sum(map(Pace(0).is_settled, range(6))) == 4


def test_a_few_stored_pictures_in_turn_are_frozen_but_a_scene_may_come_back():
    def repeats(greys):
        judge = Repeats().judge
        return [judge(Picture(grey, None), moment).is_repeat for moment, grey in enumerate(greys)]

    one = still_scene()
    noisier = still_scene()
    moved = still_scene(left=100)
    assert repeats([one, noisier, one, noisier]) == [False, False, True, True]
    assert repeats([one, moved, one, one]) == [False, False, False, True]
