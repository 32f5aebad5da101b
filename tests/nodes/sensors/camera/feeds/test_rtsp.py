"""RTSP against MediaMTX."""

import hashlib
import re
import select
import shutil
import socket
import ssl
import threading
import time
from contextlib import closing, suppress

import pytest
import trustme

from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.streams import FROZEN, Stream
from testbed.cameras.latency import film_clock, summarise
from tests.support.commands import free_port, until
from tests.support.mediamtx import PASSWORD, USER, MediaMtx, udp_pair
from tests.support.scenes import as_jpeg, clock_face, numbered_scene, still_scene
from tests.support.watching import dates_and_truths, first_outcome, floor
from tests.support.web_camera import web_camera

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    if not shutil.which("mediamtx"):
        pytest.skip("there is no mediamtx on PATH")
    with closing(MediaMtx(tmp_path_factory.mktemp("mediamtx"))) as started:
        yield started


@pytest.fixture
def login(monkeypatch):
    monkeypatch.setenv("TESTBED_CAM_USER", USER)
    monkeypatch.setenv("TESTBED_CAM_PASSWORD", PASSWORD)


@pytest.mark.parametrize(("codec", "transport"), [("h264", "tcp"), ("hevc", "tcp"), ("h264", "udp")])
def test_a_digest_login_gives_frames_that_are_not_dated_a_frame_late(server, login, codec, transport):
    """FFmpeg holds each frame back until the next, which at 4 frames a second would add 250 ms."""
    with (
        server.publishing(f"{codec}-{transport}", numbered_scene, codec, fps=4, key_every=2) as address,
        closing(Stream(Feed(address, "cam", transport=transport))) as stream,
    ):
        lead = [date - truth for date, truth in dates_and_truths(stream, 6)]
    assert min(lead) < 0.12 and min(lead) > -0.2 and stream.health.transport.endswith(transport.upper())


def test_a_wrong_password_is_tried_once(server, login, monkeypatch):
    monkeypatch.setenv("TESTBED_CAM_PASSWORD", "wrong")
    with closing(Stream(Feed(f"rtsp://127.0.0.1:{server.port}/private", "cam"))) as stream:
        until(lambda: stream.health.has_fatal_error)
        time.sleep(1.2)
    assert (
        "TESTBED_CAM_PASSWORD" in stream.health.problem
        and server.log.count("closed: authentication failed") == 1
    )


def test_tls_is_verified_or_pinned_as_asked(server, login):
    own = server.certificate.cert_chain_pems[0].bytes().decode()
    fingerprint = "sha256:" + hashlib.sha256(ssl.PEM_cert_to_DER_cert(own)).hexdigest()
    authority, stranger = (ca.cert_pem.bytes().decode() for ca in (server.authority, trustme.CA()))
    choices = ["", fingerprint, own, authority, "verify", stranger, "sha256:" + "0" * 64]
    with server.publishing("tls", numbered_scene):
        feeds = [Feed(f"rtsps://127.0.0.1:{server.tls_port}/tls", "cam", tls=tls) for tls in choices]
        outcomes = first_outcome(*feeds)
    assert outcomes[:4] == ["a frame"] * 4
    assert all("certificate" in outcome and fingerprint in outcome for outcome in outcomes[4:])


