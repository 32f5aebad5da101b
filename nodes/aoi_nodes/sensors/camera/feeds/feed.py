"""A feed's address, login and settings, and what kind of feed that is."""

import os
import re
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from aoi_nodes.credentials import masked
from aoi_nodes.errors import InputError

_SCHEMES = ("rtsp", "rtsps", "http", "https")
PICTURES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".webp")
VIDEOS = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".ts", ".mts", ".m2ts", ".mpg", ".flv", ".wmv")
TRANSPORTS = ("auto", "tcp", "udp")
FLIPS = ("none", "horizontal", "vertical")
VERIFY = "verify"
UNVERIFIED = "unverified"
LONGEST_HOLD = 30.0
"""For how many seconds a video may show the same pixels without a key frame, and still count as live."""
FIRST_PICTURE = 30.0
"""How many seconds we wait for a camera's first picture. Some codecs send a key frame only every 15 or 20."""
SEGMENTED = (
    "HLS and DASH deliver video in pieces that are seconds old, so no honest age can be known; "
    "use the camera's RTSP, MJPEG or snapshot address"
)


class FeedError(Exception):
    """A live feed has failed. The text is our own and never holds an address, so it holds no password."""


class FatalFeedError(FeedError):
    """Trying again at once would fail too, and could make the camera lock its account."""


class Stalled(FeedError):
    """What follows on this connection cannot be dated, so it must be opened again."""


def has_host(url: str) -> bool:
    """Whether a URL has a host and a port that a connection could be made to."""
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        return bool(host) and parts.port != 0
    except ValueError:
        return False


class Credentials(NamedTuple):
    """A camera's user name and password, as the bytes that the environment holds."""

    user: bytes
    password: bytes


class Feed(NamedTuple):
    """Where a camera's pictures come from, and how to read them. Times are in seconds."""

    address: str
    login: str = ""
    fps: float | None = None  # of still images and snapshots
    loop: bool | None = None  # by default, still images do
    max_frame_age: float = 2.0
    transport: str = "auto"
    tls: str = ""  # VERIFY, UNVERIFIED, sha256:HEX or certificates as PEM; empty if the user has not chosen
    flip: str = "none"
    rotate: int = 0  # degrees clockwise, after any flip
    invert: bool = False

    @property
    def scheme(self) -> str:
        """The scheme of the address, which is empty for a file or a device."""
        return self.address.partition("://")[0] if "://" in self.address else ""

    @property
    def is_device(self) -> bool:
        return self.address.startswith(("/dev/video", "/dev/v4l/"))

    @property
    def is_live(self) -> bool:
        return "://" in self.address or self.is_device

    @property
    def is_encrypted(self) -> bool:
        return self.scheme in ("rtsps", "https")

    @property
    def variables(self) -> list[str]:
        """The names of the environment's variables for the user and the password.

        Their fixed form keeps a scenario from sending any other variable to a server of its choice.
        """
        if not self.login:
            return []
        prefix = f"TESTBED_{self.login.upper()}"
        return [f"{prefix}_USER", f"{prefix}_PASSWORD"]

    def check(self) -> None:
        """Raise `InputError` if this could be a feed on no host."""
        if not re.fullmatch(r"\w*", self.login, re.ASCII):
            raise InputError("a login becomes part of two variables' names; use only letters, digits and _")
        if "://" not in self.address:
            return
        if masked(self.address) != self.address:
            remedy = "leave them out, give the login 'cam', and set TESTBED_CAM_USER and TESTBED_CAM_PASSWORD"
            raise InputError(f"the feed's address holds credentials; {remedy}")
        if self.scheme not in _SCHEMES:
            raise InputError(
                f"a feed is a file, a folder, /dev/videoN or a URL with {', '.join(_SCHEMES)}; use one"
            )
        if not has_host(self.address):
            raise InputError("the feed's host or port is malformed; write it as in rtsp://192.0.2.7:554/live")
        if urlsplit(self.address).path.lower().endswith((".m3u8", ".mpd")):
            raise InputError(SEGMENTED)

    def check_here(self) -> None:
        """Raise `InputError` if this host lacks the file or the credentials. A password may be empty."""
        if not self.is_live and not os.path.exists(self.address):
            raise InputError(f"there is no file or folder {self.address}; check the feed's path")
        if not self.login:
            return
        user, password = self.variables
        missing = []
        if not os.environ.get(user):
            missing.append(user)
        if password not in os.environ:
            missing.append(password)
        if missing:
            raise InputError(
                f"the login '{self.login}' needs {' and '.join(missing)} in the environment; set that"
            )

    def credentials(self) -> Credentials | None:
        """Give the user and the password, unless there are none or the address has places for them."""
        if not self.login or "{password}" in self.address:
            return None
        return self._secrets()

    def filled_address(self) -> str:
        """Give the address with the credentials in place of any {user} and {password}."""
        if not self.login or "{password}" not in self.address:
            return self.address
        user, password = (quote(secret, safe="") for secret in self._secrets())
        return self.address.replace("{user}", user).replace("{password}", password)

    def refusal(self, status: int, otherwise: str = "") -> FatalFeedError:
        """Give the error for a camera that does not let us in."""
        if not self.login:
            return FatalFeedError(f"the camera wants a login ({status}); give one with `login` or --login")
        remedy = f"check {' and '.join(self.variables)}{otherwise}"
        return FatalFeedError(
            f"the camera refused the login ({status}), and more tries could lock it; {remedy}"
        )

    def _secrets(self) -> Credentials:
        user, password = (os.fsencode(os.environ[name]) for name in self.variables)
        return Credentials(user, password)
