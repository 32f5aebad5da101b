"""The coordinator's end of the live page.

The page is served by a process of its own, which is only ever told things. If it falls behind it misses
some, so no browser can hold up the run.
"""

import queue
import secrets
import socket
import subprocess
import threading
from contextlib import suppress
from typing import Any

import msgpack

from nodes.errors import InputError, require
from nodes.messages import Glimpse
from nodes.security import is_loopback
from testbed.engines.children import spawn
from testbed.results.ledger import Rows
from testbed.results.recorder import Recorder

_USUAL_PORT = 5006


class Dashboard:
    def __init__(self, host: str, port: int | None) -> None:
        require("dashboard", "bokeh")
        self._host, self._token = host, "" if is_loopback(host) else secrets.token_urlsafe(16)
        self._news: queue.Queue[tuple[Any, ...] | None] = queue.Queue(256)
        self._server: subprocess.Popen[bytes] | None = None
        for choice in (_USUAL_PORT, 0) if port is None else (port,):
            try:
                self._socket = socket.create_server((host, choice))
                return
            except OSError as error:
                problem = f"cannot serve the page on {host}:{choice}: {error.strerror}"
        raise InputError(f"{problem}; choose another --port or --dashboard-host")

    def open(self, recorder: Recorder) -> str:
        """Start the server, and give the link to it."""
        self._recorder, number = recorder, self._socket.fileno()
        self._server = spawn("testbed.views.live.server", str(number), files=[number])
        self._tell(recorder.scenario._portable(), str(recorder.folder), self._token)
        threading.Thread(target=self._pass_on, daemon=True).start()
        recorder.listeners.append(self._show_rows)
        host = "localhost" if self._host == "0.0.0.0" else self._host
        return f"http://{host}:{self._socket.getsockname()[1]}/" + f"?token={self._token}" * bool(self._token)

    def show_health(self, health: dict[str, str]) -> None:
        self._tell("health", health, self._recorder.changes[:])

    def show_belief(self, glimpse: Glimpse) -> None:
        self._tell("belief", *glimpse)

    def _show_rows(self, rows: Rows) -> None:
        columns = [column.tolist() for column in rows[1:]]
        self._tell("rows", [rows.first, *columns], self._recorder.mean_age, self._recorder.use.tolist())

    def _tell(self, *news: Any) -> None:
        with suppress(queue.Full):
            self._news.put_nowait(news)

    def _pass_on(self) -> None:
        assert self._server and self._server.stdin
        with suppress(OSError), self._server.stdin as pipe:
            while news := self._news.get():
                pipe.write(msgpack.packb(news))
                pipe.flush()

    def close(self) -> None:
        self._socket.close()
        if self._server:
            self._server.kill()
            self._server.wait()
            with suppress(queue.Full):
                self._news.put_nowait(None)
