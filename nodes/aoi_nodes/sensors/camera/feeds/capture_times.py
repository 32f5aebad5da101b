"""When a live picture was taken, on our clock. Where that is in doubt, the date errs on the early side."""

import math
import zlib
from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from aoi_nodes.sensors.camera.feeds.feed import LONGEST_HOLD, Stalled
from aoi_nodes.sensors.camera.feeds.pictures import Picture

SETTLING = 0.3
"""A server may greet us with frames that it had stored, so those of the first moments are not used."""
_DRIFT = 2e-4
"""How much slower than ours a camera's clock may run."""
_HICCUP = 0.15
_BREATHLESS = 3.0
"""If we have not had to wait for a picture in so many seconds, others are queueing behind it."""
_THUMBNAIL = (64, 48)
_VISIBLE = 12
"""A patch that changes by so many grey levels has not changed through noise."""


class Dated(NamedTuple):
    """A picture as a connection gives it."""

    taken: float
    picture: Picture
    fetching: float = 0.0  # see `Frame`


Pictures = Generator[Dated, None, None]
"""What one connection gives. Closing this closes that."""


class CameraClock:
    """Turns a camera's timestamps into our time, taking its quickest delivery for one without delay.

    So the two clocks need not agree, and a frame that was held up keeps its time.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._offset = math.inf
        self._now = 0.0
        self._fresh_at = 0.0
        self._stamp = -math.inf

    def reconnect(self, now: float, stamp: float) -> None:
        """Note a new connection. A queue may outlast the old, so the offset holds unless time went back."""
        self._fresh_at = now
        if stamp <= self._stamp:
            self._offset = math.inf

    def note(self, now: float, stamp: float) -> None:
        """Note that the frame with this stamp had been taken by now. Raise `Stalled` if frames stay late."""
        drifted = self._offset + _DRIFT * (now - self._now)
        self._offset = min(drifted, now - stamp)
        self._now = now
        self._stamp = stamp
        if now - self.date(stamp) < self._patience:
            self._fresh_at = now
        if now - self._fresh_at > self._patience:
            raise Stalled("the stream has fallen behind; lower the camera's frame rate or quality")

    def date(self, stamp: float) -> float:
        """Give the time on our clock of a camera's timestamp."""
        return stamp + self._offset


class Pace:
    """Watches a stream without timestamps, whose frames are only as fresh as they seem while none queue."""

    def __init__(self, now: float) -> None:
        self._first = now
        self._previous = now
        self._rested = now
        self._usual = 0.0

    def is_settled(self, now: float) -> bool:
        """Note a frame, and say whether it can be used. Raise `Stalled` after a pause, which hides ages."""
        gap = now - self._previous
        is_settled = self._previous > self._first + SETTLING
        if is_settled and gap > 2 * self._usual + _HICCUP:
            raise Stalled("the stream paused; check the network")
        self._previous = now
        self._usual = max(gap, 0.9 * self._usual)
        return is_settled

    def is_saturated(self, now: float, waited: float) -> bool:
        """Say whether frames are queueing. `waited` is how long nothing came before this frame began."""
        if waited > 0.002:
            self._rested = now
        return now - self._rested > _BREATHLESS


class Sameness(NamedTuple):
    """What `Repeats` makes of a picture."""

    taken: float  # the date of the newest picture that was no repeat
    is_repeat: bool
    is_held: bool  # a live camera on a still scene would repeat them too


class Repeats:
    """Keeps pixels that were seen before from counting as new, whatever bytes they come in.

    A sensor's noise makes each picture of a still scene differ. But between key frames a video codec leaves
    out what is only noise, so there it takes the same key frame twice to show that a camera has frozen.
    """

    def __init__(self) -> None:
        self._groups: deque[set[int]] = deque([set()], maxlen=4)  # checksums, from each key frame on
        self._thumbnail: NDArray[np.uint8] | None = None
        self._is_frozen = False
        self._key_sums: deque[int] = deque(maxlen=3)
        self._newest = -math.inf

    def judge(self, picture: Picture, taken: float) -> Sameness:
        """Say whether a picture repeats an earlier one. Pictures must come in the order of their taking."""
        grey = np.ascontiguousarray(picture.grey)
        self._forget_if_changed(grey)
        checksum = zlib.crc32(grey.data)
        is_repeat = any(checksum in group for group in self._groups)
        if picture.is_key is not False:
            self._is_frozen = is_repeat and (picture.is_key is None or checksum in self._key_sums)
            self._key_sums.append(checksum)
            self._groups.append(set())
        if not is_repeat:
            self._newest = taken
            self._is_frozen = False
        self._groups[-1].add(checksum)
        is_held = is_repeat and not self._is_frozen and taken - self._newest < LONGEST_HOLD
        return Sameness(self._newest, is_repeat, is_held)

    def _forget_if_changed(self, grey: NDArray[np.uint8]) -> None:
        """Forget all checksums if the view has visibly changed, since it may change back."""
        small = cv2.resize(grey[::2, ::2], _THUMBNAIL, interpolation=cv2.INTER_AREA)
        thumbnail = np.asarray(small, np.uint8)
        before = self._thumbnail
        if before is None or cv2.absdiff(thumbnail, before).max() >= _VISIBLE:
            self._thumbnail = thumbnail
            self._key_sums.clear()
            for group in self._groups:
                group.clear()
