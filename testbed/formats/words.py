"""Keywords in any spelling, and what a misspelt one probably meant."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

Where = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""


class Invalid(ValueError):
    """A problem with the value at `where`. The message gives the cause and the remedy."""

    def __init__(self, message: str, *where: str | int) -> None:
        super().__init__(message)
        self.where: Where = where


def fold(word: object) -> str:
    """Reduce a word so that spellings such as `Q-MDP` and `qmdp`, or `max-age` and `Max_Age`, are equal."""
    normal = unicodedata.normalize("NFKC", str(word))
    return re.sub(r"[\s_\-–]", "", normal).casefold()


def match(word: object, known: Iterable[str]) -> str | None:
    """Find the known word of which this is a spelling, or return None."""
    folded = fold(word)
    return next((candidate for candidate in known if fold(candidate) == folded), None)


def suggestion(word: object, known: Iterable[str]) -> str:
    """A remedy for an unknown word."""
    options = {fold(option): option for option in known}
    close = difflib.get_close_matches(fold(word)[:200], options, n=1)
    if close:
        return f"did you mean '{options[close[0]]}'?"
    if not options:
        return "there are none"
    listed = list(options.values())[:14]
    if len(options) > 14:
        listed.append("...")
    return f"choose from {', '.join(listed)}"


def keyword(word: object, known: Iterable[str], what: str) -> str:
    """Find the known word of which this is a spelling, or refuse it as an unknown `what`."""
    known = tuple(known)
    if word is None:  # As text it would pass for the keyword `none`.
        raise Invalid(f"the {what} is missing; {suggestion('', known)}")
    if found := match(word, known):
        return found
    remedy = suggestion(word, known)
    raise Invalid(f"unknown {what} '{word}'; {remedy}")
