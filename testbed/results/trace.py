"""`trace.csv`: a row for each slot."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain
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
    return np.array([f",{csv_cell(text)}".encode() for text in (*texts, "")], dtype=np.bytes_)


def _letters(cells: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(cells).reshape(len(cells), -1).view(np.uint8)


_LEADING = np.array(
    [b"", *(b"%d" % n for n in range(1, 10_000)), *(b"%04d" % n for n in range(10_000))], dtype="S4"
)
_SHORT_CELLS = _cells(["", *map(str, range(1, 1000))])[:-1]


def _numerals(numbers: Ints) -> NDArray[np.bytes_]:
    """Positive numbers as text padded with NUL, looked up four digits at a time."""
    groups = []
    while numbers.max() >= 10_000:
        numbers, low = np.divmod(numbers, 10_000)
        groups.append(_LEADING[low + 10_000 * (numbers > 0)])
    joined = np.stack([_LEADING[numbers], *reversed(groups)], axis=-1)
    return joined.view(f"S{4 * joined.shape[-1]}")[..., 0]


class TraceFormat:
    """Formats rows without a Python loop: cells are laid out in fixed widths, and the padding is dropped."""

    def __init__(self, model: Model, polls: int) -> None:
        columns = [f"{kind}:{source.name}" for kind in ("age", "state") for source in model.sources]
        columns += (f"{kind}:{turn}" for turn in range(2, polls + 1) for kind in _FIXED[1:])
        self.header = (",".join(map(csv_cell, (*_FIXED, *columns))) + "\n").encode()
        self._sensors = _cells(sensor.name for sensor in model.sensors)
        kinds = list(dict.fromkeys(source.states for source in model.sources))
        self._states = _cells(state for states in kinds for state in ("", *states))
        starts = np.cumsum([1, *(len(states) + 1 for states in kinds)])
        self._first_states = starts[[kinds.index(source.states) for source in model.sources]]

    def format(self, rows: Rows) -> bytes:
        slots = _numerals(np.arange(rows.first, rows.first + len(rows.sensor)))
        if rows.first == 0:
            slots[0] = b"0"
        if rows.ages.max() < len(_SHORT_CELLS):
            ages = _SHORT_CELLS.take(rows.ages)
        else:
            numerals = _numerals(rows.ages)
            pairs: NDArray[Any] = np.empty(numerals.shape, dtype=[("comma", "S1"), ("age", numerals.dtype)])
            pairs["comma"] = b","
            pairs["age"] = numerals
            ages = pairs
        states = self._states.take(rows.states + self._first_states)
        sensors = self._sensors.take(rows.sensors)
        delivered = np.where(rows.deliveries, b",1", b",0")
        cells = [slots, sensors[:, 0], delivered[:, 0], ages, states]
        for turn in range(1, sensors.shape[1]):
            cells += sensors[:, turn], delivered[:, turn]
        cells.append(np.full(len(slots), b"\n"))
        return np.concatenate([_letters(column) for column in cells], axis=1).tobytes().translate(None, b"\0")


class _Names:
    """Finds the positions of a column's names. An empty cell is -1."""

    def __init__(self, names: Iterable[str]) -> None:
        cells = np.array([b"", *(csv_guarded(name).encode() for name in names)])
        self.dtype = f"S{cells.itemsize + 1}"  # A longer cell must not be cut to a known one.
        self._order = np.argsort(cells)
        self._sorted = cells[self._order]

    def positions(self, column: NDArray[np.bytes_]) -> Ints:
        places = np.searchsorted(self._sorted, column).clip(max=len(self._sorted) - 1)
        if (self._sorted[places] != column).any():
            raise ValueError("an unknown name")
        positions: Ints = self._order[places] - 1
        return positions


def read_trace(path: Path, spec: RunSpec, chunk_bytes: int = 1 << 21) -> Iterator[Rows]:
    """A trace's rows. It does not record sightings or usable ages, so those are left blank."""
    sensors = _Names(spec.sensors)
    turns = range(spec.setup.settings.polls)
    states = [_Names(source.states) for source in spec.model.sources]
    polls = [[(f"sensor {turn}", sensors.dtype), (f"delivered {turn}", "i1")] for turn in turns]
    columns: list[Any] = [
        ("slot", "i8"),
        *polls[0],
        ("ages", "S19" if spec.setup.presence else "i8", (len(states),)),
    ]
    columns += ((str(k), names.dtype) for k, names in enumerate(states))
    layout = np.dtype([*columns, *chain.from_iterable(polls[1:])])
    first = 0
    try:
        with path.open("rb") as file:
            file.readline()
            while lines := _whole_lines(file.read(chunk_bytes) + file.readline()):
                text = io.StringIO(lines.decode("latin-1"), newline=None)  # Latin-1 keeps each byte as it is.
                table = np.loadtxt(text, layout, delimiter=",", quotechar='"', comments=None, ndmin=1)
                ages = (np.strings.add(b"0", table["ages"]) if spec.setup.presence else table["ages"]).astype(
                    np.int64
                )
                where = np.stack([names.positions(table[str(k)]) for k, names in enumerate(states)], axis=1)
                polled = np.stack([sensors.positions(table[f"sensor {turn}"]) for turn in turns], axis=1)
                delivered = np.stack([table[f"delivered {turn}"] == 1 for turn in turns], axis=1)
                unseen = np.broadcast_to(False, (*polled.shape, len(states)))
                no_ages = np.broadcast_to(0, ages.shape)
                yield Rows(
                    first, polled, delivered, unseen, ages, no_ages, where.astype(np.int16), ages[:, :0]
                )
                first += len(table)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give the folder of a run") from error
    except ValueError as error:
        raise InputError(
            f"{path}, after line {first + 1}: it does not fit scenario.yaml; restore the original"
        ) from error


def _whole_lines(text: bytes) -> bytes:
    """A run that is still going, or was killed, may have written part of a row."""
    return text[: text.rfind(b"\n") + 1].strip(b"\r\n")
