"""The web server of the live page."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Iterable
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform, RequestHandler

from aoi_nodes.system import end_with_parent
from testbed.views.live.access import Access
from testbed.views.live.page import Page
from testbed.views.live.state import State


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("Open the whole link that 'testbed run' printed.")


class _NoFraming(OutputTransform):
    """Forbids frames, in which another site could show the page under its own and collect clicks for it."""

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update({"X-Frame-Options": "DENY", "Referrer-Policy": "no-referrer"})
        return status_code, headers, chunk


async def serve(listening: socket.socket, state: State, access: Access, updates: Iterable[Any]) -> None:
    """Serve the page. Each of the `updates` names one of the state's `take_` methods, then its arguments."""
    loop = asyncio.get_running_loop()

    class Guarded(BokehTornado):  # type: ignore[misc]
        def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
            request.path = access.full_path(request.path)
            if access.allows(request):
                return super().find_handler(request, **options)
            return self.get_handler_delegate(request, _Refusal)

    async def hear(kind: str, *content: Any) -> None:
        getattr(state, f"take_{kind}")(*content)

    def listen() -> None:
        try:
            for item in updates:
                asyncio.run_coroutine_threadsafe(hear(*item), loop).result()
        except Exception:
            logging.exception("the live page has failed; the run goes on")

    def fill(document: Any) -> None:
        Page(state).fill(document)

    pages = {"/": Application(FunctionHandler(fill))}
    application = Guarded(
        pages,
        prefix=access.prefix,
        extra_websocket_origins=["*"],
        secret_key=secrets.token_bytes(32),
        sign_sessions=True,
    )
    application.add_transform(_NoFraming)
    web = HTTPServer(application)
    listening.setblocking(False)
    web.add_socket(listening)
    BaseServer(IOLoop.current(), application, web).start()
    end_with_parent(listen)
    await asyncio.Event().wait()
