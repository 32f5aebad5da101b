"""What feeds give."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.uint8]
"""(height, width, 3) in RGB."""


class Damaged(Exception):
    """A picture is incomplete or corrupt, so it shows neither what is there nor what is not."""


class Frame(NamedTuple):
    """One picture. Two frames with the same `number` are one observation."""

    number: int
    age: float  # seconds
    pixels: Callable[[], Pixels]  # slow, so not for the polling path; may raise `Damaged`
    is_held: bool = False  # a live video has just said that nothing has changed since
    fetching: float = 0.0  # the seconds of its age that passed between asking for a snapshot and getting it


@dataclass
class Health:
    """How a feed is doing. Its reader writes this, and others only read it."""

    problem: str = ""  # why no new frames come, and what to do
    has_fatal_error: bool = False  # trying again will not help for a long time
    own_error: str = ""  # the last problem that was our fault, which is kept after the feed recovers
    pictures: int = 0
    damaged: int = 0
    repeated: int = 0  # pictures with the pixels of an earlier one
    frozen_for: float = 0.0  # the longest time without a new picture that a still scene cannot explain
    transport: str = ""
    fingerprint: str = ""  # of its TLS certificate
    doubts: list[str] = field(default_factory=list)  # why its ages may be too low


class Frames(Protocol):
    """A feed that is open."""

    health: Health

    def newest(self, seconds: float) -> Frame | None:
        """Give the newest frame at once. A recording goes by these `seconds` since the run began."""

    def close(self) -> None:
        """Let go of the connection."""
