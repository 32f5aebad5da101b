"""`trace.csv`: a row for each slot."""

import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Ints
from aoi_scheduler.model import Model
from testbed.formats.files import csv_cell, csv_guarded
from testbed.results.ledger import Rows
from testbed.scenario.spec import RunSpec

_FIXED = ("slot", "sensor", "delivered")


def _cells(texts: Iterable[str]) -> NDArray[np.bytes_]:
    """A look-up table of cells with their commas. Its last entry, at -1, is the empty cell."""
    cells = [f",{csv_cell(text)}".encode() for text in (*texts, "")]
    return np.array(cells, dtype=np.bytes_)


def _letters(cells: NDArray[Any]) -> NDArray[np.uint8]:
    """View one or more columns of cells as a row of bytes for each slot."""
    by_slot = np.ascontiguousarray(cells).reshape(len(cells), -1)
    return by_slot.view(np.uint8)


def _digit_groups() -> NDArray[np.bytes_]:
    """A look-up table of the numbers below 10,000: first as they lead a numeral, then padded with zeros."""
    leading = [b"%d" % n for n in range(1, 10_000)]
    padded = [b"%04d" % n for n in range(10_000)]
    return np.array([b"", *leading, *padded], dtype="S4")


_DIGIT_GROUPS = _digit_groups()
_SHORT_AGES = ["", *map(str, range(1, 1000))]
_SHORT_CELLS = _cells(_SHORT_AGES)[:-1]


def _numerals(numbers: Ints) -> NDArray[np.bytes_]:
    """Positive numbers as text padded with NUL, looked up four digits at a time."""
    groups = []
    while numbers.max() >= 10_000:
        numbers, low = np.divmod(numbers, 10_000)
        entries = np.where(numbers > 0, low + 10_000, low)
        groups.append(_DIGIT_GROUPS[entries])
    groups.append(_DIGIT_GROUPS[numbers])
    joined = np.stack(groups[::-1], axis=-1)
    return joined.view(f"S{4 * len(groups)}")[..., 0]


def _age_cells(ages: Ints) -> NDArray[Any]:
    """Give each age as a cell with its comma. An absent source's cell is empty."""
    if ages.max() < len(_SHORT_CELLS):
        return _SHORT_CELLS.take(ages)
    numerals = _numerals(ages)
    layout = [("comma", "S1"), ("age", numerals.dtype)]
    cells: NDArray[Any] = np.empty(numerals.shape, dtype=layout)
    cells["comma"] = b","
    cells["age"] = numerals
    return cells


def _header(model: Model, polls: int) -> bytes:
    columns = list(_FIXED)
    columns += [f"age:{source.name}" for source in model.sources]
    columns += [f"state:{source.name}" for source in model.sources]
    for turn in range(2, polls + 1):
        columns += [f"sensor:{turn}", f"delivered:{turn}"]
    line = ",".join(map(csv_cell, columns))
    return f"{line}\n".encode()


class TraceFormat:
    """Formats rows without a Python loop: cells are laid out in fixed widths, and the padding is dropped."""

    def __init__(self, model: Model, polls: int) -> None:
        self.header = _header(model, polls)
        self._sensors = _cells(sensor.name for sensor in model.sensors)
        names: list[str] = []
        starts: dict[tuple[str, ...], int] = {}
        for source in model.sources:
            if source.states not in starts:
                names.append("")  # for the unknown state, -1
                starts[source.states] = len(names)
                names += source.states
        self._states = _cells(names)
        self._first_states = np.array([starts[source.states] for source in model.sources])

    def format(self, rows: Rows) -> bytes:
        count = len(rows.sensor)
        slots = _numerals(np.arange(rows.first, rows.first + count))
        if rows.first == 0:
            slots[0] = b"0"
        ages = _age_cells(rows.ages)
        states = self._states.take(rows.states + self._first_states)
        sensors = self._sensors.take(rows.sensors).T
        delivered = np.where(rows.deliveries, b",1", b",0").T
        columns = [slots, sensors[0], delivered[0], ages, states]
        for turn in range(1, len(sensors)):
            columns += [sensors[turn], delivered[turn]]
        columns.append(np.full(count, b"\n"))
        letters = [_letters(column) for column in columns]
        padded = np.concatenate(letters, axis=1).tobytes()
        return padded.translate(None, b"\0")


