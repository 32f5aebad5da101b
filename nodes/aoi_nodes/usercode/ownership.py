"""Tells the user's own files and modules from those of Python, of installed libraries and of this project."""

import os
import sys
import sysconfig
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

OUR_PACKAGES = ("aoi_nodes", "aoi_scheduler", "testbed")


@cache
def _library_folders() -> list[Path]:
    """Give the folders of Python's library and of our packages, which an editable install keeps apart."""
    folders = [sysconfig.get_path("stdlib")]
    for name in OUR_PACKAGES:
        folders += getattr(sys.modules.get(name), "__path__", [])
    return [Path(folder).resolve() for folder in folders]


@cache
def is_own_path(path: str) -> bool:
    """Say whether a file or folder is the user's, and not part of something that is installed."""
    resolved = Path(os.path.realpath(path))
    if {"site-packages", "dist-packages"} & {*resolved.parts, *Path(path).parts}:
        return False
    return not any(resolved.is_relative_to(folder) for folder in _library_folders())


def package_of(name: str) -> str:
    """Give the top-level package of a module's name."""
    return name.partition(".")[0]


def with_parents(name: str) -> list[str]:
    """Give a module's name and those of the packages above it: a.b.c, a.b and a."""
    depths = range(name.count(".") + 1)
    return [name.rsplit(".", depth)[0] for depth in depths]


def own_modules() -> dict[str, ModuleType]:
    """Give the loaded modules that are the user's, but for `__main__`.

    A package that holds machine code counts as a library, since it can be neither copied nor loaded twice.
    """
    own = {}
    libraries = {"__main__", *OUR_PACKAGES}
    for name, module in sys.modules.copy().items():
        package = package_of(name)
        if package in libraries or not issubclass(type(module), ModuleType):
            continue
        namespace = object.__getattribute__(module, "__dict__")  # This does not wake a lazy module.
        if _is_library(name, namespace):
            libraries.add(package)
        elif namespace.get("__name__") == name:
            own[name] = module
    return {name: module for name, module in own.items() if package_of(name) not in libraries}


def holds_own_machine_code(package: str) -> bool:
    """Say whether a loaded package is the user's, and counts as a library only for its machine code."""
    file = getattr(sys.modules.get(package), "__file__", None)
    if not isinstance(file, str) or not is_own_path(file):
        return False
    if package in ("__main__", "__mp_main__"):
        return False
    return package not in own_modules()


def _is_library(name: str, namespace: dict[str, object]) -> bool:
    file = namespace.get("__file__")
    if isinstance(file, str):
        return file.endswith(tuple(EXTENSION_SUFFIXES)) or not is_own_path(file)
    folders = getattr(namespace.get("__spec__"), "submodule_search_locations", None)
    if folders and "." not in name:
        return not all(map(is_own_path, folders))
    return name in sys.stdlib_module_names or name in sys.builtin_module_names
