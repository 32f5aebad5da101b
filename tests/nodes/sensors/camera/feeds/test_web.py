"""Web cameras that misbehave. Their ages are never too low, or the camera says why."""

import hashlib
import io
import itertools
import ssl
import struct
import time
from contextlib import closing

import numpy as np
import pytest
import trustme
from PIL import Image, ImageOps

from aoi_nodes.protocol.messages import Receipt, Result
from aoi_nodes.sensors.camera.feeds.capture_times import Pace
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.mjpeg import parts
from aoi_nodes.sensors.camera.feeds.pictures import decode_picture, oriented
from aoi_nodes.sensors.camera.feeds.streams import Stream
from aoi_nodes.sensors.camera.frames import Damaged
from tests.support.commands import until
from tests.support.scenes import as_jpeg, numbered_scene, still_scene, write_video
from tests.support.watching import Polled, dates_and_truths, first_outcome, floor
from tests.support.web_camera import web_camera

PASSWORDS = ["", "p@dlock", "p%40dlock", "a:b/c?d#e&f=g+h \"'\\{password}", "pässwörd 密"]


def with_segment(jpeg, kind, content):
    return jpeg[:2] + bytes([0xFF, kind]) + struct.pack(">H", len(content) + 2) + content + jpeg[2:]


@pytest.fixture
def log_in(monkeypatch):
    monkeypatch.setenv("TESTBED_CAM_USER", "ad min")
    return lambda password: monkeypatch.setenv("TESTBED_CAM_PASSWORD", password)


@pytest.mark.parametrize("path", ["mjpeg", "snapshot"])
def test_the_same_pixels_in_other_bytes_are_no_new_observation(path):
    jpeg = as_jpeg(still_scene())
    with web_camera(lambda moment: with_segment(jpeg, 0xFE, str(moment).encode())) as camera:
        polled = Polled(floor(f"{camera.url}/{path}", max_frame_age="0.6s", fps=20))
        warnings = polled.poll_until(lambda polled: polled.lost > 5)
    assert len({receipt.frame for receipt in polled.of(Receipt)}) <= 1 and "frozen" in " ".join(warnings)


