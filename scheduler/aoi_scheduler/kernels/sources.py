"""Digests of the source that some modules of this package may run, for the keys of the cache.

A module counts with all that it imports from the package, directly or not, and wherever the statement stands.
Comments, docstrings and layout do not count.
"""

import ast
import hashlib
import secrets
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parents[1]
_BLOCKS = ("body", "orelse", "finalbody", "handlers", "cases")


class _Module(NamedTuple):
    digest: str
    imports: list[str]  # the full names of all that it imports, some of which are modules


def _module_name(path: Path) -> str:
    parts = path.relative_to(_FOLDER.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


_PATHS = {_module_name(path): path for path in _FOLDER.rglob("*.py")}
_AS_IMPORTED = {name: _read(path) for name, path in _PATHS.items()}


def is_in_package(module: str) -> bool:
    """Say whether a module's source is covered here."""
    return module.partition(".")[0] == _FOLDER.name


def source_digest(*modules: str) -> str:
    """Give a digest of these modules and of all that they import from the package.

    If one was edited while this process ran, we cannot tell which version is loaded. Then the digest is
    random, so that nothing is taken from the cache or found there later.
    """
    digests = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name in digests:
            continue
        source = _AS_IMPORTED.get(name)
        if source is None or source != _read(_PATHS[name]):
            return secrets.token_hex()
        module = _parse(name, source)
        digests[name] = module.digest
        waiting += filter(_PATHS.__contains__, module.imports)
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


@cache
def _parse(name: str, source: bytes) -> _Module:
    tree = ast.parse(source)
    package = _module_name(_PATHS[name].with_name("__init__.py"))
    imports = []
    for statement in _strip_docstrings(tree):
        if isinstance(statement, ast.Import):
            imports += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            origin = resolve_name("." * statement.level + (statement.module or ""), package)
            imports += [origin, *(f"{origin}.{alias.name}" for alias in statement.names)]
    digest = hashlib.sha256(ast.dump(tree).encode()).hexdigest()
    return _Module(digest, imports)


def _strip_docstrings(node: ast.AST) -> Iterator[ast.AST]:
    """Take out each statement that is a mere constant, at any depth, and yield the others."""
    for field in _BLOCKS:
        block = getattr(node, field, [])
        block[:] = [statement for statement in block if not _is_docstring(statement)]
        for statement in block:
            yield statement
            yield from _strip_docstrings(statement)


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