def test_nothing_counts_from_a_lost_frame_to_the_next_key_frame(server):
    """The marker changes only in the frames that are lost, so a decoder would go on showing the old one."""
    made = []

    def film(moment):
        made.append(moment)
        return still_scene((len(made) + 5) // 10 % 250)

    with (
        server.publishing("open-lossy", film, key_every=10, drop=lambda number: number % 10 == 3) as address,
        closing(Stream(Feed(address))) as stream,
    ):
        until(lambda: stream.health.damaged >= 18)
    health = stream.health
    assert 0 < health.pictures <= health.damaged * 3 / 6 + 3


class LossyNetwork:
    """Passes one RTSP session on, and its datagrams but for every 40th."""

    def __init__(self, server_port):
        self.door = socket.create_server(("127.0.0.1", 0))
        self._inlet = socket.socket(type=socket.SOCK_DGRAM)
        self._inlet.bind(("127.0.0.1", udp_pair()))
        self._server_port = server_port
        self.dropped = 0
        threading.Thread(target=self._relay, daemon=True).start()

    def _relay(self):
        client, _ = self.door.accept()
        ours = self._inlet.getsockname()[1]
        theirs = 0
        count = 0
        with (
            suppress(ConnectionError),
            self.door,
            self._inlet,
            client,
            socket.create_connection(("127.0.0.1", self._server_port)) as server,
        ):
            while data := (source := select.select([client, server, self._inlet], [], [])[0][0]).recv(
                1 << 16
            ):
                if source is self._inlet:
                    count += 1
                    self.dropped += count % 40 == 0
                    if count % 40:
                        source.sendto(data, ("127.0.0.1", theirs))
                    continue
                if source is client and (asked := re.search(rb"client_port=(\d+)", data)):
                    theirs = int(asked[1])
                port = ours if source is client else theirs
                data = re.sub(rb"client_port=[\d-]+", b"client_port=%d-%d" % (port, port + 1), data)
                (server if source is client else client).sendall(data)


def test_a_lost_datagram_spoils_h265_up_to_the_next_key_frame(server):
    """Frames of H.265 have no numbers that we read, and its decoder says nothing of a hole in one."""
    with server.publishing("open-udp", lambda _: still_scene(noise=6), "hevc", key_every=4) as address:
        network = LossyNetwork(server.port)
        detour = address.replace(str(server.port), str(network.door.getsockname()[1]))
        with closing(Stream(Feed(detour, transport="udp"))) as stream:
            until(lambda: stream.health.pictures)
            before = network.dropped
            until(lambda: network.dropped >= before + 8)
    assert stream.health.damaged >= 6


def test_a_still_scene_is_held_and_a_frozen_one_is_not(server):
    """At a fixed quality, every build of the encoder leaves out the noise between key frames."""
    one_picture = still_scene()
    with (
        server.publishing("open-still", lambda _: still_scene(noise=0.3), key_every=30, qp="28") as still,
        server.publishing("open-frozen", lambda _: one_picture, key_every=5) as frozen,
        closing(Stream(Feed(still, max_frame_age=1))) as live,
        closing(Stream(Feed(frozen, max_frame_age=1))) as stuck,
    ):
        until(lambda: stuck.health.problem == FROZEN and live.health.pictures > 70)
        assert not stuck.newest(0).is_held and stuck.newest(0).age > 0.5
    assert live.health.frozen_for == 0 and live.health.repeated > 0


def test_slot_0_waits_for_a_rare_key_frame_but_not_for_a_dead_camera(server, cli):
    is_due = []
    with server.publishing(
        "open-rare", numbered_scene, drop=lambda n: n % 5 == 0 and n and not is_due
    ) as address:
        data = floor(address, slots=15, marker_ids=list(range(250)))
        dead = {"feed": f"rtsp://127.0.0.1:{free_port()}/none"}
        data["sensors"].append(data["sensors"][0] | {"name": "gate", "camera": dead})
        run = cli.start("run", cli.write("floor.json", data), "--policy", "round-robin")
        run.reaches(lambda: "for the first picture of door" in run.err)
        is_due.append(True)
        run.ends()
    assert "camera gate: 7 polls were lost: Connection refused" in run.err and "camera door" not in run.err


@pytest.mark.parametrize(("kind", "injected"), [("rtsp", 0.3), ("mjpeg", 1.5), ("snapshot", 0.0)])
def test_a_filmed_clock_gives_the_latency(server, kind, injected):
    """How close it comes on a quiet machine is a benchmark. A busy one really does add latency."""

    def film(moment):
        return clock_face(moment - injected)

    with (
        web_camera(lambda moment: as_jpeg(film(moment))) as web,
        server.publishing(f"open-{kind}", film) as rtsp,
    ):
        address = rtsp if kind == "rtsp" else f"{web.url}/{kind}"
        with closing(Stream(Feed(address, fps=20))) as stream:
            readings = film_clock(stream, 0.7, 100, print)
    measured = summarise(readings)
    assert -15 <= measured["least_ms"] - 1000 * injected < 150
    assert measured["latency_ms"] >= max(1000 * reading.behind for reading in readings) > 1000 * injected - 30
