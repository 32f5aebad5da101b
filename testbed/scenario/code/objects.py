"""The user's code that exists only in memory: policies that are given as objects, and imported modules.

Each policy becomes one of the scenario's files, as a pickle. The modules that named code imports share one.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aoi_nodes.errors import InputError
from aoi_nodes.usercode import PICKLE, Code, unpickled, users_traceback
from aoi_nodes.usercode.imports import fresh_imports, imported_by_source, loaded_among
from aoi_nodes.usercode.ownership import own_modules
from aoi_nodes.usercode.reads import Reads, noting_reads
from testbed.scenario.values.fields import Context, read_code

MODULES = "<modules>"
"""Among a scenario's files, the name of the pickle with the modules that its named code imports."""


class Pickled(bytes):
    """A pickle that in the caller's own process still has its object. It is empty if there is a `problem`."""

    given: Any = None
    problem: str = ""
    held: Iterable[str] = ()  # the names of the user's modules in it
    left_out: Mapping[str, str] = {}  # see `Copy`

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (bytes(self),)


def is_policy(value: Any) -> bool:
    """Tell whether a value is a policy: a class, an instance or a function."""
    is_numpy = hasattr(value, "tolist")  # Its arrays and numbers have a `choose` too.
    return callable(value) or (hasattr(value, "choose") and not is_numpy)


def name_of(policy: Any) -> str:
    """Name a policy. An instance shows its plain attributes, so that those of one class can be told apart."""
    if name := getattr(policy, "__name__", None):
        return str(name).strip("<>")
    inner = getattr(policy, "func", None)  # It may be a `partial`.
    values = getattr(policy, "keywords", None) or getattr(policy, "__dict__", {})
    name = name_of(inner) if inner else type(policy).__name__
    shown = []
    for key, value in values.items():
        if isinstance(value, int | float | str):
            shown.append(f"{key}={value}")
    if shown:
        name += f"({', '.join(shown)})"
    words = name.replace(":", " ").split()
    return " ".join(words)[:80]


def _pickled(value: Any, label: str, imported: Iterable[str] = ()) -> Pickled:
    from aoi_nodes.usercode.pickler import copy_of

    try:
        copy = copy_of(value, imported)
    except ValueError as error:
        content = Pickled()
        content.problem = f"{label} cannot be copied to another process ({error})"
    else:
        content = Pickled(copy.content)
        content.held = copy.held
        content.left_out = copy.left_out
    content.given = value
    return content


def modules_in_memory(codes: Iterable[Code]) -> Pickled | None:
    """Pickle the modules that named code would import and that the caller has imported, if there are any."""
    names = set[str]()
    for code in codes:
        home = code.name.rpartition(":")[0]
        if not home.endswith(PICKLE):
            source = code.source if home.endswith(".py") else f"import {home}".encode()
            imported = imported_by_source(source, "")
            names.update(loaded_among(imported, own_modules(), code.folder))
    if not names:
        return None
    label = ", ".join(sorted(names))
    return _pickled(None, label, names)


@contextmanager
def running_code(sent: Context | None = None) -> Iterator[Reads]:
    """Hold a run of the user's code, and note the files that it reads.

    A process that was `sent` the scenario uses the sender's modules. That runs code, so it needs the opt-in.
    """
    with fresh_imports(), noting_reads() as reads:
        if sent and MODULES in sent.files:
            try:
                unpickled(sent.files[MODULES])
            except Exception as error:
                problem = "cannot load the copy of the modules that your code imports"
                raise InputError(f"{problem}:\n{users_traceback(error)}") from error
        yield reads


def with_names(value: Any, files: dict[str, bytes]) -> Any:
    """The value with a name in place of each policy, whose file is added to `files`."""
    if isinstance(value, Mapping):
        return {key: with_names(item, files) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_names(item, files) for item in value]
    if not is_policy(value):
        return value
    content = _pickled(value, name_of(value))
    identity = content or str(id(value)).encode()
    digest = hashlib.sha256(identity).hexdigest()
    file = f"policy-{digest[:8]}{PICKLE}"
    files[file] = content
    return f"{file}:{name_of(value)}"


def read_policy_code(name: str, context: Context) -> Code:
    """Read the file or the pickle that a policy's name stands for, but run nothing."""
    if f"{PICKLE}:" not in name:
        return read_code(name, context)
    content = context.file(name.rpartition(":")[0])
    return Code(name, str(context.folder), content, getattr(content, "given", None))
