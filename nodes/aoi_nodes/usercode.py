"""Loads the code that a scenario names, if the user of this host has allowed it."""

import atexit
import gc
import hashlib
import importlib
import linecache
import os
import pickle
import sys
import traceback
from importlib.util import decode_source
from types import ModuleType
from typing import Any, NamedTuple

from aoi_nodes.errors import InputError
from aoi_nodes.system import file_name

PICKLE = ".pickle"


def hurry_the_exit() -> None:
    """Python's last collections of garbage take a sixth of a short command, so skip them.

    Loading a user's code undoes this, since that may count on them to close its files.
    """
    atexit.register(gc.freeze)


def label_of(name: str) -> str:
    """An object goes by its own name, and not by that of its pickle."""
    return name.rpartition(f"{PICKLE}:")[2]


class Code(NamedTuple):
    """`name` is module:Name or file.py:Name. A file's `source` travels with the scenario.

    An object that a caller in Python has `given` travels as a file too, in the form of a pickle.
    """

    name: str
    folder: str  # where its own imports are looked for, before the current folder
    source: bytes = b""
    given: Any = None

    @property
    def label(self) -> str:
        """For people."""
        return label_of(self.name)

    def check_allowed(self, allowed: bool) -> None:
        if not allowed and self.given is None:
            remedy = (
                "if you trust it, pass --allow-code (in Python, allow_code=True) on the host that runs it"
            )
            raise InputError(f"the scenario names the code {self.name}; {remedy}")

    def load(self, allowed: bool) -> Any:
        self.check_allowed(allowed)
        atexit.unregister(gc.freeze)
        if self.given is not None:
            return self.given
        home, _, attribute = self.name.rpartition(":")
        sys.path += [folder for folder in (self.folder, os.getcwd()) if folder not in sys.path]
        try:
            if home.endswith(PICKLE):
                return pickle.loads(self.source)
            module = self._execute(home) if home.endswith(".py") else importlib.import_module(home)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load {self.name}:\n{users_traceback(error)}") from error
        if not callable(found := getattr(module, attribute, None)) and not hasattr(found, "choose"):
            raise InputError(f"{home} has no class or function '{attribute}'; check its name")
        return found

    def _execute(self, path: str) -> ModuleType:
        module = ModuleType(f"testbed_user_{hashlib.sha256(self.source).hexdigest()[:12]}")
        module.__file__ = os.path.join(self.folder, file_name(path))
        text = decode_source(self.source)
        linecache.cache[module.__file__] = len(text), None, text.splitlines(keepends=True), module.__file__
        sys.modules[module.__name__] = module
        exec(compile(text, module.__file__, "exec"), module.__dict__)
        return module


def users_traceback(error: BaseException) -> str:
    """The traceback from below the frame that caught it."""
    below = error.__traceback__ and error.__traceback__.tb_next
    while below and below.tb_frame.f_code.co_filename == __file__:
        below = below.tb_next
    return "".join(traceback.format_exception(type(error), error, below)).rstrip()
