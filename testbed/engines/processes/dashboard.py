"""The coordinator's end of the live page.

The page is served by a process of its own, which is only ever told things. If it falls behind it misses
some, so no browser can hold up the run.
"""

import ipaddress
import queue
import re
import secrets
import socket
import subprocess
import threading
from contextlib import suppress
from typing import Any

from aoi_nodes import system
from aoi_nodes.errors import InputError, require
from aoi_nodes.protocol.codec import write_item
from aoi_nodes.protocol.messages import BeliefSnapshot, Preview
from testbed.deploy.network import PageAddress
from testbed.engines.processes.children import spawn
from testbed.results.ledger import Rows
from testbed.results.recorder import Recorder

_USUAL_PORT = 5006


def _listen(host: str, port: int | None) -> socket.socket:
    for choice in (_USUAL_PORT, 0) if port is None else (port,):
        try:
            found = socket.getaddrinfo(host or "0.0.0.0", choice, type=socket.SOCK_STREAM)
            family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            return system.listen(family, address)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "that is no host name")
            problem = f"cannot serve the page on {host}, port {choice}: {cause}"
    raise InputError(f"{problem}; choose another --port or --dashboard-host")


def _public_url(url: str) -> str:
    if not re.fullmatch(r"(?i)https?://([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?(/[\w.~-]+)*/?", url, re.ASCII):
        raise InputError(f"--dashboard-url {url}: write the page's address as in https://lab.example/aoi/")
    return url.rstrip("/") + "/"


class Dashboard:
    """The page needs a token unless only this machine can reach it."""

    def __init__(self, address: PageAddress) -> None:
        require("dashboard", "bokeh")
        host = address.host.strip("[]")
        public = address.url and _public_url(address.url)
        self._socket = _listen(host, address.port)
        bound, port = self._socket.getsockname()[:2]
        reach = ipaddress.ip_address(bound)
        name = "localhost" if reach.is_unspecified else f"[{host}]" if ":" in host else host
        self._url = public or f"http://{name}:{port}/"
        self._token = "" if reach.is_loopback and not public else secrets.token_urlsafe(16)
        self._news: queue.Queue[tuple[Any, ...] | None] = queue.Queue(256)
        self._server: subprocess.Popen[bytes] | None = None

    def open(self, recorder: Recorder) -> str:
        """Start the server, and give the link to it."""
        self._recorder = recorder
        offered = system.offer(self._socket)
        self._server = spawn(
            "testbed.engines.processes.page_host", offered, inherits=[self._socket], yields=True
        )
        system.await_taking_over(offered, self._server)
        self._tell(recorder.spec.portable(), str(recorder.folder), self._url, self._token)
        threading.Thread(target=self._pass_on, daemon=True).start()
        recorder.listeners.append(self._show_rows)
        return self._url + f"?token={self._token}" * bool(self._token)

    def show_health(self, health: dict[str, str]) -> None:
        self._tell("health", health, self._recorder.changes[:])

    def show_belief(self, snapshot: BeliefSnapshot) -> None:
        self._tell("belief", snapshot.slot, snapshot.belief)

    def show_preview(self, camera: str, preview: Preview) -> None:
        self._tell("preview", camera, preview.jpeg, preview.content)

    def _show_rows(self, rows: Rows) -> None:
        columns = [column.tolist() for column in rows[1:]]
        self._tell("rows", [rows.first, *columns], self._recorder.mean_age, self._recorder.use.tolist())
        self._tell("lessons", self._recorder.estimate_history.now)

    def _tell(self, *news: Any) -> None:
        with suppress(queue.Full):
            self._news.put_nowait(news)

    def _pass_on(self) -> None:
        assert self._server and self._server.stdin
        with suppress(OSError), self._server.stdin as pipe:
            while news := self._news.get():
                write_item(pipe, news)

    def close(self) -> None:
        self._socket.close()
        if self._server:
            self._server.kill()
            self._server.wait()
            with suppress(queue.Full):
                self._news.put_nowait(None)
