"""A web camera on loopback, with the faults that real ones have."""

import base64
import hashlib
import itertools
import re
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.scenes import as_jpeg, still_scene


class WebCamera(ThreadingHTTPServer):
    """`film(moment)` gives the JPEG of a moment on the monotonic clock. Tests change the attributes."""

    fps = 20
    user = password = digest = None  # `digest` names an algorithm; without one the login is basic
    answer_after = 0.0  # seconds from taking a snapshot to sending it
    part_headers = staticmethod(lambda moment, jpeg: f"Content-Length: {len(jpeg)}\r\n")
    first_boundary = b"--frame\r\n"
    seconds_a_frame = 0.0  # that the link needs

    def __init__(self, film=None, tls=None, **settings):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.film = film or (lambda moment: as_jpeg(still_scene()))
        self.wrong_logins = 0
        self.requests = []
        self.pages = {}
        self.is_over = False
        self.socket = tls.wrap_socket(self.socket, server_side=True) if tls else self.socket
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        vars(self).update(settings)


@contextmanager
def web_camera(*arguments, **settings):
    with WebCamera(*arguments, **settings) as camera:
        threading.Thread(target=camera.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield camera
        finally:
            camera.is_over = True
            camera.shutdown()


class _Handler(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def do_GET(self):
        camera = self.server
        camera.requests.append(self)
        with suppress(OSError):
            if self.path in camera.pages:
                self.answer(*camera.pages[self.path])
            elif not self.is_logged_in():
                camera.wrong_logins += "Authorization" in self.headers
                digest = f'Digest realm="a, b", qop="auth,auth-int", nonce="n", algorithm={camera.digest}'
                self.answer(
                    401, {"WWW-Authenticate": digest if camera.digest else 'Basic realm="camera"'}, b""
                )
            elif self.path.startswith("/snapshot"):
                jpeg = camera.film(time.monotonic())
                time.sleep(camera.answer_after)
                self.answer(200, {"Content-Type": "image/jpeg"}, jpeg)
            elif self.path == "/mjpeg":
                self.stream()
            else:
                self.answer(404, {}, b"")

    do_HEAD = do_GET

    def is_logged_in(self):
        camera = self.server
        given = self.headers.get("Authorization", "")
        if camera.user is None:
            return True
        if not camera.digest:
            return given == "Basic " + base64.b64encode(f"{camera.user}:{camera.password}".encode()).decode()

        def digest(*parts):
            kind = camera.digest.removesuffix("-sess").replace("-", "", 1).replace("-", "_").lower()
            return hashlib.new(kind, ":".join(map(str, parts)).encode()).hexdigest()

        said = dict(re.findall(r'(\w+)="?([^",]*)', given)).get
        secret = digest(camera.user, "a, b", camera.password)
        secret = digest(secret, "n", said("cnonce")) if camera.digest.endswith("-sess") else secret
        return said("response") == digest(
            secret, "n", said("nc"), said("cnonce"), "auth", digest("GET", self.path)
        )

    def stream(self):
        camera = self.server
        opened = time.monotonic()
        self.answer(200, {"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        self.wfile.write(camera.first_boundary)
        for number in itertools.takewhile(lambda _: not camera.is_over, itertools.count()):
            moment = opened + number / camera.fps
            time.sleep(
                max(moment - time.monotonic(), opened + number * camera.seconds_a_frame - time.monotonic(), 0)
            )
            moment = moment if camera.seconds_a_frame else time.monotonic()
            jpeg = camera.film(moment)
            headers = f"Content-Type: image/jpeg\r\n{camera.part_headers(moment, jpeg)}\r\n"
            self.wfile.write(headers.encode() + jpeg + b"\r\n--frame\r\n")

    def answer(self, status, headers, body=None):
        self.send_response(status)
        for header in (headers | ({} if body is None else {"Content-Length": len(body)})).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body if body and self.command == "GET" else b"")

    def log_message(self, *arguments):
        pass
