"""Compiles a user's scoring function, or says in one line why Numba cannot."""

import ctypes
import hashlib
import inspect
import linecache
import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.usercode import unpickled, users_traceback
from aoi_scheduler.kernels.decorators import CALLBACK
from aoi_scheduler.policies.definition import Rule, Task
from aoi_scheduler.policies.scoring import (
    HAS_FAILED,
    SINGLE_NUMBERS,
    SLOT,
    SOURCES,
    Candidate,
    Scoring,
    candidate_from,
    scoring_definition,
)
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.service.calls import Calls, Unreturned, place_of

_COLOURS = re.compile(r"\x1b\[[\d;]*m")


class _Layout(NamedTuple):
    """All that machine code depends on, besides the function."""

    options: tuple[Any, ...]  # in the order of the function's arguments
    integer_count: int
    number_count: int
    highest: float  # what a score of +∞ counts as; NaN if it is refused


_COMPILED: dict[bytes, Any] = {}
"""The runs of a sweep need not compile the same function again. It is known by all that it reaches."""
_MOST_COMPILED = 64


class Scorer:
    """A scoring function in one run. `problem` is empty if it is compiled. If not, it is called in Python."""

    def __init__(self, name: str, scoring: Scoring, settings: Settings, sources: int) -> None:
        self._name = name
        self._function = scoring.function
        self._options = deepcopy(settings.options)
        try:
            bound = inspect.signature(self._function).bind(None, **self._options)
        except TypeError as error:
            raise InputError(f"{name} does not fit its options: {error}; check scheduler.options") from None
        bound.apply_defaults()
        options = tuple(bound.arguments.values())[1:]
        highest = sys.float_info.max if settings.budget is None else math.nan
        self._layout = _Layout(options, SOURCES + sources, SINGLE_NUMBERS + 4 * sources, highest)
        self._failure: RunError | None = None
        self.problem = ""
        try:
            self._callback = _machine_code(self._function, self._layout)
            address = self._callback.address
        except Exception as error:  # Numba raises many kinds, and not all are its own.
            self.problem = _in_short(name, self._function, error)
            self._callback = CALLBACK(self._call_in_python)
            address = ctypes.cast(self._callback, ctypes.c_void_p).value
        self._unwatched = scoring_definition(address, self._explain)
        self.definition = replace(self._unwatched, prepare=self._prepare)

    def _prepare(self, task: Task) -> Rule:
        rule = self._unwatched.prepare(task)
        integers = rule.parameters.integers

        def under_way() -> int | None:
            if integers[HAS_FAILED] and not self._failure:
                return int(integers[SLOT])
            return None

        gate = Calls(self._name, under_way, is_compiled=not self.problem).gate

        def check() -> None:
            with gate:
                rule.check()

        return rule._replace(check=check)

    def _call_in_python(self, integers: int, numbers: int) -> float:
        """Score a candidate for the kernel. Nothing can be raised there, so `_explain` gets any failure."""
        candidate = candidate_from(
            np.array((ctypes.c_int64 * self._layout.integer_count).from_address(integers)),
            np.array((ctypes.c_double * self._layout.number_count).from_address(numbers)),
        )
        try:
            return self._score(candidate)
        except RunError as error:
            self._failure = error
        except BaseException as interrupt:
            self._failure = Unreturned(self._name, candidate.slot, place_of(interrupt))
        return math.nan

    def _score(self, candidate: Candidate) -> float:
        where = f"the policy {self._name}, in slot {candidate.slot},"
        try:
            found = self._function(candidate, **self._options)
        except (Exception, SystemExit) as error:
            raise RunError(f"{where} raised an error:\n{users_traceback(error)}") from error
        score = _as_number(found)
        if math.isnan(score):
            raise RunError(f"{where} gave the score {repr(found)[:80]}; return a number, or None for no poll")
        if score < math.inf:
            return score
        if math.isnan(self._layout.highest):
            raise RunError(f"{where} gave the score inf, on which a budget can set no price; keep it finite")
        return self._layout.highest

    def _explain(self, candidate: Candidate) -> None:
        """Raise the error for a candidate that failed. Machine code cannot tell it, so Python tries again."""
        if self._failure:
            raise self._failure
        with np.errstate(all="ignore"):
            score = self._score(candidate)
        problem = f"the policy {self._name}, in slot {candidate.slot}, failed as machine code"
        raise RunError(f"{problem}, where Python gives {score:g}; look for a division by zero or an overflow")


