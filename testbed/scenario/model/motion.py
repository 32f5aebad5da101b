"""A source's states and transition matrix."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats
from testbed.formats.numbers import to_number
from testbed.formats.words import Invalid, match, suggestion
from testbed.scenario import limits
from testbed.scenario.schema import MotionSection, SourceSection
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, at, under

ONLY_STATE = "present"


class Chain(NamedTuple):
    """A source's states, and its transition matrix by (from, to)."""

    states: tuple[str, ...]
    matrix: Floats


def cell_name(row: int, column: int) -> str:
    """The name of the state for a grid's cell."""
    return f"r{row}c{column}"


def _check_distinct(states: list[str]) -> None:
    seen = set()
    for state in states:
        if state in seen:
            raise Invalid(f"the state '{state}' is listed twice; give each its own name", "states")
        seen.add(state)


def read_motion(source: SourceSection, context: Context) -> Chain:
    """Read a source's `states` and `motion`."""
    states = source.states
    motion = source.motion
    if states is not None:
        _check_count(len(states), "states")
        _check_distinct(states)
    if motion is None:
        if states and len(states) > 1:
            raise Invalid(
                "a source with several states needs a motion; add one such as motion: {ring: 0.1}", "states"
            )
        return Chain(tuple(states or [ONLY_STATE]), np.ones((1, 1)))
    forms = [motion.matrix, motion.ring, motion.stay, motion.move]
    lacks_grid = motion.move is not None and not motion.grid
    if forms.count(None) != 3 or lacks_grid:
        raise Invalid(
            "give just one of {matrix: ...}, {ring: p}, {stay: p} and {grid: [rows, columns], move: p}",
            "motion",
        )
    if motion.grid is not None:
        if len(motion.grid) != 2 or states:
            raise Invalid(
                "a grid is [rows, columns] and names its own cells; give that, and no states",
                "motion",
                "grid",
            )
        _check_count(math.prod(motion.grid), "motion", "grid")
        states = [cell_name(*cell) for cell in np.ndindex(*motion.grid)]
    if motion.matrix is not None:
        with under("motion", "matrix"):
            return _matrix(motion.matrix, states, context)
    if not states:
        form = "ring" if motion.stay is None else "stay"
        raise Invalid(f"a {form} needs its states; add states: [Z1, Z2, Z3]", "motion", form)
    if motion.stay is not None:
        return Chain(tuple(states), _stay_or_jump(motion.stay, len(states)))
    return Chain(tuple(states), _walk(motion, len(states)))


def read_new_motion(motion: MotionSection, states: tuple[str, ...], context: Context) -> Floats:
    """Read another motion over a source's states."""
    listed = None if motion.grid else list(states)
    section = SourceSection.model_construct(states=listed, motion=motion)
    found, matrix = read_motion(section, context)
    if found != states:
        raise Invalid("this grid has other cells than the source has states; give its own size", "motion")
    return matrix


def _stay_or_jump(stay: float, size: int) -> Floats:
    jump = (1 - stay) / max(size - 1, 1)
    matrix = np.full((size, size), jump)
    np.fill_diagonal(matrix, stay if size > 1 else 1.0)
    return matrix


def _check_count(count: int, *where: str) -> None:
    if not 1 <= count <= limits.STATES:
        raise Invalid(
            f"a source has 1 to {limits.STATES:,} states, but this one has {count:,}; change that", *where
        )


def _walk(motion: MotionSection, size: int) -> Floats:
    """The matrix of a random walk on a ring or a grid, which stays unless it moves to a neighbour."""
    matrix = np.zeros((size, size))
    cells = np.arange(size)
    if motion.ring is not None:
        key = "ring"
        chance = motion.ring
        pairs = [(cells, np.roll(cells, 1))] if size > 1 else []
    else:
        floor = cells.reshape(motion.grid or ())
        key = "move"
        chance = motion.move or 0.0
        vertical = (floor[1:], floor[:-1])
        horizontal = (floor[:, 1:], floor[:, :-1])
        pairs = [vertical, horizontal]
    for here, there in pairs:
        matrix[here, there] += 1
        matrix[there, here] += 1
    neighbours = matrix.sum(axis=1)
    most = int(neighbours.max())
    if most * chance > 1 + 1e-12:
        raise Invalid(
            f"with {most} neighbours this can be at most 1/{most}, but it is {chance:g}; lower it",
            "motion",
            key,
        )
    matrix *= chance
    matrix[cells, cells] = np.maximum(1 - neighbours * chance, 0)
    return matrix


