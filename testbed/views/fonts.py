"""Finds the system's fonts for names in scripts that Matplotlib's own font lacks, such as Chinese."""

import logging
import unicodedata
import warnings
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_UNDRAWN = ("Cc", "Cf")
"""The Unicode categories of line breaks, joiners and the like, which need no glyph."""
_REGULAR_WEIGHT = 400
_WARNED_OF: set[str] = set()


class _Oddness(NamedTuple):
    """How far a font is from a plain one. The first field matters most."""

    is_slanted: bool
    weight_gap: int  # from the regular weight
    has_serifs: bool


class _Font(NamedTuple):
    path: str
    family: str
    characters: frozenset[str]  # those that it has, of the ones that we look for
    oddness: _Oddness


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text the further fonts that its characters need, and warn of those that no font has."""
    for axes in figure.axes:  # Ticks get their labels only when asked.
        axes.get_xticklabels()
        axes.get_yticklabels()
    lacks = {text: _lacked_by_its_font(text) for text in figure.findobj(Text)}
    wanted = frozenset[str]().union(*lacks.values())
    if not wanted:
        return
    families, missing = _families_for(wanted)
    for text, lacked in lacks.items():
        if lacked:
            all_families = dict.fromkeys([*text.get_fontfamily(), *families])
            text.set_fontfamily(list(all_families))
    for character in missing:  # Matplotlib would warn of each, and give no remedy.
        warnings.filterwarnings("ignore", f"Glyph {ord(character)} ")
    if figure.canvas.get_default_filetype() != "svg":  # An SVG is drawn with its viewer's fonts.
        _warn_of(missing)


def _lacked_by_its_font(text: Text) -> set[str]:
    content = text.get_text()
    if content.isascii():
        return set()
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    drawn = {character for character in content if unicodedata.category(character) not in _UNDRAWN}
    return {character for character in drawn if not font.get_char_index(ord(character))}


@cache
def _families_for(wanted: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Choose few and plain fonts that have these characters. Give them, and the characters that none has."""
    fonts = _system_fonts(wanted)
    fonts.sort(key=lambda font: (-len(font.characters), font.oddness, font.path))
    families = []
    missing = wanted
    for font in fonts:
        if font.characters & missing:
            font_manager.fontManager.addfont(font.path)
            families.append(font.family)
            missing -= font.characters
    return families, missing


def _system_fonts(wanted: frozenset[str]) -> list[_Font]:
    """Look at the system itself, since Matplotlib's list lacks any font that was installed after it."""
    fonts = []
    for path in font_manager.findSystemFonts():
        with suppress(OSError, RuntimeError, ValueError):  # It is damaged, or has only bitmaps.
            fonts.append(_read_font(path, wanted))
    # A font of last resort has a box for every character.
    return [font for font in fonts if "lastresort" not in font.family.lower().replace(" ", "")]


def _read_font(path: str, wanted: frozenset[str]) -> _Font:
    face = FT2Font(path)
    entry = font_manager.ttfFontProperty(face)
    characters = frozenset(character for character in wanted if face.get_char_index(ord(character)))
    oddness = _Oddness(
        is_slanted=entry.style != "normal",
        weight_gap=abs(int(entry.weight) - _REGULAR_WEIGHT),
        has_serifs="Serif" in entry.name,
    )
    return _Font(path, entry.name, characters, oddness)


def _warn_of(missing: frozenset[str]) -> None:
    if missing <= _WARNED_OF:
        return
    _WARNED_OF.update(missing)
    logging.getLogger(__name__).warning(
        "warning: no font on this system has '%s', so plots show boxes there; "
        "install a font for that script, such as one of the Noto family",
        "".join(sorted(missing)[:12]),
    )
