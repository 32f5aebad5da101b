"""Finds a table's header, and settles which of its columns is which."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from testbed.formats.headings import is_unit_row, read_unit
from testbed.formats.numbers import is_whole, to_number
from testbed.formats.table import Row, Table, is_comment
from testbed.formats.words import suggestion
from testbed.tracks.headerless import without_header
from testbed.tracks.headers import Claims, claims_in, is_name, possible_headers
from testbed.tracks.layout import Layout, column_cells, is_complete
from testbed.tracks.roles import Claim
from testbed.tracks.track import Choices, Notes, Wanted

_PLACES = (("x", "y"), ("lat", "lon"))


def find_layout(table: Table, choices: Choices, wanted: Wanted, notes: Notes) -> Layout:
    """Settle which column has which role. What the user has named overrules the headings."""
    given = choices.columns
    headers = possible_headers(table, given)
    comment_lines = {row.line for row in table.head if is_comment(row.cells)}

    def claims_of(header: Row) -> Claims:
        return claims_in(header.cells, given) or {}

    def merit(header: Row) -> tuple[bool, int]:
        return header.line not in comment_lines, len(claims_of(header))

    complete = [header for header in headers if is_complete(claims_of(header))]
    if complete:
        header = max(complete, key=merit)
        claims = _needed(claims_of(header), wanted, given)
        return _with_header(table, header, claims, notes)
    has_names = any(is_name(column) for column in given.values())
    for header in reversed(headers):
        if has_names or header.line not in comment_lines:
            _refuse_header(table, header, given)
    layout = without_header(table, choices, notes)
    guessed = {role: [Claim(0, column, role)] for role, column in layout.at.items()}
    kept = _needed(guessed, wanted, given)
    at = {role: claims[0].column for role, claims in kept.items()}
    return replace(layout, at=at)


def _refuse_header(table: Table, header: Row, given: Mapping[str, str]) -> None:
    """Refuse a header that lacks a needed column. A row that is no more than a title passes."""
    cells = header.cells
    data_width = len(table.head[-1].cells)
    if len(header.filled) < min(data_width, 3):
        return
    for role, name in given.items():
        if claims_in(cells, {role: name}) is None:
            problem = f"there is no column '{name}' for {role}"
            raise table.error(header.line, f"{problem}; {suggestion(name, cells)}")
    claims = claims_in(cells, given) or {}
    if len(claims) >= 2:
        problem = f"the header needs 'time', and 'x' and 'y' or 'zone', but has {', '.join(cells[:20])}"
        remedy = "rename the columns, or give e.g. --columns time=NAME,x=NAME"
        raise table.error(header.line, f"{problem}; {remedy}")


def _needed(claims: Claims, wanted: Wanted, given: Mapping[str, str]) -> Claims:
    """Drop the claims to roles that this use of the file does not need."""

    def doubt(pair: tuple[str, str]) -> tuple[bool, bool]:
        role = pair[0]
        return role not in given, claims[role][0].is_loose

    pairs = [pair for pair in _PLACES if set(pair) <= claims.keys()]
    unneeded = {"x", "y", "lat", "lon"}
    has_zones = "zone" in claims and not claims["zone"][0].is_loose
    if pairs and (wanted.points or not has_zones):
        unneeded -= set(min(pairs, key=doubt))
        if not (wanted.zones and has_zones):
            unneeded.add("zone")
    kept = {role: found for role, found in claims.items() if role not in unneeded}
    if "time" not in kept:
        kept["time"] = kept.pop("date")
    if kept["time"][0].unit not in ("", "sec", "secs"):
        kept.pop("nanoseconds", None)
    return kept


def _with_header(table: Table, header: Row, claims: Claims, notes: Notes) -> Layout:
    below = table.row_below(header.line)
    has_units = is_unit_row(below.cells) and not is_comment(below.cells)
    last_line = below.line if has_units else header.line
    layout = Layout({}, last_line + 1, header.cells)
    at = {}
    units = {}
    for role, found in claims.items():
        claim = _choose(table, layout, header.line, role, found, notes)
        at[role] = claim.column
        units[role] = claim.unit
        if has_units and not claim.unit:
            units[role] = read_unit(below.cell(claim.column))
    notes.skipped["of units"] += 1 if has_units else 0
    layout = replace(layout, at=at, units=units)
    others = possible_ids(table, layout)
    if others:
        remedy = f"if {others} tells vehicles apart, give --columns id=NAME"
        notes.warn(f"{table.label}: no column is called id, so it is read as one vehicle; {remedy}")
    return layout


def _choose(table: Table, layout: Layout, line: int, role: str, claims: list[Claim], notes: Notes) -> Claim:
    """Choose among the columns that claim one role, and warn if that is a guess."""
    best = claims[0]
    is_label = role in ("id", "zone")
    rivals = [claim for claim in claims if claim.rank == best.rank]
    if len(rivals) > 1:
        telling = _most_telling(table, layout, rivals) if is_label else None
        if not telling:
            problem = f"{_listed(layout, rivals, ' and ')} could each be the {role}"
            example = f"--columns {role}={rivals[-1].column + 1}"
            raise table.error(line, f"{problem}; choose one by its name or number, as in {example}")
        best = telling
    name = layout.column_name(best.column)
    if is_label and best.is_loose and len(claims) == 1:
        number = best.column + 1
        remedy = f"--columns {role}={number} confirms that, and {role}=none ignores it"
        notes.warn(f"{table.label}: {name} is taken to be the {role}; {remedy}")
    passed = [claim for claim in claims if claim != best and claim.unit != "frames"]
    if passed and role != "date":
        others = _listed(layout, passed, " or ")
        choice = f"{name} is read as the {role}, and not {others}"
        notes.warn(f"{table.label}: {choice}; --columns {role}=NAME chooses")
    return best


def _listed(layout: Layout, claims: list[Claim], conjunction: str) -> str:
    names = [layout.column_name(claim.column) for claim in claims]
    return conjunction.join(names[:6])


def _most_telling(table: Table, layout: Layout, rivals: list[Claim]) -> Claim | None:
    """The first column that varies, if all that vary only give other names to the same things."""
    columns = [claim.column for claim in rivals]
    names = [str(column) for column in columns]
    is_data = (pl.col("line") >= layout.first_line) & ~pl.col("marked")
    seen = pl.DataFrame()
    for batch in table.read(columns):
        rows = batch.filter(is_data).select(names)
        seen = pl.concat([seen, rows.drop_nulls().unique()]).unique()
        distinct_counts = {seen[name].n_unique() for name in names}
        if not distinct_counts <= {1, len(seen)}:
            return None
    if seen.is_empty():
        return None
    for claim in rivals:
        if seen[str(claim.column)].n_unique() > 1:
            return claim
    return rivals[0]


def possible_ids(table: Table, layout: Layout) -> str:
    """List, for a message, the unused columns that could be the ids of a table that has none."""
    if "id" in layout.at:
        return ""
    found = []
    columns = set(range(len(layout.header)))
    for column in columns - set(layout.at.values()):
        cells = column_cells(table, layout.first_line, column)
        if _repeat_like_ids(cells):
            found.append(layout.column_name(column))
    return " or ".join(found[:6])


def _repeat_like_ids(cells: list[str]) -> bool:
    distinct = set(cells)
    if not 1 < len(distinct) <= len(cells) / 2:
        return False
    return all(to_number(cell) is None or is_whole(cell) for cell in distinct)
