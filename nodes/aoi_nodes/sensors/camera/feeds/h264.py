"""Notices that an H.264 frame is missing, which decoders hide by painting on over the frame before.

Each frame carries `frame_num`, which is one more than that of the last frame that others may build on
(ITU-T H.264, sections 7.3.2.1.1 and 7.4.3). Unlike a gap in the timestamps, a gap in these is always a loss.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

_SLICE = 1
_IDR_SLICE = 5
_PARAMETERS = 7
_HIGH_PROFILES = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_HEAD = 512
"""So many bytes of a unit hold all that we read of it."""


class _Bits:
    """Reads a unit's fields. Raises IndexError at its end."""

    def __init__(self, unit: bytes) -> None:
        payload = unit[1:].replace(b"\0\0\3", b"\0\0")
        self._value = int.from_bytes(payload)
        self._left = 8 * len(payload)

    def fixed(self, count: int) -> int:
        """Read a number of `count` bits."""
        self._left -= count
        if self._left < 0:
            raise IndexError
        mask = (1 << count) - 1
        return (self._value >> self._left) & mask

    def golomb(self) -> int:
        """Read an unsigned exponential-Golomb number: z zeros, a one, and z bits b give 2^z − 1 + b."""
        zeros = 0
        while not self.fixed(1):
            zeros += 1
        return (1 << zeros) - 1 + self.fixed(zeros)

    def skip_golombs(self, count: int) -> None:
        for _ in range(count):
            self.golomb()

    def skip_scaling_list(self, size: int) -> None:
        scale = 8
        for _ in range(size):
            code = self.golomb()
            delta = (code + 1) // 2 if code % 2 else -code // 2
            scale = (scale + delta) % 256
            if not scale:
                return


class _Numbering(NamedTuple):
    """How a stream numbers its frames."""

    bits: int
    has_planes: bool  # a colour plane's number comes before the frame's
    allows_gaps: bool


def _read_numbering(bits: _Bits) -> _Numbering:
    """Read a sequence parameter set as far as it tells how frames are numbered."""
    profile = bits.fixed(8)
    bits.fixed(16)  # constraints, and the level
    bits.golomb()  # the set's id
    has_planes = False
    if profile in _HIGH_PROFILES:
        is_full_colour = bits.golomb() == 3
        has_planes = is_full_colour and bool(bits.fixed(1))
        bits.skip_golombs(2)  # the depths of luma and chroma
        bits.fixed(1)  # whether the transform may be bypassed
        has_scaling_lists = bits.fixed(1)
        if has_scaling_lists:
            for number in range(12 if is_full_colour else 8):
                if bits.fixed(1):
                    bits.skip_scaling_list(16 if number < 6 else 64)
    width = bits.golomb() + 4
    order = bits.golomb()
    if order == 0:
        bits.golomb()  # the width of the pictures' order count
    elif order == 1:
        bits.fixed(1)  # a flag
        bits.skip_golombs(2)  # two offsets
        cycle = bits.golomb()
        bits.skip_golombs(cycle)
    bits.golomb()  # the most frames that others may build on
    allows_gaps = bool(bits.fixed(1))
    return _Numbering(width, has_planes, allows_gaps)


class FrameNumbers:
    """Takes a video's packets in the order of decoding. `extradata` is its stream's."""

    def __init__(self, extradata: bytes) -> None:
        self._numbering: _Numbering | None = None
        self._last: int | None = None
        self._prefix = 0
        if extradata[:1] == b"\1" and len(extradata) > 8:  # As in MP4, each unit follows its length.
            self._prefix = (extradata[4] & 3) + 1
            with suppress(IndexError):
                self._numbering = _read_numbering(_Bits(extradata[8:]))
        else:
            self.follows_a_gap(extradata)

    def follows_a_gap(self, packet: bytes) -> bool:
        """Whether a frame that this one may build on has not come."""
        with suppress(IndexError):
            for unit in self._units(packet):
                kind = unit[0] & 0x1F
                if kind == _PARAMETERS:
                    self._numbering = _read_numbering(_Bits(unit))
                elif kind in (_SLICE, _IDR_SLICE) and self._numbering and not self._numbering.allows_gaps:
                    return self._is_out_of_turn(unit, self._numbering) and kind == _SLICE
        return False

    def _is_out_of_turn(self, unit: bytes, numbering: _Numbering) -> bool:
        bits = _Bits(unit)
        bits.skip_golombs(3)  # where the slice starts, its type and its parameters
        if numbering.has_planes:
            bits.fixed(2)
        number = bits.fixed(numbering.bits)
        last = self._last
        is_reference = unit[0] & 0x60
        if is_reference:
            self._last = number
        if last is None:
            return False
        step = (number - last) % (1 << numbering.bits)
        return step > 1

    def _units(self, packet: bytes) -> Iterator[bytes]:
        """Yield the head of each unit, whether they follow their lengths or start codes."""
        position = 0
        if self._prefix:
            while position < len(packet):
                start = position + self._prefix
                position = start + int.from_bytes(packet[position:start])
                yield packet[start : min(position, start + _HEAD)]
        else:
            while (found := packet.find(b"\0\0\1", position)) >= 0:
                position = found + 3
                yield packet[position : position + _HEAD]
