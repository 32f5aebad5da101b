"""Asks a web camera for its address, with its login and its certificate.

FFmpeg could do this too. But it hides the headers that date a picture, knows no SHA-256 digests, and takes
some passwords for patterns of file names.
"""

import http.client
import socket
import time
import urllib.request
from string import punctuation
from typing import Any
from urllib.error import URLError
from urllib.parse import quote, urljoin, urlsplit

from aoi_nodes.sensors.camera.feeds.feed import UNVERIFIED, FatalFeedError, Feed, FeedError, has_host
from aoi_nodes.sensors.camera.feeds.logins import Challenge, best_challenge
from aoi_nodes.sensors.camera.feeds.tls import secure
from aoi_nodes.sensors.camera.frames import Health

_HEADERS = {"User-Agent": "aoi-testbed", "Accept": "*/*", "Cache-Control": "no-cache"}
_MALFORMED = "the camera sends us to a malformed address; check the camera"
_MOST_STEPS = 8
_LEAST_PATIENCE = 10.0
"""Some cameras take seconds over a snapshot."""


def _opener(feed: Feed, health: Health) -> urllib.request.OpenerDirector:
    """It follows no redirects, and takes no status for an error."""

    class Connection(http.client.HTTPConnection):
        default_port = http.client.HTTPS_PORT

        def connect(self) -> None:
            def plain() -> socket.socket:
                return socket.create_connection((self.host, self.port), self.timeout)

            self.sock = secure(plain, self.host, feed.tls, health)

    class Https(urllib.request.HTTPSHandler):
        def https_open(self, request: urllib.request.Request) -> Any:
            return self.do_open(Connection, request)

    proxies = {scheme: proxy for scheme, proxy in urllib.request.getproxies().items() if scheme == "http"}
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.ProxyHandler(proxies))
    opener.add_handler(urllib.request.HTTPCookieProcessor())
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(Https())
    return opener


class WebClient:
    """It remembers how to log in, so a snapshot takes one request and a wrong password is sent once."""

    def __init__(self, feed: Feed, health: Health) -> None:
        self._feed = feed
        self._opener = _opener(feed, health)
        self._challenge: Challenge | None = None

    def get(self) -> tuple[float, http.client.HTTPResponse]:
        """When we first asked, and the answer up to its body."""
        url = self._feed.filled_address()
        asked = time.monotonic()
        is_answering = False
        for _ in range(_MOST_STEPS):
            response = self._ask(url)
            if response.status < 300:
                return asked, response
            response.close()
            if response.status == 401 and self._may_log_in(url):
                self._take_challenge(response, is_answering)
                asked = time.monotonic()
                is_answering = True
            elif response.status in (401, 403):
                raise self._feed.refusal(response.status)
            elif response.status < 400 and "Location" in response.headers:
                url = self._redirected(url, response.headers["Location"])
                is_answering = False
            else:
                remedy = "check the address" if response.status == 404 else "check the camera"
                raise FeedError(f"the camera answers with the HTTP status {response.status}; {remedy}")
        raise FatalFeedError("the camera keeps sending us elsewhere; check the address")

    def _may_log_in(self, url: str) -> bool:
        """No redirect takes the password to another host."""
        is_the_camera = urlsplit(url).hostname == urlsplit(self._feed.address).hostname
        return is_the_camera and self._feed.credentials() is not None

    def _take_challenge(self, response: http.client.HTTPResponse, is_answering: bool) -> None:
        before = self._challenge
        self._challenge = offer = best_challenge(response.headers.get_all("WWW-Authenticate", []))
        if not offer:
            raise FatalFeedError(
                "the camera wants a kind of login that we lack (401); allow digest or basic in it"
            )
        was_basic = before is not None and before.scheme == offer.scheme == "basic"
        if was_basic or (is_answering and not offer.is_stale):
            self._challenge = None
            raise self._feed.refusal(401)

    def _redirected(self, url: str, location: str) -> str:
        try:
            target = urljoin(url, location)
        except ValueError:
            raise FeedError(_MALFORMED) from None
        insists_on_tls = self._feed.tls not in ("", UNVERIFIED)
        if urlsplit(target).scheme not in (("https",) if insists_on_tls else ("http", "https")):
            raise FatalFeedError(
                "the camera sends us to an address of another kind; give that address itself"
            )
        if not has_host(target):
            raise FeedError(_MALFORMED)
        return target

    def _ask(self, url: str) -> http.client.HTTPResponse:
        request = urllib.request.Request(quote(url, safe=punctuation), headers=_HEADERS)
        if self._challenge and self._may_log_in(url) and (credentials := self._feed.credentials()):
            request.add_header("Authorization", self._challenge.answer(*credentials, request.selector or "/"))
        try:
            response: http.client.HTTPResponse = self._opener.open(
                request, timeout=max(self._feed.max_frame_age, _LEAST_PATIENCE)
            )
        except URLError as error:
            raise error.reason if isinstance(error.reason, OSError) else error from None
        return response
