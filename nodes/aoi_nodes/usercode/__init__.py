"""Loads the code that a scenario names, if the user of this host has allowed it."""

import atexit
import gc
import hashlib
import importlib
import io
import linecache
import os
import pickle
import sys
import traceback
from importlib.util import decode_source, spec_from_file_location
from types import ModuleType
from typing import Any, NamedTuple

from aoi_nodes.errors import InputError
from aoi_nodes.system import file_name
from aoi_nodes.usercode.imports import install, look_in
from aoi_nodes.usercode.ownership import OUR_PACKAGES, package_of

PICKLE = ".pickle"


def hurry_the_exit() -> None:
    """Skip Python's last collections of garbage, which take a sixth of a short command.

    Loading a user's code undoes this, since that may count on them to close its files.
    """
    atexit.register(gc.freeze)


def label_of(name: str) -> str:
    """Give the name of some code for people: an object goes by its own name, and not by its pickle's."""
    return name.rpartition(f"{PICKLE}:")[2]


class Code(NamedTuple):
    """A user's code, whose `name` is module:Name or file.py:Name. A file's `source` travels with it.

    An object that a caller in Python has `given` travels as a file too, in the form of a pickle.
    """

    name: str
    folder: str  # where its own imports are looked for, before the current folder
    source: bytes = b""
    given: Any = None

    @property
    def label(self) -> str:
        """The code's name for people."""
        return label_of(self.name)

    def check_allowed(self, allowed: bool) -> None:
        """Refuse code that a scenario names, unless this host's user has `allowed` it."""
        if not allowed and self.given is None:
            remedy = (
                "if you trust it, pass --allow-code (in Python, allow_code=True) on the host that runs it"
            )
            raise InputError(f"the scenario names the code {self.name}; {remedy}")

    def load(self, allowed: bool) -> Any:
        """Give the class, function or object that the name stands for."""
        self.check_allowed(allowed)
        atexit.unregister(gc.freeze)
        if self.given is not None:
            return self.given
        home, _, attribute = self.name.rpartition(":")
        if home.endswith(PICKLE) and not self.source:
            problem = f"the policy {self.label} could not be pickled, so there is no copy of it"
            raise InputError(f"{problem}; pass it again as the policy")
        look_in(self.folder, is_first=not home.endswith(PICKLE))
        try:
            if home.endswith(PICKLE):
                return unpickled(self.source)
            module = self._execute(home) if home.endswith(".py") else importlib.import_module(home)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load {self.name}:\n{users_traceback(error)}") from error
        found = getattr(module, attribute, None)
        if not callable(found) and not hasattr(found, "choose"):
            raise InputError(f"{home} has no class or function '{attribute}'; check its name")
        return found

    def _execute(self, path: str) -> ModuleType:
        """Run the source as a module of its own, whose lines show in tracebacks."""
        digest = hashlib.sha256(self.source).hexdigest()
        module = ModuleType(f"testbed_user_{digest[:12]}")
        file = os.path.join(self.folder, file_name(path))
        module.__file__ = file
        text = decode_source(self.source)
        lines = text.splitlines(keepends=True)
        linecache.cache[file] = len(text), None, lines, file
        sys.modules[module.__name__] = module
        exec(compile(text, file, "exec"), module.__dict__)
        return module


def unpickled(content: bytes, installs: bool = True) -> Any:
    """Give the object in a pickle by `copy_of`. If this `installs` the modules in it, imports give those."""
    file = io.BytesIO(content)
    unpickler = pickle.Unpickler(file)
    value = unpickler.load()
    while installs and file.tell() < len(content):
        modules = unpickler.load()
        for name, module in modules.items():
            if path := vars(module).get("__file__"):
                module.__spec__ = spec_from_file_location(name, path)
        install(modules)
    return value


def users_traceback(error: BaseException) -> str:
    """Give the traceback from the first frame that is not ours."""
    below = error.__traceback__ and error.__traceback__.tb_next
    while below and package_of(str(below.tb_frame.f_globals.get("__name__"))) in OUR_PACKAGES:
        below = below.tb_next
    return "".join(traceback.format_exception(type(error), error, below)).rstrip()
