"""Asks a web camera for its address, with its login and its certificate.

FFmpeg could do this too. But it hides the headers that date a picture, knows no SHA-256 digests, and takes
some passwords for patterns of file names.

We use httpx's transport without its client. That would log each address, which may hold a password, and
would answer a challenge again after the camera has refused the login.
"""

import time
import urllib.request
from urllib.parse import urljoin, urlsplit

import httpx

from aoi_nodes.sensors.camera.feeds.feed import (
    UNVERIFIED,
    Credentials,
    FatalFeedError,
    Feed,
    FeedError,
    has_host,
)
from aoi_nodes.sensors.camera.feeds.header_repairs import repair_headers
from aoi_nodes.sensors.camera.feeds.logins import best_challenge, sign
from aoi_nodes.sensors.camera.feeds.tls import checking_context
from aoi_nodes.sensors.camera.frames import Health

_HEADERS = {
    "User-Agent": "aoi-testbed",
    "Accept": "*/*",
    "Accept-Encoding": "identity",
    "Cache-Control": "no-cache",
    "Connection": "close",
}
_MALFORMED = "the camera sends us to a malformed address; check the camera"
_MOST_STEPS = 8
_LEAST_PATIENCE = 10.0
"""Some cameras take seconds over a snapshot."""


def _proxy_for(url: httpx.URL) -> str | None:
    """Give the system's proxy for a plain HTTP address, if it has one. HTTPS always goes directly."""
    proxy = urllib.request.getproxies().get("http")
    if not proxy or url.scheme != "http":
        return None
    if urllib.request.proxy_bypass(url.netloc.decode()):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


class WebClient:
    """Fetches a feed's address.

    It remembers how to log in, so a snapshot takes one request and a wrong password is sent once.
    """

    def __init__(self, feed: Feed, health: Health) -> None:
        self._feed = feed
        self._tls = checking_context(feed.tls, health)
        self._timeout = httpx.Timeout(max(feed.max_frame_age, _LEAST_PATIENCE))
        self._cookies = httpx.Cookies()
        self._login: httpx.Auth | None = None

    def get(self) -> tuple[float, httpx.Response]:
        """Give the time at which we asked, and the answer with its body unread. The caller closes it."""
        url = self._feed.filled_address()
        asked = time.monotonic()
        is_answering = False
        for _ in range(_MOST_STEPS):
            response = self._ask(url)
            status = response.status_code
            if status < 300:
                return asked, response
            response.close()
            credentials = self._credentials_for(response.url)
            if status == 401 and credentials:
                self._take_challenge(response, credentials, is_answering)
                asked = time.monotonic()
                is_answering = True
            elif status in (401, 403):
                raise self._feed.refusal(status)
            elif status < 400 and "Location" in response.headers:
                locations = response.headers.get_list("Location")
                url = self._redirected(url, locations[0])
                is_answering = False
            else:
                remedy = "check the address" if status == 404 else "check the camera"
                raise FeedError(f"the camera answers with the HTTP status {status}; {remedy}")
        raise FatalFeedError("the camera keeps sending us elsewhere; check the address")

    def _credentials_for(self, url: httpx.URL) -> Credentials | None:
        """Give the feed's credentials for its own host alone, so that no redirect takes them elsewhere."""
        camera = httpx.URL(self._feed.address)
        return self._feed.credentials() if url.raw_host == camera.raw_host else None

    def _take_challenge(self, response: httpx.Response, credentials: Credentials, is_answering: bool) -> None:
        """Make the login that a 401 asks for, unless the camera has just refused that very login."""
        was_basic = isinstance(self._login, httpx.BasicAuth)
        self._login = None
        response.headers.encoding = "latin-1"
        offer = best_challenge(response.headers.get_list("WWW-Authenticate"))
        if not offer:
            raise FatalFeedError(
                "the camera wants a kind of login that we lack (401); allow digest or basic in it"
            )
        if was_basic and offer.scheme == "basic":
            raise self._feed.refusal(401)
        if is_answering and not offer.is_stale:
            raise self._feed.refusal(401)
        self._login = offer.login(credentials.user, credentials.password)

    def _redirected(self, url: str, location: str) -> str:
        """Give the address that a redirect leads to, if we may follow it."""
        try:
            target = urljoin(url, location)
        except ValueError:
            raise FeedError(_MALFORMED) from None
        insists_on_tls = self._feed.tls not in ("", UNVERIFIED)
        schemes = ("https",) if insists_on_tls else ("http", "https")
        if urlsplit(target).scheme not in schemes:
            raise FatalFeedError(
                "the camera sends us to an address of another kind; give that address itself"
            )
        if not has_host(target):
            raise FeedError(_MALFORMED)
        return target

    def _ask(self, url: str) -> httpx.Response:
        """Send one request, on a connection of its own that closes with the response."""
        try:
            request = httpx.Request("GET", url, headers=_HEADERS, cookies=self._cookies)
        except (httpx.InvalidURL, UnicodeError):
            is_redirected = url != self._feed.filled_address()
            raise FeedError(_MALFORMED if is_redirected else "the address is malformed; check it") from None
        request.extensions["timeout"] = self._timeout.as_dict()
        if self._login and self._credentials_for(request.url):
            sign(request, self._login)
        response = self._transport(request.url).handle_request(request)
        response.request = request
        self._cookies.extract_cookies(response)
        return response

    def _transport(self, url: httpx.URL) -> httpx.HTTPTransport:
        proxy = _proxy_for(url)
        try:
            transport = httpx.HTTPTransport(verify=self._tls, proxy=proxy)
        except (httpx.InvalidURL, ValueError, ImportError):
            raise FeedError("`http_proxy` names no HTTP proxy; correct it, or set `no_proxy`") from None
        repair_headers(transport)
        return transport
