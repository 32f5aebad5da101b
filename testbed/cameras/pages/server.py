"""Serves one page and its data on loopback, to whoever has the link with its token."""

import json
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit

from aoi_nodes.errors import InputError, RunError

Call = Callable[[Any], Any]
"""Takes the JSON that the page has posted, and gives that of the answer."""

_LARGEST_POST = 1 << 20
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
}


def _handler(page: bytes, calls: Mapping[str, Call], token: str) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            if self._is_allowed([""]):
                self._answer(200, "text/html", page)

        def do_POST(self) -> None:
            if not self._is_allowed(list(calls)):
                return
            try:
                length = min(int(self.headers.get("Content-Length", 0)), _LARGEST_POST)
                status = 200
                name = urlsplit(self.path).path[1:]
                posted = json.loads(self.rfile.read(length))
                answer = calls[name](posted)
            except (InputError, RunError) as error:
                status = 400
                answer = {"error": str(error)}
            except (ValueError, LookupError, TypeError, AttributeError):
                status = 400
                answer = {"error": "the page has sent something unexpected; load it again"}
            self._answer(status, "application/json", json.dumps(answer).encode())

        def log_message(self, *_: Any) -> None:
            """Log nothing, since a line for each request would bury the command's own output."""

        def _is_allowed(self, paths: list[str]) -> bool:
            address = urlsplit(self.path)
            given = parse_qs(address.query).get("token", [""])[0]
            if not secrets.compare_digest(given.encode(), token.encode()):
                self._answer(403, "text/plain", b"Open the whole link that 'testbed' printed.")
                return False
            if address.path[1:] not in paths:
                self._answer(404, "text/plain", b"There is no such page.")
            return address.path[1:] in paths

        def _answer(self, status: int, kind: str, content: bytes) -> None:
            headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(content))}
            with suppress(ConnectionError):
                self.send_response(status)
                for header in (_HEADERS | headers).items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(content)

    return Handler


@contextmanager
def serving(name: str, calls: Mapping[str, Call], port: int) -> Iterator[str]:
    """Serve the page in the file `name` beside this one while the block lasts, and give its link."""
    token = secrets.token_urlsafe(16)
    page = files(__package__).joinpath(name).read_bytes()
    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), _handler(page, calls, token))
    except OSError as error:
        raise InputError(
            f"cannot serve the page on port {port}: {error.strerror}; choose another --port"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/?token={token}"
        finally:
            server.shutdown()