def _as_number(found: Any) -> float:
    """Give a score as the kernel takes it: −∞ for None, and NaN for all that is not one real number."""
    if found is None:
        return -math.inf
    if isinstance(found, float):
        return found
    with suppress(Exception):
        if np.ndim(found) == 0 and not np.iscomplexobj(found):
            return float(found * 1.0)
    return math.nan


@cache
def _compiled_as_number() -> Callable[[Any], float]:
    """Give the twin of `_as_number` that compiled code can call."""
    from numba import extending, types

    reals = (types.Boolean, types.Integer, types.Float)

    def choose(found: Any) -> Any:
        if isinstance(found, types.NoneType):
            return lambda found: -math.inf
        if isinstance(found, types.Optional):
            return lambda found: -math.inf if found is None else _as_number(found * 1.0)
        if isinstance(found, reals):
            return lambda found: found * 1.0
        is_boxed = isinstance(found, types.Array) and found.ndim == 0
        if is_boxed and isinstance(found.dtype, reals):
            return lambda found: found.item() * 1.0
        return lambda found: math.nan

    extending.overload(_as_number, strict=False)(choose)
    return _as_number


def _machine_code(function: Callable[..., Any], layout: _Layout) -> Any:
    """Compile a copy of the function, since a jitted helper keeps the constants of its first call."""
    from aoi_nodes.usercode.pickler import copy_of

    try:
        copy = copy_of((function, layout))
    except ValueError:
        return _compile(function, layout)
    if copy.left_out:
        return _compile(function, layout)
    key = hashlib.sha256(copy.content + copy.constants).digest()
    if key not in _COMPILED:
        try:
            compiled = _compile(*unpickled(copy.content, installs=False))
        except Exception:  # Numba knows a helper with an `overload` only as the original.
            return _compile(function, layout)
        if len(_COMPILED) >= _MOST_COMPILED:
            del _COMPILED[next(iter(_COMPILED))]
        _COMPILED[key] = compiled
    return _COMPILED[key]


def _as_array_if_list(option: Any) -> Any:
    return np.array(option) if isinstance(option, list) else option


def _compile(function: Callable[..., Any], layout: _Layout) -> Any:
    import numba

    own = numba.njit(boundscheck=True)(function)
    unpack = numba.njit(inline="always")(candidate_from)
    as_number = _compiled_as_number()
    options, integer_count, number_count, highest = layout
    values = tuple(map(_as_array_if_list, options))

    def score(integers: Any, numbers: Any) -> Any:
        candidate = unpack(numba.carray(integers, integer_count), numba.carray(numbers, number_count))
        try:
            found = own(*((candidate,) + values))  # noqa: RUF005 (Numba knows only this form)
        except Exception:
            return math.nan
        number = as_number(found)
        return highest if number == math.inf else number

    pointers = numba.types.CPointer(numba.int64), numba.types.CPointer(numba.float64)
    return numba.cfunc(numba.float64(*pointers))(score)


def _in_short(name: str, function: Callable[..., Any], error: Exception) -> str:
    """Shorten Numba's message, which runs over many lines, to its cause and the user's line."""
    text = _COLOURS.sub("", str(error))
    code = getattr(function, "__code__", None)
    lines = (line.strip() for line in text.splitlines())
    causes = (line for line in lines if line and not line.startswith("Failed in"))
    cause = next(causes, type(error).__name__)[:160]
    if code is None:
        return f"{name} cannot be compiled: {cause}"
    file = re.escape(re.split(r"[/\\]", code.co_filename)[-1])
    found = re.search(rf'{file}", line (\d+)', text)
    number = int(found[1]) if found else code.co_firstlineno
    source = linecache.getline(code.co_filename, number).strip()
    return f"{name} cannot be compiled at line {number} ({source[:80]}): {cause}"
