"""Runs a kernel's own source on Python's numbers, which the interpreter handles far faster than NumPy's.

An array becomes nested lists of views of its rows, so it still shares their memory. The source is rewritten
to match: `a[i, j]` becomes `a[i][j]`.
"""

import __future__

import ast
import inspect
import math
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

_HINTS = ("assume_non_negative", "unsigned")
"""Kernels that only tell the compiler something about their argument."""
_MOST_ROWS = 20_000
"""A larger array stays as it is. The rewritten source can read that too."""


def with_plain_numbers(value: Any) -> Any:
    """Convert an argument for a `rewritten` function: an array becomes lists of views of its rows."""
    if hasattr(value, "_fields"):
        return value._make(map(with_plain_numbers, value))
    if not isinstance(value, np.ndarray):
        return value
    if value.ndim == 1:
        return value.data
    rows = math.prod(value.shape[:-1])
    if len(value) == 0 or rows > _MOST_ROWS:
        return value
    return list(map(with_plain_numbers, value))


def _length(array: Any, axis: int) -> int:
    while axis and type(array) is list:
        array = array[0]
        axis = axis - 1
    return int(array.shape[axis]) if axis else len(array)


def _divide(dividend: float, divisor: float) -> float:
    """Divide as machine code does, which gives a number even for a divisor of 0."""
    return dividend / divisor if divisor else float(np.float64(dividend) / divisor)


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.value, ast.Attribute) and node.value.attr == "shape":
            return _call("_length", node.value.value, node.slice)
        if isinstance(node.slice, ast.Tuple):
            *leading, node.slice = node.slice.elts
            for index in leading:
                if isinstance(index, ast.Slice):
                    raise TypeError(f"line {node.lineno}: a kernel may slice only an array's last axis")
                node.value = ast.Subscript(node.value, index, ast.Load())
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            return _call("_divide", node.left, node.right)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            node.value = _call("_float64", node.value)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        is_hint = isinstance(node.func, ast.Name) and node.func.id in _HINTS
        return node.args[0] if is_hint else node


def rewritten(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a copy of a kernel's function, which calls the `interpreted` copies of other kernels."""
    code = function.__code__
    lines, first = inspect.getsourcelines(code)
    source = textwrap.dedent("".join(lines))
    padding = "\n" * (first - 1)  # Tracebacks then have the right line numbers.
    module = ast.parse(padding + source)
    (definition,) = module.body
    assert isinstance(definition, ast.FunctionDef)
    definition.decorator_list = []
    definition.body = list(map(_Rewriter().visit, definition.body))

    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    names = function.__globals__ | {name: cell.cell_contents for name, cell in cells}
    names |= {"_divide": _divide, "_float64": np.float64, "_length": _length}

    def call_first_time(name: str, kernel: Any, *arguments: Any) -> Any:
        names[name] = kernel.interpreted
        return names[name](*arguments)

    for name in (*code.co_names, *code.co_freevars):
        if hasattr(type(names.get(name)), "interpreted"):
            names[name] = partial(call_first_time, name, names[name])
    flags = __future__.annotations.compiler_flag
    ast.fix_missing_locations(module)
    exec(compile(module, code.co_filename, "exec", flags), names)
    made: Callable[..., Any] = names[definition.name]
    return made
