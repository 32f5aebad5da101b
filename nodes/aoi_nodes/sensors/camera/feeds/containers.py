"""Opens video and readies it for decoding, in the same way with every release of PyAV that we allow."""

from typing import Any

import av
from av.container import InputContainer

_HAS_STRICT_METADATA = int(av.__version__.partition(".")[0]) < 19
"""Before release 19, a title that is not UTF-8 is an error by default. Later ones lack the option."""
_HEVC_THREADS_DEADLOCK = av.library_versions["libavcodec"] < (61, 19, 101)
"""The threads that decode H.265 can wait for each other for ever in FFmpeg 7.1.0, which PyAV 14 has."""


def open_container(source: Any, form: str | None = None, **settings: Any) -> InputContainer:
    """Opens an address or a file object for reading. `form` is FFmpeg's name for its format."""
    if _HAS_STRICT_METADATA:
        settings["metadata_errors"] = "ignore"
    container: InputContainer = av.open(source, "r", form, **settings)
    return container


def prepare_decoder(decoder: av.CodecContext) -> None:
    """Works around the faults of FFmpeg's decoders. It must come before the first packet."""
    if decoder.name == "mjpeg":  # It would paint over what is missing, and not mark the frame as corrupt.
        decoder.options = {"err_detect": "explode"}
    if decoder.name == "hevc" and _HEVC_THREADS_DEADLOCK:
        decoder.thread_count = 1


def packet_of(data: bytes) -> "av.Packet[Any]":
    """Copies the data into FFmpeg's own memory, which has the padding that decoders read into."""
    packet: av.Packet[Any] = av.Packet(len(data))
    packet.update(data)
    return packet
