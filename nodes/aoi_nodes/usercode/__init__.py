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
