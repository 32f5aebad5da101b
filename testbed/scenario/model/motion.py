"""A source's states and transition matrix."""

import math
from typing import Any

import numpy as np

from aoi_scheduler.arrays import Floats
from testbed.formats.numbers import to_number
from testbed.formats.words import Invalid, match, suggestion
from testbed.scenario import limits
from testbed.scenario.schema import MotionSection, SourceSection
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, at, under

ONLY_STATE = "present"


def cell_name(row: int, column: int) -> str:
    return f"r{row}c{column}"


def read_motion(source: SourceSection, context: Context) -> tuple[tuple[str, ...], Floats]:
    states = source.states
    motion = source.motion
    if states is not None:
        _check_count(len(states), "states")
        if len(set(states)) < len(states):
            twice = next(state for i, state in enumerate(states) if state in states[:i])
            raise Invalid(f"the state '{twice}' is listed twice; give each its own name", "states")
    if motion is None:
        if states and len(states) > 1:
            raise Invalid(
                "a source with several states needs a motion; add one such as motion: {ring: 0.1}", "states"
            )
        return tuple(states or [ONLY_STATE]), np.ones((1, 1))
    forms = [motion.matrix, motion.ring, motion.stay, motion.move]
    if forms.count(None) != 3 or (motion.move is not None and not motion.grid):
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
        return tuple(states), _stay_or_jump(motion.stay, len(states))
    return tuple(states), _walk(motion, len(states))


def read_new_motion(motion: MotionSection, states: tuple[str, ...], context: Context) -> Floats:
    """Another motion over a source's states."""
    section = SourceSection.model_construct(states=None if motion.grid else list(states), motion=motion)
    found, matrix = read_motion(section, context)
    if found != states:
        raise Invalid("this grid has other cells than the source has states; give its own size", "motion")
    return matrix


def _stay_or_jump(stay: float, size: int) -> Floats:
    matrix = np.full((size, size), (1 - stay) / max(size - 1, 1))
    np.fill_diagonal(matrix, stay if size > 1 else 1.0)
    return matrix


def _check_count(count: int, *where: str) -> None:
    if not 1 <= count <= limits.STATES:
        raise Invalid(
            f"a source has 1 to {limits.STATES:,} states, but this one has {count:,}; change that", *where
        )


def _walk(motion: MotionSection, size: int) -> Floats:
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
        pairs = [(floor[1:], floor[:-1]), (floor[:, 1:], floor[:, :-1])]
    for here, there in pairs:
        matrix[here, there] += 1
        matrix[there, here] += 1
    neighbours = matrix.sum(axis=1)
    if (most := int(neighbours.max())) * chance > 1 + 1e-12:
        raise Invalid(
            f"with {most} neighbours this can be at most 1/{most}, but it is {chance:g}; lower it",
            "motion",
            key,
        )
    matrix *= chance
    matrix[cells, cells] = np.maximum(1 - neighbours * chance, 0)
    return matrix


def _matrix(given: Any, states: list[str] | None, context: Context) -> tuple[tuple[str, ...], Floats]:
    if isinstance(given, str):
        return _matrix_file(given, states, context)
    if not isinstance(given, list | dict):
        raise Invalid("expected a list of rows, a mapping {from: {to: p}} or the name of a CSV file")
    names = states or (list(given) if isinstance(given, dict) else [f"s{i + 1}" for i in range(len(given))])
    _check_count(len(names))
    number = {name: i for i, name in enumerate(names)}
    if len(given) != len(names):
        raise Invalid(f"there are {len(names)} states but {len(given)} rows; give a row for each state")
    matrix = np.zeros((len(names), len(names)))
    for key, row in given.items() if isinstance(given, dict) else enumerate(given):
        i = key if isinstance(key, int) else at(key, state_number, key, number)
        matrix[i] = at(key, _row, row, names[i], number, context)
    return tuple(names), matrix


def state_number(name: str, number: dict[str, int]) -> int:
    if name not in number:
        raise Invalid(f"there is no state '{name}'; {suggestion(name, number)}")
    return number[name]


def _row(given: Any, state: str, number: dict[str, int], context: Context) -> Floats:
    row = np.zeros(len(number))
    if not isinstance(given, dict) and (not isinstance(given, list) or len(given) != len(row)):
        found = f"{len(given)}" if isinstance(given, list) else quantities.describe(given)
        remedy = "give one for each state, with decimal points and no decimal commas"
        raise Invalid(f"the row of '{state}' needs {len(row)} numbers but has {found}; {remedy}")
    for key, value in given.items() if isinstance(given, dict) else enumerate(given):
        i = key if isinstance(key, int) else at(key, state_number, key, number)
        row[i] = at(key, quantities.probability, value, context.params)
    # Numbers rounded to three decimals are each off by at most 0.0005.
    total = math.fsum(row)
    if abs(total - 1) > min(max(0.0005 * int(np.count_nonzero(row)), 0.002), 0.02) + 1e-12:
        raise Invalid(
            f"the row of '{state}' sums to {total:.6g}; make it sum to 1 (fractions such as 1/3 work)"
        )
    return row / total


def _matrix_file(file: str, states: list[str] | None, context: Context) -> tuple[tuple[str, ...], Floats]:
    from testbed.scenario.model.matrices import written_matrix  # It brings in Polars.

    table = context.table(file)
    context.warn(*table.warnings)
    written = written_matrix(table, states)
    rows = written.rows
    labels = written.row_names
    columns = written.column_names
    _check_count(len(rows))
    names = states or labels or columns or [f"s{i + 1}" for i in range(len(rows))]
    if len(rows) != len(names) or len(set(names)) != len(names):
        raise Invalid(
            f"{table.label} has {len(rows)} rows for {len(set(names))} states; give one row for each"
        )
    number = {name: i for i, name in enumerate(names)}
    labels, columns = (
        [word if word in number else match(word, names) or word for word in words]
        for words in (labels, columns)
    )
    matrix = np.zeros((len(names), len(names)))
    for i, (line, cells) in enumerate(rows):
        values = [cell if (value := to_number(cell)) is None else value for cell in cells]
        name = labels[i] if labels else columns[i] if columns else names[i]
        named = columns and len(values) == len(columns)
        try:
            given = dict(zip(columns, values, strict=True)) if named else values
            matrix[state_number(name, number)] = _row(given, name, number, context)
        except Invalid as problem:
            raise Invalid(str(table.error(line, str(problem)))) from None
    if not matrix.any(axis=1).all():
        raise Invalid(f"{table.label} names a state in two rows; give one row for each")
    return tuple(names), matrix
