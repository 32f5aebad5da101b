"""A link's recorded losses and delays, from a table with a row for each slot."""

import re
from dataclasses import dataclass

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
_NAMES = {"outcome": (*_LOST, *_DELIVERED), "delay": ("delay", "latency", "owd", "lag", *_ROUND_TRIPS)}
_FILLERS = {"is", "was", "packet", "pkt", "message", "msg", "flag", "one", "way", "link", "network", "e2e"}
_SWITCHES = dict.fromkeys(("true", "yes", "on", "y"), "1") | dict.fromkeys(("false", "no", "off", "n"), "0")
_COLUMNS = "'lost' (or 'delivered') and 'delay' (in slots; or 'delay_ms', 'delay_s')"


@dataclass(frozen=True)
class _Column:
    number: int
    heading: str
    name: str  # the known word in the heading
    unit: str
    is_exact: bool  # the heading is no more than that word and a unit


def read_recording(table: Table, context: Context) -> Recording:
    """A lost message has no delay."""
    line, header, columns = _header(table, context)
    below = next((row for row in table.head if row[0] > line), (line, []))
    units = below[1] if is_unit_row(below[1]) else []
    outcome = columns.get("outcome")
    delay = columns.get("delay")
    rows = _rows(table, below[0] if units else line, header, columns, context)
    if rows.is_empty():
        raise table.error(line, f"expected a header with {_COLUMNS}, then a row for each slot")
    unit = _unit_of(delay, units, rows) if delay else ""
    remedy = "save the numbers without grouping, and with one or two decimals"
    numbers = NumberReader(table, None, remedy, {"the delay": unit})
    if outcome:
        is_lost = _outcomes(rows, table, numbers) == (outcome.name in _LOST)
    else:
        is_lost = pl.repeat(False, len(rows), eager=True)
    slots = pl.zeros(len(rows) - int(is_lost.sum()), eager=True)
    if delay:
        slots = _delays(
            rows.filter(~is_lost), table, numbers, _in_slots(table, line, delay, unit, context.slot)
        )
    context.warn(*numbers.warnings)
    delays = iter(slots)
    return Recording(tuple(None if lost else round(next(delays), 9) for lost in is_lost))


def _candidates(header: list[str], names: tuple[str, ...]) -> list[_Column]:
    """The plainest headings first."""
    found = []
    for number, cell in enumerate(header):
        heading = read_heading(cell.lstrip("#% "))
        for name in names:
            unit = heading.unit_after(name)
            is_exact = unit is not None or set(heading.words) - _FILLERS == {name}
            if is_exact or (name in heading.words and name in _NAMES["delay"]):
                found.append(_Column(number, cell, name, unit or heading.unit, is_exact))
                break
    return sorted(found, key=_rank)


def _rank(column: _Column) -> tuple[bool, bool]:
    return not column.is_exact, column.name not in ("lost", "delivered", "delay")


def _by_role(header: list[str]) -> dict[str, list[_Column]]:
    candidates = {role: _candidates(header, names) for role, names in _NAMES.items()}
    return {role: columns for role, columns in candidates.items() if columns}


def _likeness(row: Row) -> tuple[int, bool]:
    """How much a row looks like the header."""
    known = sum(1 + columns[0].is_exact for columns in _by_role(row[1]).values())
    return known, not is_comment(row[1])


def _header(table: Table, context: Context) -> tuple[int, list[str], dict[str, _Column]]:
    """Of the rows that name a known column, the first of those that name most."""
    rows = [row for row in table.head[:200] if len(row[1]) > 1 or len(read_heading(row[1][0]).words) < 3]
    line, header = max(rows, key=_likeness, default=(table.head[0][0], [""]))
    found = _by_role(header)
    if not found:
        raise table.error(line, f"expected a header with {_COLUMNS}, then a row for each slot")
    for role, (best, *others) in found.items():
        rivals = " or ".join(f"'{other.heading}'" for other in others)
        if others and _rank(others[0]) == _rank(best) and any(_rank(best)):
            raise table.error(line, f"'{best.heading}' or {rivals} could be the {role}; remove or rename one")
        if others or not best.is_exact:
            choice = f"'{best.heading}' is read as the {role}" + f", and not {rivals}" * bool(others)
            context.warn(f"{table.label}: {choice}; rename the columns if that is wrong")
    columns = {role: own[0] for role, own in found.items()}
    _warn_of_columns(table, header, columns, context)
    return line, header, columns


