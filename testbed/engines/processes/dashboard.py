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
_Update = tuple[Any, ...]


def _listen(host: str, port: int | None) -> socket.socket:
    choices = (_USUAL_PORT, 0) if port is None else (port,)
    for choice in choices:
        try:
            found = socket.getaddrinfo(host or "0.0.0.0", choice, type=socket.SOCK_STREAM)
            addresses = [(family, address) for family, *_, address in found]
            ipv4 = [(family, address) for family, address in addresses if family == socket.AF_INET]
            family, address = (ipv4 or addresses)[0]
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
    """Starts the live page and keeps it informed. It needs a token unless only this machine can reach it."""

    def __init__(self, address: PageAddress) -> None:
        require("dashboard", "bokeh")
        host = address.host.strip("[]")
        public = address.url and _public_url(address.url)
        self._socket = _listen(host, address.port)
        bound, port = self._socket.getsockname()[:2]
        ip = ipaddress.ip_address(bound)
        if ip.is_unspecified:
            host = "localhost"
        elif ":" in host:
            host = f"[{host}]"
        self._url = public or f"http://{host}:{port}/"
        self._token = "" if ip.is_loopback and not public else secrets.token_urlsafe(16)
        self._updates: queue.Queue[_Update | None] = queue.Queue(256)
        self._server: subprocess.Popen[bytes] | None = None

    def open(self, recorder: Recorder) -> str:
        """Start the server, and give the link to it."""
        self._recorder = recorder
        offered = system.offer(self._socket)
        self._server = spawn(
            "testbed.engines.processes.page_host", offered, inherits=[self._socket], yields=True
        )
        system.await_taking_over(offered, self._server)
        scenario = recorder.spec.portable()
        self._tell(scenario, str(recorder.folder), self._url, self._token)
        threading.Thread(target=self._pass_on, daemon=True).start()
        recorder.listeners.append(self._show_rows)
        return f"{self._url}?token={self._token}" if self._token else self._url

    def show_health(self, health: dict[str, str]) -> None:
        self._tell("health", health, self._recorder.changes[:])

    def show_belief(self, snapshot: BeliefSnapshot) -> None:
        self._tell("belief", snapshot.slot, snapshot.belief)

    def show_preview(self, camera: str, preview: Preview) -> None:
        self._tell("preview", camera, preview.jpeg, preview.content)

    def _show_rows(self, rows: Rows) -> None:
        columns = [column.tolist() for column in rows[1:]]
        recorder = self._recorder
        means = recorder.mean_age, recorder.mean_usable_age
        self._tell("rows", [rows.first, *columns], *means, recorder.use.tolist())
        self._tell("estimates", recorder.estimate_history.now)

    def _tell(self, *update: Any) -> None:
        with suppress(queue.Full):
            self._updates.put_nowait(update)

    def _pass_on(self) -> None:
        assert self._server and self._server.stdin
        with suppress(OSError), self._server.stdin as pipe:
            while update := self._updates.get():
                write_item(pipe, update)

    def close(self) -> None:
        self._socket.close()
        if self._server:
            self._server.kill()
            self._server.wait()
            with suppress(queue.Full):
                self._updates.put_nowait(None)
