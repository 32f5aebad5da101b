"""The rows of a table that could be its header, and the roles that their headings claim."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

from testbed.formats.headings import read_heading
from testbed.formats.table import Row, Table, is_comment
from testbed.formats.words import match
from testbed.tracks.layout import is_complete
from testbed.tracks.roles import Claim, claim_of

Claims = dict[str, list[Claim]]
"""The columns that claim each role, the likeliest first."""

_MOST_TITLE_ROWS = 200


def is_name(column: str) -> bool:
    """Tell whether the user has given a column by its heading, and not by its number or as `none`."""
    return not column.isdecimal() and column.lower() != "none"


def _is_data(cells: list[str]) -> bool:
    return any(re.match(r"[-+.]?\d[^a-zA-Z]*($|[eET][-+\d])", cell) for cell in cells)


def possible_headers(table: Table, given: Mapping[str, str]) -> list[Row]:
    """The rows above the data: first the plain ones, and then comments that are as wide as the data."""
    plain = [row for row in table.head if not is_comment(row.cells)]
    data = [row for row in plain if _is_data(row.cells)]
    widths = Counter(len(row.cells) for row in data[-100:])
    usual = widths.most_common(1)[0][0] if widths else 0
    headers = []
    comments = []
    for row in table.head[:_MOST_TITLE_ROWS]:
        if is_comment(row.cells):
            comments += _headers_in_comment(row, table.separator, widths)
            continue
        is_full = len(row.filled) >= usual
        if _is_data(row.cells) and not (is_full and _has_roles(row.cells, given)):
            continue
        if table.separator == " " and len(row.cells) > usual:
            row = Row(row.line, _split_again(" ".join(row.cells)))
        headers.append(row)
    for row in reversed(comments):
        first_data = data[0]
        if row.line < first_data.line or len(first_data.cells) != usual:
            headers.append(row)
    return headers


def _headers_in_comment(comment: Row, separator: str, widths: Collection[int]) -> list[Row]:
    """The readings of a comment such as `# fields: time x y` that have one of the data's widths."""
    first = re.sub(r"(?i)^[#/%\s]+((fields|columns|format):\s*)?", "", comment.cells[0])
    bare = [first, *comment.cells[1:]]
    joint = " " if separator in " \t" else ","
    headers = []
    for names in (bare, _split_again(joint.join(bare))):
        fits = len(names) in widths and not _is_data(names)
        if fits and (separator != " " or names[0]):
            headers.append(Row(comment.line, names))
    return headers


def _has_roles(cells: list[str], given: Mapping[str, str]) -> bool:
    """Tell whether a row names when and where, and so is a header although it has numbers among its names."""
    words = [cell for cell in cells if cell[:1].isalpha()]
    if len(words) < 2:
        return False
    named = {role: name for role, name in given.items() if is_name(name)}
    return is_complete(claims_in(cells, named) or {})


def _split_again(text: str) -> list[str]:
    """Split a header that is separated otherwise than its rows, as in `Time [s]  x [m]` or `time, x, y`."""
    return re.findall(r"[^\s,;|]+(?:\s+[(\[][^)\]]*[)\]])?", text)


def _given_column(name: str, cells: list[str]) -> int | None:
    """Find the column that the user has given by its heading or its number."""
    heading = name if name in cells else match(name.lstrip("#%"), cells)
    if heading:
        return cells.index(heading)
    if name.isdecimal() and 0 < int(name) <= len(cells):
        return int(name) - 1
    return None


def claims_in(cells: list[str], given: Mapping[str, str]) -> Claims | None:
    """The roles that a header's cells claim, or None if it lacks a column that the user has named."""
    claims: Claims = defaultdict(list)
    taken = set()
    for role, name in given.items():
        if name.lower() == "none" and name not in cells:
            continue
        column = _given_column(name, cells)
        if column is None:
            return None
        own = claim_of(cells[column], column)
        unit = own.unit if own else read_heading(cells[column]).unit
        claims[role].append(Claim(0, column, role, unit))
        taken.add(column)
    by_heading = [claim_of(cell, column) for column, cell in enumerate(cells)]
    for claim in sorted(filter(None, by_heading)):
        if claim.role not in given and claim.column not in taken:
            claims[claim.role].append(claim)
    return dict(claims)
