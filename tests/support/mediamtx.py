"""MediaMTX on loopback, and cameras that publish to it."""

import itertools
import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from fractions import Fraction

import av
import trustme

from tests.support.commands import free_port, until
from tests.support.scenes import set_size

USER = "viewer"
PASSWORD = "p@dlock$(&)#!+=;<>[]^_*."
"""It has the punctuation that MediaMTX allows."""
_ENCODERS = {
    "h264": ("libx264", "x264-params", "scenecut=0:threads=1"),
    "hevc": (
        "libx265",
        "x265-params",
        "scenecut=0:log-level=none:pools=none:frame-threads=1:repeat-headers=1",
    ),
}


def udp_pair():
    """RTP wants an even port, and RTCP the next."""
    while True:
        port = free_port() & ~1
        with (
            suppress(OSError),
            socket.socket(type=socket.SOCK_DGRAM) as a,
            socket.socket(type=socket.SOCK_DGRAM) as b,
        ):
            a.bind(("127.0.0.1", port))
            b.bind(("127.0.0.1", port + 1))
            return port


class MediaMtx:
    """Anybody may publish, and read the paths that begin with `open`. The others need the digest login."""

    def __init__(self, folder):
        self.port = free_port()
        self.tls_port = free_port()
        udp = udp_pair()
        self.authority = trustme.CA()
        self.certificate = self.authority.issue_cert("127.0.0.1")
        self.certificate.private_key_pem.write_to_path(folder / "server.key")
        self.certificate.cert_chain_pems[0].write_to_path(folder / "server.crt")
        anybody = [{"action": "publish"}, {"action": "read", "path": "~^open"}]
        settings = dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False) | {
            "rtspTransports": ["tcp", "udp"],
            "rtspAddress": f"127.0.0.1:{self.port}",
            "rtspsAddress": f"127.0.0.1:{self.tls_port}",
            "rtpAddress": f"127.0.0.1:{udp}",
            "rtcpAddress": f"127.0.0.1:{udp + 1}",
            "srtpAddress": f"127.0.0.1:{(secure := udp_pair())}",
            "srtcpAddress": f"127.0.0.1:{secure + 1}",
            "rtspEncryption": "optional",
            "rtspAuthMethods": ["digest"],
            "authInternalUsers": [
                {"user": "any", "permissions": anybody},
                {"user": USER, "pass": PASSWORD, "permissions": [{"action": "read"}]},
            ],
            "paths": {"all_others": {}},
        }
        (folder / "mediamtx.yml").write_text(json.dumps(settings))
        self._log = folder / "log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [shutil.which("mediamtx"), "mediamtx.yml"], cwd=folder, stdout=log
            )
        until(lambda: "[RTSPS]" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log

    @property
    def log(self):
        return self._log.read_text()

    def close(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def publishing(
        self, path, film, codec="h264", fps=20, key_every=5, drop=lambda number: False, **encoding
    ):
        """`film(moment)` gives the grey picture of a moment on the monotonic clock. Gives the address."""
        address = f"rtsp://127.0.0.1:{self.port}/{path}"
        over = threading.Event()
        encoder, key, parameters = _ENCODERS[codec]
        options = {"preset": "ultrafast", "tune": "zerolatency", "g": str(key_every), key: parameters}
        options |= encoding

        def publish():
            with av.open(address, "w", format="rtsp", options={"rtsp_transport": "tcp"}) as container:
                stream = container.add_stream(encoder, fps, options)
                height, width = film(time.monotonic()).shape
                set_size(stream, width, height)
                stream.codec_context.time_base = Fraction(1, 1000)
                container.start_encoding()
                began = time.monotonic()
                due = 0.0
                for number in itertools.count():
                    if over.wait(began + due - time.monotonic()):
                        return
                    moment = time.monotonic()
                    due = max(due + 1 / fps, moment - began + 0.01)
                    frame = av.VideoFrame.from_ndarray(film(moment), format="gray")
                    frame.pts = round(1000 * (moment - began))
                    frame.time_base = Fraction(1, 1000)
                    packets = stream.encode(frame)
                    container.mux([] if drop(number) else packets)

        publisher = threading.Thread(target=publish, daemon=True)
        publisher.start()
        try:
            until(lambda: f"is publishing to path '{path}'" in self.log or not publisher.is_alive())
            yield address
        finally:
            over.set()
            publisher.join()
