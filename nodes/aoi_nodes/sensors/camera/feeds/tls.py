"""Connections to cameras with TLS, checked as far as the user asks."""

import hashlib
import re
import select
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from aoi_nodes.sensors.camera.feeds.feed import UNVERIFIED, VERIFY, FeedError
from aoi_nodes.sensors.camera.frames import Health

_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def _fingerprint(certificate: bytes) -> str:
    return f"sha256:{hashlib.sha256(certificate).hexdigest()}"


def _trusting() -> ssl.SSLContext:
    """Give a context that accepts any certificate."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.set_ciphers("DEFAULT:@SECLEVEL=1")  # Cameras keep their old keys and ciphers for many years.
    return context


def _pinned(tls: str) -> list[str]:
    """Give the fingerprints that a feed's `tls` accepts without asking an authority."""
    certificates = map(ssl.PEM_cert_to_DER_cert, _PEM.findall(tls))
    return [tls, *map(_fingerprint, certificates)]


def secure(plain: socket.socket, host: str, tls: str, health: Health) -> ssl.SSLSocket:
    """Start TLS on a new connection, and check the certificate as the feed's `tls` asks.

    Nothing is sent before that check. If an authority must vouch for the camera, we connect once more.
    """
    peer = plain.getpeername()[:2]
    patience = plain.gettimeout()
    line = _trusting().wrap_socket(plain, server_hostname=host)
    shown = _fingerprint(line.getpeercert(binary_form=True) or b"")
    health.fingerprint = shown
    if tls in ("", UNVERIFIED) or shown in _pinned(tls):
        return line
    line.close()
    remedy = f"if you are sure that this is the camera, set `tls: {shown}`"
    if tls.startswith("sha256:"):
        raise FeedError(f"the camera's certificate is not the pinned one; {remedy}")
    context = ssl.create_default_context(cadata=None if tls == VERIFY else tls)
    again = socket.create_connection(peer, patience)
    try:
        return context.wrap_socket(again, server_hostname=host)
    except ssl.SSLCertVerificationError as error:
        cause = error.verify_message.rstrip(".")
        raise FeedError(f"the camera's certificate fails verification ({cause}); {remedy}") from None


def checking_context(tls: str, health: Health) -> ssl.SSLContext:
    """Give a context with which httpx starts TLS by way of `secure`."""

    class Context(ssl.SSLContext):
        def wrap_socket(self, sock: socket.socket, *_: Any, **settings: Any) -> ssl.SSLSocket:
            return secure(sock, settings["server_hostname"], tls, health)

    return Context(ssl.PROTOCOL_TLS_CLIENT)


@contextmanager
def relayed(line: ssl.SSLSocket) -> Iterator[int]:
    """Give a port on loopback whose first caller is put through to this connection.

    FFmpeg cannot pin a certificate. This way the connection that was checked is the one that it uses.
    """

    def relay() -> None:
        with suppress(OSError, ValueError), line, door:
            caller, _ = door.accept()
            door.close()
            with caller:
                _pass_both_ways(caller, line)

    door = socket.create_server(("127.0.0.1", 0))
    door.settimeout(line.gettimeout())
    port = door.getsockname()[1]
    threading.Thread(target=relay, daemon=True).start()
    yield port


def _pass_both_ways(caller: socket.socket, line: ssl.SSLSocket) -> None:
    for end in (caller, line):
        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    patience = line.gettimeout()
    while True:
        readable: list[socket.socket] = [line]
        if not line.pending():
            readable, _, _ = select.select([caller, line], [], [])
        for source in readable:
            line.settimeout(0)  # What has come may be for TLS itself, with nothing for us.
            try:
                data = source.recv(1 << 16)
            except ssl.SSLWantReadError:
                continue
            if not data:
                return
            line.settimeout(patience)
            destination = line if source is caller else caller
            destination.sendall(data)
