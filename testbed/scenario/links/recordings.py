"""A link's recorded losses and delays, from a table with a row for each slot."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from aoi_nodes.links.delays import MAX_DELAY
from aoi_nodes.links.faults import Recording
from testbed.formats.cells import NumberReader
from testbed.formats.headings import SECONDS, is_unit_row, read_heading, read_unit
from testbed.formats.table import TOTAL, Row, Table, is_comment
from testbed.formats.words import fold
from testbed.scenario.values.fields import Context

_LOST = ("lost", "loss", "dropped", "drop", "failed", "timeout", "packetloss")
_DELIVERED = ("delivered", "received", "success", "ok", "acked")
_ROUND_TRIPS = ("rtt", "ping", "roundtrip", "roundtriptime")
_DELAYS = ("delay", "latency", "owd", "lag", *_ROUND_TRIPS)
_NAMES = {"outcome": (*_LOST, *_DELIVERED), "delay": _DELAYS}
_FILLERS = {"is", "was", "packet", "pkt", "message", "msg", "flag", "one", "way", "link", "network", "e2e"}
_SWITCHES = {
    **dict.fromkeys(("true", "yes", "on", "y"), "1"),
    **dict.fromkeys(("false", "no", "off", "n"), "0"),
}
_COLUMNS = "'lost' (or 'delivered') and 'delay' (in slots; or 'delay_ms', 'delay_s')"
_EXPECTED = f"expected a header with {_COLUMNS}, then a row for each slot"


@dataclass(frozen=True)
class _Column:
    number: int
    heading: str
    name: str  # the known word in the heading
    unit: str
    is_exact: bool  # the heading is no more than that word and a unit


class _Rank(NamedTuple):
    """How far a heading is from the plainest for its role. The lowest rank is the likeliest."""

    has_other_words: bool
    is_synonym: bool


def read_recording(table: Table, context: Context) -> Recording:
    """Read each slot's delay, in slots, from a table. A lost message has None for its delay."""
    header = _find_header(table)
    columns = _choose_columns(table, header, context)
    _warn_of_columns(table, header, columns, context)
    below = table.row_below(header.line)
    units = below if is_unit_row(below.cells) else Row(header.line, [])
    outcome = columns.get("outcome")
    delay = columns.get("delay")
    rows = _data_rows(table, units.line, header, columns, context)
    if rows.is_empty():
        raise table.error(header.line, _EXPECTED)
    unit = _unit_of(delay, units, rows) if delay else ""
    remedy = "save the numbers without grouping, and with one or two decimals"
    numbers = NumberReader(table, None, remedy, {"the delay": unit})
    if outcome:
        is_set = _outcomes(rows, table, numbers)
        is_lost = is_set if outcome.name in _LOST else ~is_set
    else:
        is_lost = pl.repeat(False, len(rows), eager=True)
    delivered = rows.filter(~is_lost)
    if delay:
        slots_a_unit = _in_slots(table, header.line, delay, unit, context.slot)
        slots = _delays(delivered, table, numbers, slots_a_unit)
    else:
        slots = pl.zeros(len(delivered), eager=True)
    context.warn(*numbers.warnings)
    delays = iter(slots)
    by_slot = (None if lost else round(next(delays), 9) for lost in is_lost)
    return Recording(tuple(by_slot))


def _candidates(header: list[str], names: tuple[str, ...]) -> list[_Column]:
    """The columns whose headings have one of these names, the plainest first."""
    found = []
    for number, cell in enumerate(header):
        heading = read_heading(cell.lstrip("#% "))
        for name in names:
            unit = heading.unit_after(name)
            is_exact = unit is not None or set(heading.words) - _FILLERS == {name}
            if is_exact or (name in heading.words and name in _DELAYS):
                found.append(_Column(number, cell, name, unit or heading.unit, is_exact))
                break
    return sorted(found, key=_rank)


def _rank(column: _Column) -> _Rank:
    return _Rank(
        has_other_words=not column.is_exact,
        is_synonym=column.name not in ("lost", "delivered", "delay"),
    )


def _by_role(header: list[str]) -> dict[str, list[_Column]]:
    candidates = {role: _candidates(header, names) for role, names in _NAMES.items()}
    return {role: columns for role, columns in candidates.items() if columns}


def _likeness(row: Row) -> tuple[int, bool]:
    """How much a row looks like the header."""
    score = 0
    for columns in _by_role(row.cells).values():
        score += 2 if columns[0].is_exact else 1
    return score, not is_comment(row.cells)


def _is_title(row: Row) -> bool:
    if len(row.cells) > 1:
        return False
    return len(read_heading(row.cells[0]).words) >= 3


def _find_header(table: Table) -> Row:
    """Find the first of the rows that name the most known columns."""
    rows = [row for row in table.head[:200] if not _is_title(row)]
    if not rows:
        raise table.error(table.head[0].line, _EXPECTED)
    return max(rows, key=_likeness)


def _choose_columns(table: Table, header: Row, context: Context) -> dict[str, _Column]:
    """Choose the columns of the outcome and of the delay, and warn where that is a guess."""
    found = _by_role(header.cells)
    if not found:
        raise table.error(header.line, _EXPECTED)
    columns = {}
    for role, (best, *others) in found.items():
        columns[role] = best
        rivals = " or ".join(f"'{other.heading}'" for other in others)
        is_tied = others and _rank(others[0]) == _rank(best)
        if is_tied and any(_rank(best)):
            problem = f"'{best.heading}' or {rivals} could be the {role}"
            raise table.error(header.line, f"{problem}; remove or rename one")
        choice = f"'{best.heading}' is read as the {role}"
        if others:
            choice += f", and not {rivals}"
        if others or not best.is_exact:
            context.warn(f"{table.label}: {choice}; rename the columns if that is wrong")
    return columns


