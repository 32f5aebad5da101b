"""Who may open the live page."""

import ipaddress
import secrets
import socket
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

from tornado.httputil import HTTPServerRequest


class _Site(NamedTuple):
    host: str | None
    port: int | None


def _site(url: str) -> _Site:
    """Find a URL's site. Proxies differ in whether they spell out the usual ports, so we never do."""
    try:
        parts = urlsplit(url)
        port = None if parts.port in (80, 443) else parts.port
        return _Site(parts.hostname, port)
    except ValueError:
        return _Site(None, None)


@dataclass(frozen=True)
class Access:
    """Decides which requests are served. `url` is the link that was printed, without its `token`."""

    url: str
    token: str

    @property
    def prefix(self) -> str:
        return urlsplit(self.url).path.rstrip("/")

    def full_path(self, path: str) -> str:
        """Put the prefix back on a path, if a reverse proxy has taken it off."""
        has_prefix = f"{path}/".startswith(f"{self.prefix}/")
        return path if has_prefix else self.prefix + path

    def allows(self, request: HTTPServerRequest) -> bool:
        site = _site(f"//{request.host}")
        path = request.path.removeprefix(self.prefix)
        if not self.token and not self._is_our_name(site.host or ""):
            return False
        if path == "/ws":  # It also needs the signed session that only the page gives out.
            origin = _site(request.headers.get("Origin", ""))
            return origin.host is not None and origin in (site, _site(self.url))
        if path in ("", "/"):
            given = request.query_arguments.get("token", [b""])[0]
            return not self.token or secrets.compare_digest(given, self.token.encode())
        return path.startswith("/static/")

    def _is_our_name(self, host: str) -> bool:
        """Whether a host name is surely ours. Another site's owner may aim any other at this machine."""
        with suppress(ValueError):
            return bool(ipaddress.ip_address(host))
        printed = _site(self.url).host or ""
        ours = ("localhost", socket.gethostname().lower(), printed.rstrip("."))
        return host.rstrip(".") in ours
