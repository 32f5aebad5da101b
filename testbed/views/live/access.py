"""Who may open the live page."""

import ipaddress
import secrets
import socket
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from tornado.httputil import HTTPServerRequest


def _site(url: str) -> tuple[str | None, int | None]:
    """The host and the port. Proxies differ in whether they spell out the usual ports, so we never do."""
    try:
        parts = urlsplit(url)
        return parts.hostname, None if parts.port in (80, 443) else parts.port
    except ValueError:
        return None, None


@dataclass(frozen=True)
class Access:
    """`url` is the link that was printed, without its `token`."""

    url: str
    token: str

    @property
    def prefix(self) -> str:
        return urlsplit(self.url).path.rstrip("/")

    def full_path(self, path: str) -> str:
        """A reverse proxy may have taken the prefix off."""
        return path if f"{path}/".startswith(f"{self.prefix}/") else self.prefix + path

    def allows(self, request: HTTPServerRequest) -> bool:
        site = _site(f"//{request.host}")
        path = request.path.removeprefix(self.prefix)
        if not self.token and not self._is_our_name(site[0] or ""):
            return False
        if path == "/ws":  # It also needs the signed session that only the page gives out.
            origin = _site(request.headers.get("Origin", ""))
            return origin[0] is not None and origin in (site, _site(self.url))
        if path in ("", "/"):
            given = request.query_arguments.get("token", [b""])[0]
            return not self.token or secrets.compare_digest(given, self.token.encode())
        return path.startswith("/static/")

    def _is_our_name(self, host: str) -> bool:
        """Any other name may be another site's, which its owner has aimed at this machine."""
        with suppress(ValueError):
            return bool(ipaddress.ip_address(host))
        return host.rstrip(".") in (
            "localhost",
            socket.gethostname().lower(),
            (_site(self.url)[0] or "").rstrip("."),
        )
