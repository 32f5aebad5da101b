"""The modules that a user's code imports during a run.

One that the caller has imported is used as it is in memory. Any other is read from its source, and forgotten
when the run ends. So no run meets an earlier run's version of a helper, or its state.
"""

import dis
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from aoi_nodes.usercode.ownership import OUR_PACKAGES, is_own_path, own_modules, package_of, with_parents
from aoi_nodes.usercode.reads import note_read


class _SourceLoader(SourceFileLoader):
    """Loads a module from its source. Cached bytecode misses an edit of the same size within a second."""

    def get_code(self, fullname: str) -> CodeType:
        note_read(self.path)
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class _Scope:
    """The changes to Python's import system that last while any run with a user's code does."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.runs = 0
        self.folders: list[str] = []  # where the code lies, the latest first
        self.appended: list[str] = []  # to `sys.path`
        self.displaced: dict[str, ModuleType | None] = {}  # what `sys.modules` held before

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        """Find a module of the user's. One beside the code hides another of theirs, but never a library."""
        if package_of(name) in OUR_PACKAGES:
            return None
        spec = self._usual_spec(name, path)
        if not spec or not _is_own_source(spec):
            return None
        beside = PathFinder.find_spec(name, self.folders) if path is None else None
        if beside and _is_own_source(beside):
            spec = beside
        spec.loader = _SourceLoader(name, str(spec.origin))
        return spec

    def _usual_spec(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        for finder in sys.meta_path:
            if finder is self or not hasattr(finder, "find_spec"):
                continue
            spec = finder.find_spec(name, path)
            if spec:
                return spec
        return None

    def displace(self, name: str) -> None:
        """Take a module out of `sys.modules`, to be put back by `undo`."""
        self.displaced.setdefault(name, sys.modules.pop(name, None))

    def undo(self) -> None:
        """Leave the import system as it was before the first run began."""
        sys.meta_path.remove(self)
        for name, module in own_modules().items():
            if isinstance(vars(module).get("__loader__"), _SourceLoader):
                _forget(name)
        for name, before in self.displaced.items():
            sys.modules.pop(name, None)
            if before:
                sys.modules[name] = before
        sys.path[:] = [folder for folder in sys.path if folder not in self.appended]
        self.folders.clear()
        self.appended.clear()
        self.displaced.clear()


_SCOPE = _Scope()


def _is_own_source(spec: ModuleSpec) -> bool:
    return type(spec.loader) is SourceFileLoader and is_own_path(str(spec.origin))


def _forget(name: str) -> None:
    """Remove a module from `sys.modules`, and from the package that keeps it as an attribute."""
    module = sys.modules.pop(name)
    parent, _, child = name.rpartition(".")
    package = sys.modules.get(parent)
    if package and vars(package).get(child) is module:
        is_leaving_too = isinstance(vars(package).get("__loader__"), _SourceLoader)
        if not is_leaving_too:
            delattr(package, child)


@contextmanager
def fresh_imports() -> Iterator[None]:
    """Read the user's modules that are imported within the block from their source, and forget them after."""
    with _SCOPE.lock:
        if not _SCOPE.runs:
            invalidate_caches()
            sys.meta_path.insert(0, _SCOPE)
        _SCOPE.runs += 1
    try:
        yield
    finally:
        with _SCOPE.lock:
            _SCOPE.runs -= 1
            if not _SCOPE.runs:
                _SCOPE.undo()


def look_in(folder: str, is_first: bool) -> None:
    """Let code in this folder import its neighbours, and what the current folder holds.

    If the folder `is_first`, its modules hide any others of the user's that have their names.
    """
    with _SCOPE.lock:
        places = dict.fromkeys((folder, os.getcwd()))
        missing = [place for place in places if place not in sys.path]
        sys.path += missing
        if not _SCOPE.runs:
            return
        _SCOPE.appended += missing
        if not is_first:
            return
        _SCOPE.folders.insert(0, folder)
        loaded = own_modules()
        for name in loaded:
            if _has_namesake(loaded.get(package_of(name)), folder):
                _SCOPE.displace(name)


def _has_namesake(module: ModuleType | None, folder: str) -> bool:
    """Say whether the folder holds another module with the name of this top-level one."""
    file = module and vars(module).get("__file__")
    if not module or not file:
        return False
    beside = PathFinder.find_spec(module.__name__, [folder])
    if not beside or not beside.origin:
        return False
    return os.path.realpath(beside.origin) != os.path.realpath(str(file))


def install(modules: Mapping[str, ModuleType]) -> None:
    """Let imports give these copies until the run ends."""
    with _SCOPE.lock:
        for name, module in modules.items():
            if _SCOPE.runs:
                _SCOPE.displace(name)
                sys.modules[name] = module


def imported_by(code: CodeType, package: str) -> set[str]:
    """Give the names of all modules that some code in a package might import, and of their packages."""
    names = set[str]()
    operations = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for position, operation in enumerate(operations):
        if operation.opname == "IMPORT_NAME":
            level = operations[position - 2].argval
            members = operations[position - 1].argval or ()
            anchor = package.rsplit(".", level - 1)[0] if level else ""
            name = f"{anchor}.{operation.argval}".strip(".")
            names.add(name)
            names.update(f"{name}.{member}" for member in members)
    imports_by_text = {"import_module", "__import__", "modules"} & set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= imported_by(constant, package)
        elif isinstance(constant, str) and imports_by_text:
            names.add(constant)
    return names.union(*map(with_parents, names))


def imported_by_source(source: bytes, package: str) -> set[str]:
    """Give the names of all modules that a file's text might import. A syntax error shows when it is run."""
    with suppress(SyntaxError, ValueError):
        code = compile(source, "<source>", "exec", dont_inherit=True)
        return imported_by(code, package)
    return set()


def loaded_among(names: Iterable[str], loaded: Mapping[str, ModuleType], folder: str = "") -> list[str]:
    """Give the `loaded` modules that importing these names would reach, also by way of files on disk."""
    seen = set(names)
    waiting = sorted(seen)
    reached = []
    while waiting:
        name = waiting.pop()
        is_hidden = bool(folder) and _has_namesake(loaded.get(package_of(name)), folder)
        if name in loaded and not is_hidden:
            reached.append(name)
        elif is_hidden or name not in sys.modules:
            further = _imported_by_file(name, folder) - seen
            seen |= further
            waiting += sorted(further)
    return sorted(reached)


def _imported_by_file(name: str, folder: str) -> set[str]:
    """Give what a module of the user's would import, without running it or its packages."""
    places = [folder or os.getcwd(), *sys.path, os.getcwd()]
    spec = None
    for part in name.split("."):
        spec = PathFinder.find_spec(part, places)
        if not spec:
            return set()
        places = list(spec.submodule_search_locations or ())
    if not spec or not _is_own_source(spec):
        return set()
    package = name if places else name.rpartition(".")[0]
    with suppress(OSError):
        source = Path(str(spec.origin)).read_bytes()
        return imported_by_source(source, package)
    return set()