class _Names:
    """Finds the positions of a column's names. An empty cell is -1."""

    def __init__(self, names: Iterable[str]) -> None:
        written = [csv_guarded(name).encode() for name in names]
        cells = np.array([b"", *written])
        self.dtype = f"S{cells.itemsize + 1}"  # A longer cell must not be cut to a known one.
        self._order = np.argsort(cells)
        self._sorted = cells[self._order]

    def positions(self, column: NDArray[np.bytes_]) -> Ints:
        last = len(self._sorted) - 1
        places = np.searchsorted(self._sorted, column).clip(max=last)
        if (self._sorted[places] != column).any():
            raise ValueError("an unknown name")
        positions: Ints = self._order[places] - 1
        return positions


class _TraceParser:
    """Turns whole lines of a scenario's trace into rows. It raises ValueError if they do not fit."""

    def __init__(self, spec: RunSpec) -> None:
        self._sensors = _Names(spec.sensors)
        self._states = [_Names(source.states) for source in spec.model.sources]
        self._turns = range(spec.setup.settings.polls)
        self._may_be_absent = bool(spec.setup.presence)
        age_type = "S19" if self._may_be_absent else "i8"
        columns: list[Any] = [("slot", "i8"), *self._poll_columns(0)]
        columns.append(("ages", age_type, (len(self._states),)))
        for k, names in enumerate(self._states):
            columns.append((f"state {k}", names.dtype))
        for turn in self._turns[1:]:
            columns += self._poll_columns(turn)
        self._layout = np.dtype(columns)

    def _poll_columns(self, turn: int) -> list[tuple[str, str]]:
        return [(f"sensor {turn}", self._sensors.dtype), (f"delivered {turn}", "i1")]

    def parse(self, first: int, lines: bytes) -> Rows:
        text = io.StringIO(lines.decode("latin-1"), newline=None)  # Latin-1 keeps each byte as it is.
        table = np.loadtxt(text, self._layout, delimiter=",", quotechar='"', comments=None, ndmin=1)
        ages = table["ages"]
        if self._may_be_absent:
            ages = np.strings.add(b"0", ages)  # An empty cell becomes 0.
        ages = ages.astype(np.int64)
        states = []
        for k, names in enumerate(self._states):
            states.append(names.positions(table[f"state {k}"]))
        sensors = []
        deliveries = []
        for turn in self._turns:
            sensors.append(self._sensors.positions(table[f"sensor {turn}"]))
            deliveries.append(table[f"delivered {turn}"] == 1)
        return Rows(
            first=first,
            sensors=np.stack(sensors, axis=1),
            deliveries=np.stack(deliveries, axis=1),
            sightings=np.broadcast_to(False, (len(table), len(sensors), len(states))),
            ages=ages,
            usable_ages=np.broadcast_to(0, ages.shape),
            states=np.stack(states, axis=1).astype(np.int16),
            incorrect_ages=ages[:, :0],
        )


def read_trace(path: Path, spec: RunSpec, chunk_bytes: int = 1 << 21) -> Iterator[Rows]:
    """Read a trace's rows. It does not record sightings or usable ages, so those are left blank."""
    parser = _TraceParser(spec)
    first = 0
    try:
        with path.open("rb") as file:
            file.readline()
            while lines := _whole_lines(file.read(chunk_bytes) + file.readline()):
                rows = parser.parse(first, lines)
                yield rows
                first += len(rows.ages)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give the folder of a run") from error
    except ValueError as error:
        raise InputError(
            f"{path}, after line {first + 1}: it does not fit scenario.yaml; restore the original"
        ) from error


def _whole_lines(text: bytes) -> bytes:
    """Drop the part of a row that a live run, or one that was killed, may have written last."""
    end = text.rfind(b"\n") + 1
    return text[:end].strip(b"\r\n")
