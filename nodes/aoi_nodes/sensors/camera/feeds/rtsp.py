"""RTSP cameras, over TCP, UDP or TLS."""

import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from urllib.parse import quote, urlsplit

import av

from aoi_nodes.sensors.camera.feeds.capture_times import Pictures
from aoi_nodes.sensors.camera.feeds.containers import open_container
from aoi_nodes.sensors.camera.feeds.feed import UNVERIFIED, FatalFeedError, Feed, FeedError
from aoi_nodes.sensors.camera.feeds.live_video import QUICK_START, dated_frames
from aoi_nodes.sensors.camera.feeds.tls import relayed, secure
from aoi_nodes.sensors.camera.frames import Health

_PATIENCE = 5.0
_TLS_PORT = 322
_LONGEST_LOGIN = 127
"""FFmpeg cuts a longer one short, and so would send a wrong password."""
_SHA_256 = ", and that the camera allows MD5 digests, since over RTSP we cannot answer with SHA-256"


@contextmanager
def _watching_for_loss() -> Iterator[Callable[[], bool]]:
    """Give a function that says whether a datagram was lost since it was last called.

    Only FFmpeg's log tells of that. The log may hold the address, so none of it is shown.
    """
    logger = logging.getLogger("libav")
    logger.propagate = False
    logger.handlers = [logging.NullHandler()]
    av.logging.set_level(av.logging.WARNING)
    av.logging.set_skip_repeated(False)
    with av.logging.Capture() as log:

        def has_lost() -> bool:
            messages = [message for _, _, message in log]
            log.clear()
            return any("RTP: missed" in message for message in messages)

        yield has_lost


class RtspCamera:
    """A camera with an RTSP address. With the transport `auto` we try TCP first, which loses nothing."""

    def __init__(self, feed: Feed, health: Health) -> None:
        self._feed = feed
        self._health = health
        if feed.transport == "udp":
            self._transports = ["udp"]
        elif feed.transport == "auto" and not feed.is_encrypted:
            self._transports = ["tcp", "udp"]
        else:
            self._transports = ["tcp"]

    def read(self) -> Pictures:
        """Yield the stream's pictures until it fails."""
        for transport in self._transports:
            carrier = "TLS" if self._feed.is_encrypted else transport.upper()
            try:
                for dated in self._play(transport):
                    self._health.transport = f"RTSP over {carrier}"
                    if transport == "tcp":
                        self._transports = ["tcp"]
                    yield dated
            except av.HTTPUnauthorizedError:
                raise self._feed.refusal(401, _SHA_256) from None
            except av.HTTPForbiddenError:
                raise self._feed.refusal(403) from None
            except (ConnectionRefusedError, av.HTTPNotFoundError):
                raise
            except av.FFmpegError as error:
                if transport != self._transports[-1]:
                    continue
                if "Protocol not supported" in str(error.strerror):
                    raise FeedError(f"the camera refuses {transport.upper()}; change `transport`") from None
                raise

    def _play(self, transport: str) -> Pictures:
        feed = self._feed
        options = QUICK_START | {
            "rtsp_transport": transport,
            "allowed_media_types": "video",
            "tls_verify": "0",
        }
        with ExitStack() as stack:
            has_lost = stack.enter_context(_watching_for_loss()) if transport == "udp" else lambda: False
            timeouts = _PATIENCE, max(feed.max_frame_age, _PATIENCE)
            address = self._address(stack)
            container = open_container(address, "rtsp", options=options, timeout=timeouts)
            yield from dated_frames(stack.enter_context(container), feed, self._health, has_lost)

    def _address(self, stack: ExitStack) -> str:
        """Give the address for FFmpeg, with the login. Any relay behind it lasts as long as `stack`."""
        feed = self._feed
        parts = urlsplit(self._feed.filled_address())
        host = parts.hostname
        if feed.is_encrypted and host:
            connect = partial(socket.create_connection, (host, parts.port or _TLS_PORT), _PATIENCE)
            if feed.tls not in ("", UNVERIFIED):
                line = secure(connect(), host, feed.tls, self._health)
                port = stack.enter_context(relayed(line))
                parts = parts._replace(scheme="rtsp", netloc=f"127.0.0.1:{port}")
            elif not self._health.fingerprint:
                secure(connect(), host, feed.tls, self._health).close()
        if credentials := feed.credentials():
            login = ":".join(quote(secret, safe="!$&'()*,;=\"<>^`{|}") for secret in credentials)
            if len(login) > _LONGEST_LOGIN:
                raise FatalFeedError(
                    f"for RTSP the user and password may take {_LONGEST_LOGIN} bytes; shorten them"
                )
            parts = parts._replace(netloc=f"{login}@{parts.netloc}")
        return parts.geturl()
