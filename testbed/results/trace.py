"""`trace.csv`: a row for each slot."""

import csv
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from scheduler.chains import Ints
from scheduler.model import Model
from testbed.files import csv_cell, csv_text
from testbed.results.ledger import Rows

_FIXED = ("slot", "sensor", "delivered")


def _cells(texts: Iterable[str]) -> NDArray[np.bytes_]:
    """A look-up table of cells with their commas. Its last entry, at -1, is the empty cell."""
    return np.array([f",{csv_cell(text)}".encode() for text in (*texts, "")], dtype=np.bytes_)


def _letters(cells: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(cells).reshape(len(cells), -1).view(np.uint8)


_LEADING = np.array(
    [b"", *(b"%d" % n for n in range(1, 10_000)), *(b"%04d" % n for n in range(10_000))], dtype="S4"
)
_SHORT_CELLS = _cells(map(str, range(1000)))[:-1]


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

    def __init__(self, model: Model) -> None:
        columns = [f"{kind}:{source.name}" for kind in ("age", "state") for source in model.sources]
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
            pairs["comma"], pairs["age"] = b",", numerals
            ages = pairs
        states, delivered = (
            self._states.take(rows.states + self._first_states),
            np.where(rows.delivered, b",1", b",0"),
        )
        cells = (slots, self._sensors.take(rows.sensor), delivered, ages, states, np.full(len(slots), b"\n"))
        return np.concatenate([_letters(column) for column in cells], axis=1).tobytes().translate(None, b"\0")


def read_trace(path: Path, model: Model, chunk: int = 50_000) -> Iterator[Rows]:
    """A trace's rows. It does not record sightings or usable ages, so those are left blank."""
    count = len(model.sources)
    sensors = {sensor.name: n for n, sensor in enumerate(model.sensors)}
    states = [{state: s for s, state in enumerate(source.states)} for source in model.sources]

    def numbered(cells: tuple[str, ...], number: dict[str, int]) -> list[int]:
        known = {cell: number[csv_text(cell)] if cell else -1 for cell in set(cells)}
        return [known[cell] for cell in cells]

    first = 0
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(line for line in file if line.endswith("\n"))
            next(reader, None)
            while lines := list(islice(reader, chunk)):
                columns = list(zip(*lines, strict=True))
                ages = np.array(
                    [list(map(int, column)) for column in columns[3 : 3 + count]], dtype=np.int64
                ).T
                where = np.array(
                    [numbered(*pair) for pair in zip(columns[3 + count :], states, strict=True)],
                    dtype=np.int16,
                )
                polled, delivered = np.array(numbered(columns[1], sensors)), np.array(columns[2]) == "1"
                yield Rows(
                    first,
                    polled,
                    delivered,
                    np.zeros(ages.shape, dtype=bool),
                    ages,
                    np.zeros_like(ages),
                    where.T,
                )
                first += len(lines)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give the folder of a run") from error
    except (ValueError, KeyError, IndexError, csv.Error) as error:
        raise InputError(
            f"{path}, after line {first + 1}: it does not fit scenario.yaml; restore the original"
        ) from error