def _warn_of_columns(table: Table, header: list[str], columns: dict[str, _Column], context: Context) -> None:
    used = {column.number for column in columns.values()}
    unused = " or ".join(f"'{cell}'" for number, cell in enumerate(header) if cell and number not in used)
    context.warn(*table.warnings)
    if unused and "delay" not in columns:
        context.warn(f"{table.label}: no column gives delays; if {unused} does, call it e.g. delay_ms")
    if unused and "outcome" not in columns:
        context.warn(f"{table.label}: no column gives losses; if {unused} does, call it lost or delivered")
    if "delay" in columns and columns["delay"].name in _ROUND_TRIPS:
        whole = f"all of the round trip '{columns['delay'].heading}' is this one direction's delay"
        context.warn(f"{table.label}: {whole}, so give the other none; call it e.g. delay_ms to confirm")


def _rows(
    table: Table, last_line: int, header: list[str], columns: dict[str, _Column], context: Context
) -> pl.DataFrame:
    """Those under the header, without comments and totals."""
    width = len(header) + bool(table.separator)
    wanted = {0, *(column.number for column in columns.values()), *range(width)[-8:]}
    rows = pl.concat(table.read(sorted(wanted))).filter(pl.col("line") > last_line, ~pl.col("marked"))
    cells = pl.exclude("line", "marked").cast(pl.String)
    rows = rows.select("line", cells).filter(pl.any_horizontal(pl.exclude("line").is_not_null()))
    is_total = pl.any_horizontal(pl.exclude("line").str.contains(TOTAL).fill_null(False))
    if len(totals := rows.filter(is_total)):
        context.warn(f"{table.place(totals['line'][0])}: a row of totals is skipped")
    is_header = pl.all_horizontal(pl.col(str(own.number)).eq_missing(own.heading) for own in columns.values())
    rows = rows.filter(~is_total, ~is_header)
    if table.separator and len(longer := rows.drop_nulls(str(len(header)))):
        problem = "more cells than the header has; with decimal commas, separate cells by ';'"
        raise table.error(longer["line"][0], problem)
    return rows.select("line", **{f"the {role}": str(column.number) for role, column in columns.items()})


def _outcomes(rows: pl.DataFrame, table: Table, numbers: NumberReader) -> pl.Series:
    name = "the outcome"
    spelt = rows.with_columns(pl.col(name).str.to_lowercase().replace(_SWITCHES))
    values = numbers.read(spelt, [name])[name]
    if len(wrong := rows.filter(~values.is_in([0.0, 1.0]).fill_null(False))):
        raise table.error(wrong["line"][0], f"the outcome is '{wrong[name][0] or ''}'; write 0 or 1")
    return values == 1


def _unit_of(delay: _Column, units: list[str], rows: pl.DataFrame) -> str:
    """From its heading, from a row of units, or from beside its first number."""
    first = "".join(rows["the delay"].drop_nulls().head(1))
    beside = re.search(r"\d\s*([a-z]+)$", first)
    return delay.unit or read_unit("".join(units[delay.number :][:1])) or (beside[1] if beside else "")


def _in_slots(table: Table, line: int, delay: _Column, unit: str, slot: float) -> float:
    """How many slots one of the column's units is. Only a bare `delay` is in slots without saying so."""
    if unit in SECONDS:
        return SECONDS[unit] / slot
    if unit in ("slot", "slots") or (not unit and fold(delay.heading.lstrip("#% ")) == "delay"):
        return 1.0
    remedy = f"call it {delay.name}_ms, {delay.name}_s or {delay.name}_slots"
    raise table.error(line, f"the unit of '{delay.heading}' is unclear; {remedy}")


def _delays(rows: pl.DataFrame, table: Table, numbers: NumberReader, factor: float) -> pl.Series:
    name = "the delay"
    slots = numbers.read(rows, [name])[name] * factor
    if len(empty := rows.filter(slots.is_null())):
        problem = f"the delay is '{empty[name][0] or ''}', which is not a number"
        raise table.error(empty["line"][0], f"{problem}; write one, or a 1 in a column 'lost'")
    if len(wrong := rows.filter(~slots.is_between(0, MAX_DELAY))):
        raise table.error(
            wrong["line"][0], f"the delay must be between 0 and {MAX_DELAY:,} slots; correct it"
        )
    return slots
