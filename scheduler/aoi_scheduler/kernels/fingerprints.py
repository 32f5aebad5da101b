"""A digest of all that a kernel is made from, for the key of its machine code.

Numba reads a function's bytecode, and freezes the values of the names in it. So we follow the same names,
through the objects as they are loaded. Line numbers, comments and docstrings do not count.
"""

import dis
import hashlib
import secrets
import sys
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}
"""What comes from these goes by its name, since each of their versions has a cache of its own."""
_USES_OF_FIRST_CONSTANT = [bytes([operation, 0]) for operation in dis.hasconst]


def fingerprint(value: object) -> str:
    """Give a digest of a function, a record type or a constant, and of all that it uses."""
    description = repr(_describe(value, (), ()))
    return hashlib.sha256(description.encode()).hexdigest()


def _describe(value: Any, names: tuple[str, ...], within: tuple[int, ...]) -> object:
    """Give a value as plain data.

    `names` are the attributes that may be read from it. `within` has the ids of the values that led to it.
    """
    if id(value) in within:
        return "again", within.index(id(value))
    within = (*within, id(value))
    if hasattr(type(value), "fingerprint"):  # It is a kernel.
        return value.fingerprint
    if isinstance(value, np.ndarray | np.generic):
        layout = (repr(value.dtype), value.shape, value.strides)
        return type(value).__name__, *layout, value.tobytes()
    if isinstance(value, dict):
        return [_describe(item, names, within) for item in value.items()]
    if isinstance(value, tuple | list):
        return [_describe(item, names, within) for item in (type(value), *value)]
    if isinstance(value, set | frozenset):
        return sorted(repr(_describe(item, names, within)) for item in value)
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, FunctionType | ModuleType | type):
        return _describe_named(value, names, within)
    if isinstance(value, int | float | str | bytes | Enum):
        return repr(value)
    if _is_from_library(type(value).__module__):
        return _describe_by_text(value)
    return _describe(type(value), names, within), _describe_attributes(value, names, within)


def _describe_by_text(value: object) -> str:
    """An object that shows only its address might hold anything, so it matches no entry of the cache."""
    text = repr(value)
    return secrets.token_hex() if " at 0x" in text else text


def _is_from_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _describe_named(value: Any, names: tuple[str, ...], within: tuple[int, ...]) -> object:
    is_module = isinstance(value, ModuleType)
    name = value.__name__ if is_module else f"{value.__module__}.{value.__qualname__}"
    if _is_from_library(name):
        return name
    if isinstance(value, FunctionType):
        return name, _describe_function(value, within)
    return name, _describe_attributes(value, (*names, "_fields", "_field_defaults"), within)


def _describe_attributes(owner: object, names: tuple[str, ...], within: tuple[int, ...]) -> object:
    described = {}
    for name in names:
        if hasattr(owner, name):
            described[name] = _describe(getattr(owner, name), names, within)
    return described


def _describe_function(function: FunctionType, within: tuple[int, ...]) -> object:
    codes = list(_with_inner_code(function.__code__))
    names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
    steps = (step for code in codes for step in dis.get_instructions(code))
    loaded = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    used = {name: function.__globals__[name] for name in loaded if name in function.__globals__}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = (function.__code__, used, cells, function.__defaults__, function.__kwdefaults__)
    return _describe(parts, names, within)


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _describe_code(code: CodeType) -> object:
    constants = list(code.co_consts)
    if constants and not any(use in code.co_code for use in _USES_OF_FIRST_CONSTANT):
        constants[0] = None  # It is the docstring.
    arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
    names = (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
    return code.co_code, code.co_exceptiontable, arguments, names, _describe(constants, (), ())