def _default_names(count: int) -> list[str]:
    return [f"s{number}" for number in range(1, count + 1)]


def _keyed(given: list[Any] | dict[str, Any]) -> Iterator[tuple[str | int, Any]]:
    """Yield each value of a mapping with its state's name, or of a list with its position."""
    if isinstance(given, dict):
        return iter(given.items())
    return enumerate(given)


def _position(key: str | int, number: dict[str, int]) -> int:
    if isinstance(key, int):
        return key
    return at(key, state_number, key, number)


def _matrix(given: Any, states: list[str] | None, context: Context) -> Chain:
    if isinstance(given, str):
        return _matrix_file(given, states, context)
    if not isinstance(given, list | dict):
        raise Invalid("expected a list of rows, a mapping {from: {to: p}} or the name of a CSV file")
    own_names = list(given) if isinstance(given, dict) else _default_names(len(given))
    names = states or own_names
    size = len(names)
    _check_count(size)
    number = {name: i for i, name in enumerate(names)}
    if len(given) != size:
        raise Invalid(f"there are {size} states but {len(given)} rows; give a row for each state")
    matrix = np.zeros((size, size))
    for key, row in _keyed(given):
        i = _position(key, number)
        matrix[i] = at(key, _row, row, names[i], number, context)
    return Chain(tuple(names), matrix)


def state_number(name: str, number: dict[str, int]) -> int:
    """Look up a state's number, and refuse an unknown name."""
    if name not in number:
        raise Invalid(f"there is no state '{name}'; {suggestion(name, number)}")
    return number[name]


def _row(given: Any, state: str, number: dict[str, int], context: Context) -> Floats:
    """Read one row of a matrix, and scale away the error of its rounded numbers."""
    size = len(number)
    is_full_list = isinstance(given, list) and len(given) == size
    if not is_full_list and not isinstance(given, dict):
        found = len(given) if isinstance(given, list) else quantities.describe(given)
        remedy = "give one for each state, with decimal points and no decimal commas"
        raise Invalid(f"the row of '{state}' needs {size} numbers but has {found}; {remedy}")
    row = np.zeros(size)
    for key, value in _keyed(given):
        i = _position(key, number)
        row[i] = at(key, quantities.probability, value, context.params)
    total = math.fsum(row)
    # Numbers rounded to three decimals are each off by at most 0.0005.
    rounding = 0.0005 * int(np.count_nonzero(row))
    tolerance = min(max(rounding, 0.002), 0.02)
    if abs(total - 1) > tolerance + 1e-12:
        raise Invalid(
            f"the row of '{state}' sums to {total:.6g}; make it sum to 1 (fractions such as 1/3 work)"
        )
    return row / total


def _as_states(words: list[str], number: dict[str, int]) -> list[str]:
    """Spell each word as the state that it names, if it names one."""
    return [word if word in number else match(word, number) or word for word in words]


def _cell_value(cell: str) -> float | str:
    """A cell's number, or else its text, which may be arithmetic."""
    value = to_number(cell)
    return cell if value is None else value


def _matrix_file(file: str, states: list[str] | None, context: Context) -> Chain:
    from testbed.scenario.model.matrices import written_matrix  # It brings in Polars.

    table = context.table(file)
    context.warn(*table.warnings)
    written = written_matrix(table, states)
    size = len(written.rows)
    _check_count(size)
    names = states or written.row_names or written.column_names or _default_names(size)
    number = {name: i for i, name in enumerate(names)}
    if len(names) != size or len(number) != size:
        raise Invalid(f"{table.label} has {size} rows for {len(number)} states; give one row for each")
    columns = _as_states(written.column_names, number)
    row_names = _as_states(written.row_names, number) or columns or names
    matrix = np.zeros((size, size))
    for name, row in zip(row_names, written.rows, strict=True):
        values = [_cell_value(cell) for cell in row.cells]
        is_named = columns and len(values) == len(columns)
        given = dict(zip(columns, values, strict=True)) if is_named else values
        try:
            matrix[state_number(name, number)] = _row(given, name, number, context)
        except Invalid as problem:
            error = table.error(row.line, str(problem))
            raise Invalid(str(error)) from None
    if not matrix.any(axis=1).all():
        raise Invalid(f"{table.label} names a state in two rows; give one row for each")
    return Chain(tuple(names), matrix)
