"""XML as a stream of elements, safe against entity bombs."""

import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from xml.parsers import expat

from aoi_nodes.errors import InputError
from testbed.formats.streams import File, pieces

MOST_BYTES = 500_000_000
_DEEPEST = 50
_LONGEST_TAG = 10_000_000

Start = Callable[[list[str], Mapping[str, str], int], None]
"""A callback that is told the names from the root to an element that opens, its attributes, and its line."""
End = Callable[[list[str], str], None]
"""A callback that is told the names from the root to an element that closes, and its text."""


def _declared_encoding(file: File) -> str | None:
    """The encoding that the XML declares, if it is one that the bytes cannot show by themselves."""
    found = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", file.start(200))
    if not found:
        return None
    with suppress(LookupError, UnicodeError):
        name = codecs.lookup(found[1].decode()).name
        is_evident = name in ("utf-8", "utf-8-sig", "ascii", "iso8859-1", "cp1252")
        if b"<".decode(name) == "<" and not is_evident:
            return name
    return None


def walk(file: File, start: Start, end: End | None = None) -> Iterator[None]:
    """Calls `start` and `end` for each element, and pauses after each piece. Names lose their prefixes."""
    parser = expat.ParserCreate("utf-8")
    path = list[str]()
    text = ""
    skipped_lines = 0
    fed = 0

    def line() -> int:
        return parser.CurrentLineNumber + skipped_lines

    def refuse(problem: str) -> InputError:
        return InputError(f"{file.label}, line {line()}: {problem}")

    def opened(name: str, attributes: dict[str, str]) -> None:
        nonlocal text
        path.append(name.rpartition(":")[2])
        if len(path) > _DEEPEST:
            raise refuse(
                f"elements nest deeper than the limit of {_DEEPEST}; check that it is the right file"
            )
        text = ""
        start(path, attributes, parser.CurrentLineNumber + skipped_lines)

    def closed(_: str) -> None:
        if end:
            end(path, text.strip())
        path.pop()

    def written(more: str) -> None:
        nonlocal text
        text = (text.lstrip() + more)[:1000]

    def declared(*_: object) -> None:
        raise refuse("entities and attribute defaults are not read; remove the DOCTYPE")

    parser.StartElementHandler = opened
    parser.EndElementHandler = closed
    parser.EntityDeclHandler = declared
    parser.AttlistDeclHandler = declared
    parser.buffer_text = True
    if end:
        parser.CharacterDataHandler = written
    try:
        for _, piece in pieces(file, _declared_encoding(file)):
            if not fed:  # Nothing may come before the declaration.
                blanks = len(piece) - len(piece.lstrip())
                skipped_lines += piece.count(b"\n", 0, blanks)
                piece = piece.lstrip()
            parser.Parse(piece)
            fed += len(piece)
            if fed - parser.CurrentByteIndex > _LONGEST_TAG:
                raise refuse(f"a tag is longer than the limit of {_LONGEST_TAG / 1e6:g} MB; remove it")
            yield
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        problem = f"the XML is broken or cut short ({expat.ErrorString(error.code)})"
        raise refuse(f"{problem}; export it again") from None
    yield