@pytest.mark.parametrize("path", ["mjpeg", "snapshot"])
def test_a_still_scene_with_little_noise_is_live(path):
    with web_camera(lambda _: as_jpeg(still_scene(noise=0.2), quality=60)) as camera:
        polled = Polled(floor(f"{camera.url}/{path}", fps=20, max_frame_age="20s"), slot=0.1)
        polled.poll_until(lambda polled: len({receipt.frame for receipt in polled.of(Receipt)}) > 8)
    diagnostics = polled.messages[-1]
    assert not diagnostics.figures["repeated"] and "frozen" not in str(diagnostics.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("clock", [lambda at: f"{at - 50:.6f}", lambda at: round(1000 * (at + 1.7e9))])
def test_frames_that_queue_are_dated_by_their_timestamps(clock):
    headers = {"part_headers": lambda moment, _: f"x-timestamp: {clock(moment)}\r\n", "seconds_a_frame": 0.1}
    with (
        web_camera(lambda moment: as_jpeg(numbered_scene(moment)), **headers) as camera,
        closing(Stream(Feed(f"{camera.url}/mjpeg", max_frame_age=30))) as stream,
    ):
        lead = [date - truth for date, truth in dates_and_truths(stream, 15)]
        age = stream.newest(0).age
    assert age > 0.7 and np.ptp(lead) < 0.07 and max(lead) < 0.4


def test_a_stream_that_never_lets_us_wait_is_saturated():
    pace = Pace(0)
    assert not any(pace.is_saturated(now, 0.01) for now in range(9))
    assert [pace.is_saturated(now, 0) for now in range(9, 14)] == [False, False, False, True, True]


@pytest.mark.parametrize("path", ["mjpeg", "snapshot"])
def test_half_a_picture_does_not_count_as_an_empty_one(path):
    turns = itertools.cycle(
        [lambda jpeg: jpeg, lambda jpeg: jpeg[:2500], lambda jpeg: jpeg[:2500] + b"\xff\xd9"]
    )
    with web_camera(lambda _: next(turns)(as_jpeg(still_scene()))) as camera:
        polled = Polled(floor(f"{camera.url}/{path}", fps=20))
        warnings = polled.poll_until(lambda polled: len(polled.of(Result)) > 12)
    assert polled.hits == len(polled.of(Result)) and "damaged" in " ".join(warnings)


def test_every_cut_of_a_picture_is_refused():
    thumbnail = as_jpeg(still_scene()[:16, :16])
    progressive = io.BytesIO()
    png = io.BytesIO()
    Image.fromarray(still_scene()).save(progressive, "JPEG", progressive=True)
    Image.fromarray(still_scene()).save(png, "PNG")
    for whole in (
        with_segment(as_jpeg(still_scene()), 0xE1, thumbnail),
        progressive.getvalue(),
        png.getvalue(),
    ):
        assert decode_picture(whole + b"\0\0").pixels().shape == (240, 320, 3)
        for end in range(0, len(whole) - 30, len(whole) // 40):
            with pytest.raises(Damaged):
                decode_picture(whole[:end]).pixels()


@pytest.mark.parametrize("size", [1, 7, 4096])
@pytest.mark.parametrize("between", [b"", b"\r\n--b\r\nContent-Length: 5\r\n\r\n", b"\n--other\n\n"])
def test_a_stream_is_cut_by_its_pictures_whatever_stands_between(size, between):
    jpegs = [with_segment(as_jpeg(still_scene()[:32, :32]), 0xE1, b"\xff\xd8\xff\xd9") for _ in range(3)]
    stream = io.BytesIO(between.join([jpegs[0], jpegs[1][:-40], jpegs[2]]))
    assert [part.jpeg for part in parts(lambda: stream.read(size)) if part.jpeg] == [jpegs[0], jpegs[2]]


def test_a_stream_without_a_first_boundary_plays():
    with web_camera(first_boundary=b"") as camera:
        assert first_outcome(Feed(f"{camera.url}/mjpeg")) == ["a frame"]


@pytest.mark.slow
def test_slow_snapshots_are_used_at_their_age_or_explained():
    with web_camera(answer_after=0.6) as camera:
        (warning,) = Polled(floor(f"{camera.url}/snapshot", max_frame_age="0.5s")).poll_until(
            lambda p: p.lost > 3
        )
        patient = Polled(floor(f"{camera.url}/snapshot", max_frame_age="30s"))
        patient.poll_until(lambda polled: polled.hits > 3)
    assert "snapshots take" in warning and "set `max_frame_age: " in warning
    assert min(receipt.frame_age for receipt in patient.of(Receipt)) >= 0.6 / 0.05


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_turns_a_picture_as_pillow_does(orientation):
    content = io.BytesIO()
    exif = Image.Exif()
    exif[0x112] = orientation
    Image.fromarray(still_scene()).save(content, "JPEG", exif=exif)
    expected = np.asarray(ImageOps.exif_transpose(Image.open(content)), dtype=int)
    assert abs(decode_picture(content.getvalue()).pixels()[..., 1] - expected).max() <= 3


def test_a_picture_is_flipped_and_then_turned_clockwise():
    pixels = np.array([[1, 2, 3], [4, 5, 6]], np.uint8)[..., None]
    turned = oriented(Feed("", flip="horizontal", rotate=90), lambda: pixels)
    assert turned[..., 0].tolist() == [[6, 3], [5, 2], [4, 1]]
    assert oriented(Feed("", flip="vertical", invert=True), lambda: pixels)[0, 0] == 251


@pytest.mark.parametrize(
    "digest", [None, "MD5", "MD5-sess", "SHA-256", "SHA-256-sess", "SHA-512-256", "SHA-512-256-sess"]
)
def test_any_password_logs_in(log_in, digest):
    with web_camera(user="ad min", digest=digest) as camera:
        for camera.password in PASSWORDS:
            log_in(camera.password)
            feed = Feed(f"{camera.url}/snapshot?size=%40d", "cam")
            feed.check_here()
            assert first_outcome(feed) == ["a frame"]
    assert not camera.wrong_logins


@pytest.mark.parametrize("digest", [None, "MD5"])
def test_a_wrong_password_is_sent_once(log_in, digest):
    log_in("wrong")
    with web_camera(user="ad min", password="right", digest=digest) as camera:
        (warning,) = Polled(floor(f"{camera.url}/snapshot", login="cam")).poll_until(
            lambda polled: polled.lost > 22
        )
    assert camera.wrong_logins == 1 and "refused the login" in warning


def test_a_redirect_is_followed_but_takes_no_password_to_another_host(log_in):
    log_in("secret")
    with web_camera(user="ad min", password="secret") as camera:
        elsewhere = f"http://localhost:{camera.server_port}/snapshot"
        camera.pages = {
            "/near": (302, {"Location": "/snapshot"}, b""),
            "/far": (302, {"Location": elsewhere}, b""),
        }
        near, far = first_outcome(Feed(f"{camera.url}/near", "cam"), Feed(f"{camera.url}/far", "cam"))
    assert near == "a frame" and "401" in far
    assert not any(
        "Authorization" in ask.headers for ask in camera.requests if "localhost" in ask.headers["Host"]
    )


def test_https_is_verified_or_pinned_before_the_password_is_sent(log_in):
    log_in("secret")
    authority = trustme.CA()
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    (certificate := authority.issue_cert("127.0.0.1")).configure_cert(context)
    own = certificate.cert_chain_pems[0].bytes().decode()
    fingerprint = "sha256:" + hashlib.sha256(ssl.PEM_cert_to_DER_cert(own)).hexdigest()
    with web_camera(tls=context, user="ad min", password="secret") as camera:

        def outcomes(*choices):
            return first_outcome(*(Feed(f"{camera.url}/snapshot", "cam", tls=tls) for tls in choices))

        refusals = outcomes("verify", "sha256:" + "0" * 64, trustme.CA().cert_pem.bytes().decode())
        assert all(fingerprint in refusal for refusal in refusals) and not camera.requests
        assert outcomes("", fingerprint, own, authority.cert_pem.bytes().decode()) == ["a frame"] * 4


@pytest.mark.parametrize(
    ("headers", "body", "words"),
    [
        ({"Content-Type": "text/plain"}, b"#EXTM3U\n#EXT-X-VERSION:3\n", "HLS"),
        ({"Content-Type": "text/html"}, b"<html>Please log in</html>", "a web page"),
        ({"Content-Type": "video/mp4"}, b"\0\0\0\x20ftypisom" + bytes(99), "no live feed"),
    ],
)
def test_what_has_no_honest_age_is_refused(headers, body, words):
    with web_camera(pages={"/live": (200, headers, body)}) as camera:
        assert words in first_outcome(Feed(f"{camera.url}/live"))[0]


def test_live_video_over_http_plays(tmp_path):
    content = write_video(tmp_path / "v.ts", [still_scene() for _ in range(30)], g="5", bf="0").read_bytes()

    with web_camera() as camera:

        def stream(handler):
            handler.answer(200, {"Content-Type": "video/mp2t"})
            for start in range(0, len(content), step := len(content) // 30):
                handler.wfile.write(content[start : start + step])
                time.sleep(0.05)

        camera.RequestHandlerClass = type("Handler", (camera.RequestHandlerClass,), {"stream": stream})
        with closing(Stream(Feed(f"{camera.url}/mjpeg"))) as feed:
            assert until(lambda: feed.newest(0)).pixels().shape == (240, 320, 3)
