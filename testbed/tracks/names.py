"""Ids and zones: numbers for them while a log is read, and one spelling for each afterwards."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from aoi_nodes.errors import InputError
from aoi_nodes.name_order import in_natural_order
from aoi_scheduler.arrays import Ints
from testbed.formats.files import csv_text
from testbed.formats.numbers import is_whole, to_number
from testbed.tracks.track import UNKNOWN

MOST_NAMES = 100_000


class Names:
    """Numbers the words of a column as they come."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._numbers: dict[str, int] = {}
        # A batch mostly has the words of the one before, and then they need not be searched for.
        self._last_words = pl.Enum([])
        self._last_numbers = pl.Series(dtype=pl.Int32)

    @property
    def words(self) -> list[str]:
        """The words that have come, in the order of their numbers."""
        return list(self._numbers)

    def number(self, word: str) -> int:
        """Give a word's number, which for a new word is the next."""
        return self._numbers.setdefault(word, len(self._numbers))

    def numbers(self, cells: pl.Series, label: str) -> pl.Series:
        """Give each cell's number. An empty cell has that of the empty word."""
        if cells.dtype == pl.String:
            cells = cells.fill_null("")
            places = cells.cast(self._last_words, strict=False)
            if not places.null_count():
                return self._last_numbers.gather(places.to_physical())
        distinct = cells.unique().drop_nulls().sort()
        if max(len(distinct), len(self._numbers)) > MOST_NAMES:
            problem = f"there are over the limit of {MOST_NAMES:,} different {self._role}s"
            raise InputError(f"{label}: {problem}; check the columns, or give --columns {self._role}=NAME")
        words = [csv_text(word) for word in distinct.cast(pl.String)]
        numbers = pl.Series([self.number(word) for word in words], dtype=pl.Int32)
        if cells.dtype == pl.String:
            self._last_words = pl.Enum(distinct)
            self._last_numbers = numbers
            places = cells.cast(self._last_words)
            return numbers.gather(places.to_physical())
        return cells.replace_strict(distinct, numbers, default=self.number(""))


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold()


class Spellings(NamedTuple):
    """The one spelling that each word of a column is read as."""

    usual: dict[str, str]  # by word
    example: str = ""  # for a message, if some words differ only in letter case


def spellings(counts: Mapping[str, int], exact: bool, known: Collection[str]) -> Spellings:
    """Choose each word's usual spelling, which is the commonest one.

    Where all are whole numbers, `7.0` is `7`. A `known` word stays as it is.
    """
    usual = {word: word for word in counts}
    if exact:
        return Spellings(usual)
    unknown = [word for word in counts if word not in known]
    if all(is_whole(word) for word in counts):
        for word in unknown:
            if re.search(r"[.,]0+$|\d[eE][-+]\d", word):
                usual[word] = f"{to_number(word):.0f}"
        return Spellings(usual)
    commonest: dict[str, str] = {}
    for word in sorted(counts, key=lambda word: (-counts[word], word)):
        commonest.setdefault(_plain(word), word)
    for word in unknown:
        usual[word] = commonest[_plain(word)]
    for word, name in usual.items():
        if word != name:
            return Spellings(usual, f"'{word}' is read as '{name}'")
    return Spellings(usual)


def lookalikes(names: Collection[str]) -> str:
    """Two names that differ only in spaces or punctuation, for a message. Numbers are left alone."""
    seen: dict[str, str] = {}
    for name in sorted(names):
        letters = re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", name)
        twin = seen.setdefault(letters, name)
        if twin != name and re.search(r"[^\W\d]", letters):
            return f"{twin!r} and {name!r}"
    return ""


def renumbered(words: list[str], usual: Mapping[str, str]) -> tuple[list[str], Ints]:
    """The usual spellings in natural order, and each word's place among them. Without one it is UNKNOWN."""
    names = sorted(set(usual.values()), key=lambda name: (in_natural_order(name), name))
    place = {name: i for i, name in enumerate(names)}
    numbers = [place[usual[word]] if word in usual else UNKNOWN for word in words]
    return names, np.array(numbers, np.int64)
