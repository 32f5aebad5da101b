"""The `camera` section of a sensor."""

import os
import re
import ssl
from typing import Annotated, Any

from aoi_nodes.sensors.camera.config import ANCHORS, COLOURS, DEFAULT_MODEL, FAMILIES, LAYOUTS
from aoi_nodes.sensors.camera.feeds.feed import FLIPS, TRANSPORTS, UNVERIFIED, VERIFY
from aoi_nodes.usercode import Code
from testbed.formats.words import Invalid, fold, keyword, match
from testbed.scenario.code.options import read_option
from testbed.scenario.sensors.zones import read_polygon
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import (
    Context,
    Duration,
    Name,
    NamesFile,
    Number,
    Probability,
    Section,
    Switch,
    offering,
    one_of,
    read_code,
    read_with,
    whole,
)

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(?<!\.onnx)(@[\w.-]+)?(:[\w./-]+\.onnx)?", re.ASCII)
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[\w\s+/=]+-----END CERTIFICATE-----", re.ASCII)


def read_family(value: Any, _: object = None) -> str:
    """Read a family of markers, in any of the spellings that other tools use."""
    word = fold(value).removeprefix("dict").removeprefix("april").removeprefix("tag")
    if word[2:3] == "h":  # as in 36h11
        value = f"apriltag{word}"
    elif word[1:2] == "x":  # as in 6x6_250
        value = word
    return keyword(value, FAMILIES, "family of markers")


def _read_address(value: Any, context: Context) -> str:
    if not isinstance(value, str):
        raise Invalid("expected a URL, a device such as /dev/video0, a video file or a folder of pictures")
    scheme, mark, rest = value.partition("://")
    if mark:
        return scheme.lower() + mark + rest
    return os.path.abspath(context.path(value))


def _names_a_file(value: Any, context: Context) -> bool:
    if not isinstance(value, str):
        return False
    return value in context.files or os.path.isfile(context.path(value))


def _read_tls(value: Any, context: Context) -> str:
    if word := match(value, (VERIFY, UNVERIFIED)):
        return word
    digits = re.sub(r"^sha-?256( fingerprint)?[:=]|:", "", str(value).lower())
    if re.fullmatch(r"[0-9a-f]{64}", digits):
        return f"sha256:{digits}"
    if not _names_a_file(value, context):
        raise Invalid(f"expected {VERIFY}, {UNVERIFIED}, sha256: with 64 digits, or a PEM file; write one")
    # A key in the same file must not travel to other hosts and into run folders.
    text = context.file(value).decode("latin-1")
    certificates = "\n".join(_CERTIFICATE.findall(text))
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=certificates)
    except (ssl.SSLError, ValueError):
        raise Invalid(f"{value} holds no certificate; export the camera's as PEM") from None
    context.files[value] = certificates.encode()
    return certificates


def _read_rotation(value: Any, context: Context) -> int:
    degrees = quantities.number(value, context.params)
    if degrees % 90:
        raise Invalid("a picture can only be turned by 90, 180 or 270 degrees; write one of them")
    return int(degrees % 360)


def _read_model(value: Any, context: Context) -> tuple[str, str]:
    """Read a model's path, and its name on Hugging Face if it could be one."""
    if not isinstance(value, str) or not value or "://" in value:
        raise Invalid("expected an .onnx file, its folder, or a Hugging Face name such as owner/model")
    name = DEFAULT_MODEL if value == "default" else value
    path = os.path.abspath(context.path(name))
    hub_name = name if _HUB_NAME.fullmatch(name) else ""
    return path, hub_name


class ModelSection(Section):
    """A neural detector."""

    model: Annotated[
        tuple[str, str], read_with(_read_model, str), NamesFile(is_copied=False, may_be_a_name=True)
    ] = (DEFAULT_MODEL, DEFAULT_MODEL)
    """An .onnx file, its folder, or a Hugging Face name."""
    score: Probability | None = None
    """The least score that counts. By default 0.5, and 0.9 for the original DETR."""
    size: Annotated[int, whole(32, 4096)] | None = None
    """The longer side of the picture that the model is given, if it takes any size. Smaller is quicker."""
    classes: list[Name] | None = None
    """The names of its classes in order, if the model lacks them."""
    gpu: Switch = True
    """Whether to use a GPU if the installed ONNX Runtime has one."""
    layout: Annotated[str, one_of(LAYOUTS, "layout")] | None = None
    """How to read its outputs. By default that is recognised, and 'testbed detect' shows it."""
    colours: Annotated[str, one_of(COLOURS, "colour scale")] | None = None
    """The order and the scale of the colours that it takes. By default as it says, or as is usual."""


def _read_detector(value: Any, context: Context) -> Code | ModelSection:
    if isinstance(value, dict):
        section: ModelSection = ModelSection.read(value, context)
        return section
    text = str(value)
    is_hub_name = _HUB_NAME.fullmatch(text) and ".py" not in value
    if is_hub_name or text.lower().endswith(".onnx"):
        raise Invalid(f"this looks like a model; write {{model: {value}}}")
    return read_code(value, context)


def _read_options(value: Any, context: Context) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Invalid("expected the detector's keyword arguments; write them as in {least: 100}")
    return {key: read_option(item, context) for key, item in value.items()}


class CameraSection(Section):
    """A real camera. The sensor's `sees` is then only the scheduler's model of it."""

    feed: Annotated[str, read_with(_read_address, str), NamesFile(is_copied=False)]
    """An RTSP or HTTP address, /dev/videoN, a video file, a picture or a folder of pictures."""
    login: Name = ""
    """NAME takes the credentials from TESTBED_NAME_USER and TESTBED_NAME_PASSWORD."""
    transport: Annotated[str, one_of(TRANSPORTS, "transport")] = "auto"
    """For RTSP: tcp, udp, or auto for whichever works."""
    tls: Annotated[str, read_with(_read_tls, offering((VERIFY, UNVERIFIED))), NamesFile()] = ""
    """For rtsps and https: verify, unverified, a certificate's sha256: fingerprint, or a PEM file."""
    flip: Annotated[str, one_of(FLIPS, "flip")] = "none"
    """Mirrors the picture: horizontal or vertical."""
    rotate: Annotated[int, read_with(_read_rotation)] = 0
    """Turns the picture clockwise, after any flip: 90, 180 or 270."""
    invert: Switch = False
    """Swaps black and white."""
    markers: Annotated[str, read_with(read_family, offering(FAMILIES))] = "6X6_250"
    detector: (
        Annotated[Code | ModelSection, read_with(_read_detector, str | ModelSection), NamesFile(is_code=True)]
        | None
    ) = None
    """A neural one as {model: NAME}, or your own as file.py:function or module:function."""
    options: Annotated[dict[str, Any], read_with(_read_options, dict[str, Any])] | None = None
    """The keyword arguments of your own detector."""
    zones: dict[str, Annotated[list[list[float]], read_with(read_polygon, list[Any])]] | None = None
    """A polygon for each state, in fractions of the frame from its top left corner."""
    anchor: Annotated[str, one_of((*ANCHORS, "center"), "anchor")] = "centre"
    """The point of a box that must lie in a zone: centre, or bottom for zones that are drawn on the floor."""
    latency: Duration = 0.0
    """How old a frame already is when it reaches the node. 'testbed latency' measures it."""
    max_frame_age: Duration | None = None
    """An older frame is a lost poll. By default 2s, or two frames at `fps`."""
    fps: Number | None = None
    """Frames a second of still images (1) and snapshots (5)."""
    loop: Switch | None = None
    """Start a recording again when it ends. By default only still images do."""
