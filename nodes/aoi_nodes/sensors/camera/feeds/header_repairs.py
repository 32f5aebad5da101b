"""Mends the malformed headers that cheap cameras send, before httpx's strict parser refuses them."""

import re
import ssl
from typing import Any

import httpcore
import httpx

_LONGEST_HEAD = 1 << 16
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_HEADER = re.compile(rb"([-!#$%&'*+.^_`|~0-9a-zA-Z]+)[ \t]*:(.*)")


def _repaired(head: bytes) -> bytes:
    """Drop the lines that are no headers, and the lengths and encodings that make no sense."""
    status, *lines = re.split(rb"\r?\n", head)
    kept = [status]
    has_length = False
    for line in lines:
        if line.startswith((b" ", b"\t")) and len(kept) > 1:  # It continues the line before.
            kept.append(line)
        header = _HEADER.fullmatch(line.replace(b"\0", b""))
        if not header:
            continue
        name = header[1].lower()
        value = header[2].strip()
        if name == b"transfer-encoding" and value.lower() != b"chunked":
            continue
        if name == b"content-length":
            if has_length or not value.isdigit():
                continue
            has_length = True
        kept.append(header[1] + b": " + value)
    return b"\r\n".join(kept)


class _Stream(httpcore.NetworkStream):
    """A connection that carries one response."""

    def __init__(self, stream: httpcore.NetworkStream) -> None:
        self._stream = stream
        self._has_read_head = False

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        data = self._stream.read(max_bytes, timeout)
        if self._has_read_head:
            return data
        self._has_read_head = True
        while b"HTTP/".startswith(data[:5]) and len(data) < _LONGEST_HEAD:
            end = _END_OF_HEAD.search(data)
            if end:
                return _repaired(data[: end.start()]) + b"\r\n\r\n" + data[end.end() :]
            more = self._stream.read(max_bytes, timeout)
            if not more:
                break
            data += more
        return data

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._stream.write(buffer, timeout)

    def close(self) -> None:
        self._stream.close()

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.NetworkStream:
        return _Stream(self._stream.start_tls(ssl_context, server_hostname, timeout))

    def get_extra_info(self, info: str) -> Any:
        return self._stream.get_extra_info(info)


class _Backend(httpcore.SyncBackend):
    def connect_tcp(self, *arguments: Any, **options: Any) -> httpcore.NetworkStream:
        return _Stream(super().connect_tcp(*arguments, **options))


def repair_headers(transport: httpx.HTTPTransport) -> None:
    """Make a transport that has no connections yet mend the headers of each answer."""
    transport._pool._network_backend = _Backend()  # noqa: SLF001 (httpx has no setting for it)