def _warn_of_columns(table: Table, header: Row, columns: dict[str, _Column], context: Context) -> None:
    used = {column.number for column in columns.values()}
    others = [cell for number, cell in enumerate(header.cells) if number not in used]
    unused = " or ".join(f"'{cell}'" for cell in others if cell)
    context.warn(*table.warnings)
    if unused and "delay" not in columns:
        context.warn(f"{table.label}: no column gives delays; if {unused} does, call it e.g. delay_ms")
    if unused and "outcome" not in columns:
        context.warn(f"{table.label}: no column gives losses; if {unused} does, call it lost or delivered")
    if "delay" in columns and columns["delay"].name in _ROUND_TRIPS:
        whole = f"all of the round trip '{columns['delay'].heading}' is this one direction's delay"
        context.warn(f"{table.label}: {whole}, so give the other none; call it e.g. delay_ms to confirm")


def _filled_rows(table: Table, last_line: int, header: Row, columns: dict[str, _Column]) -> pl.DataFrame:
    """Read as text the rows after `last_line` that are neither empty nor comments."""
    width = len(header.cells)
    if table.separator:
        width += 1  # A cell beyond the header shows a row that is too long.
    wanted = {0, *range(width)[-8:]}
    wanted.update(column.number for column in columns.values())
    rows = pl.concat(table.read(sorted(wanted)))
    is_below = pl.col("line") > last_line
    rows = rows.filter(is_below, ~pl.col("marked"))
    rows = rows.select("line", pl.exclude("line", "marked").cast(pl.String))
    is_filled = pl.exclude("line").is_not_null()
    return rows.filter(pl.any_horizontal(is_filled))


def _data_rows(
    table: Table, last_line: int, header: Row, columns: dict[str, _Column], context: Context
) -> pl.DataFrame:
    """Read the chosen columns after `last_line`, without comments, totals and repeated headers."""
    rows = _filled_rows(table, last_line, header, columns)
    says_total = pl.exclude("line").str.contains(TOTAL).fill_null(False)
    is_total = pl.any_horizontal(says_total)
    totals = rows.filter(is_total)
    if len(totals):
        context.warn(f"{table.place(totals['line'][0])}: a row of totals is skipped")
    chosen = []
    is_heading = []
    for role, column in columns.items():
        cells = pl.col(str(column.number))
        chosen.append(cells.alias(f"the {role}"))
        is_heading.append(cells.eq_missing(column.heading))
    rows = rows.filter(~is_total, ~pl.all_horizontal(is_heading))
    if table.separator:
        beyond = str(len(header.cells))
        longer = rows.drop_nulls(beyond)
        if len(longer):
            problem = "more cells than the header has; with decimal commas, separate cells by ';'"
            raise table.error(longer["line"][0], problem)
    return rows.select("line", *chosen)


def _outcomes(rows: pl.DataFrame, table: Table, numbers: NumberReader) -> pl.Series:
    """Flag the rows whose outcome is 1, or a word for it such as `true`."""
    name = "the outcome"
    spelt = rows.with_columns(pl.col(name).str.to_lowercase().replace(_SWITCHES))
    values = numbers.read(spelt, [name])[name]
    is_valid = values.is_in([0.0, 1.0]).fill_null(False)
    wrong = rows.filter(~is_valid)
    if len(wrong):
        cell = wrong[name][0] or ""
        raise table.error(wrong["line"][0], f"the outcome is '{cell}'; write 0 or 1")
    return values == 1


def _unit_of(delay: _Column, units: Row, rows: pl.DataFrame) -> str:
    """Find the delays' unit in their heading, in a row of units, or beside their first number."""
    unit = delay.unit or read_unit(units.cell(delay.number))
    if unit:
        return unit
    first = "".join(rows["the delay"].drop_nulls().head(1))
    beside = re.search(r"\d\s*([a-z]+)$", first)
    return beside[1] if beside else ""


def _in_slots(table: Table, line: int, delay: _Column, unit: str, slot: float) -> float:
    """How many slots one of the column's units is. Only a bare `delay` is in slots without saying so."""
    if unit in SECONDS:
        return SECONDS[unit] / slot
    is_bare = not unit and fold(delay.heading.lstrip("#% ")) == "delay"
    if is_bare or unit in ("slot", "slots"):
        return 1.0
    name = delay.name
    remedy = f"call it {name}_ms, {name}_s or {name}_slots"
    raise table.error(line, f"the unit of '{delay.heading}' is unclear; {remedy}")


def _delays(rows: pl.DataFrame, table: Table, numbers: NumberReader, slots_a_unit: float) -> pl.Series:
    name = "the delay"
    slots = numbers.read(rows, [name])[name] * slots_a_unit
    empty = rows.filter(slots.is_null())
    if len(empty):
        problem = f"the delay is '{empty[name][0] or ''}', which is not a number"
        raise table.error(empty["line"][0], f"{problem}; write one, or a 1 in a column 'lost'")
    wrong = rows.filter(~slots.is_between(0, MAX_DELAY))
    if len(wrong):
        problem = f"the delay must be between 0 and {MAX_DELAY:,} slots"
        raise table.error(wrong["line"][0], f"{problem}; correct it")
    return slots
