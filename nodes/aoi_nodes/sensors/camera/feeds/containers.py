"""Opens video and readies it for decoding, in the same way with every release of PyAV that we allow."""

from typing import Any

import av
from av.container import InputContainer

_HAS_STRICT_METADATA = int(av.__version__.partition(".")[0]) < 19
"""Before release 19, a title that is not UTF-8 is an error by default. Later ones lack the option."""


def open_container(source: Any, form: str | None = None, **settings: Any) -> InputContainer:
    """Opens an address or a file object for reading. `form` is FFmpeg's name for its format."""
    if _HAS_STRICT_METADATA:
        settings["metadata_errors"] = "ignore"
    container: InputContainer = av.open(source, "r", form, **settings)
    return container


def refuse_damaged_jpegs(decoder: av.CodecContext) -> None:
    """FFmpeg's JPEG decoder otherwise paints over what is missing, and does not mark the frame as corrupt."""
    if decoder.name == "mjpeg":
        decoder.options = {"err_detect": "explode"}


def packet_of(data: bytes) -> "av.Packet[Any]":
    """Copies the data into FFmpeg's own memory, which has the padding that decoders read into."""
    packet: av.Packet[Any] = av.Packet(len(data))
    packet.update(data)
    return packet
