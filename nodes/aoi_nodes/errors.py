"""The two ways in which a command can fail."""

import importlib.util
import re
from pathlib import Path


class InputError(ValueError):
    """Something that the user gave is wrong. The message says where, why and what to do. Exit code 2."""


class RunError(RuntimeError):
    """The work began but could not be finished. Exit code 1."""


def require(extra: str, *modules: str) -> None:
    """Check for modules that only an extra installs."""
    if not all(map(importlib.util.find_spec, modules)):
        raise InputError(f"this needs the '{extra}' extra; {_how_to_get(extra)}")


def _how_to_get(extra: str) -> str:
    """Say how to install an extra. Without a checkout, naming its own packages always works."""
    from importlib.metadata import requires

    if (Path(__file__).parents[2] / "pyproject.toml").is_file():
        return f"in the checkout, run: pip install '.[{extra}]'"
    packages = []
    for entry in requires("aoi-testbed") or ():
        package, _, marker = entry.partition(";")
        if re.search(f"['\"]{extra}['\"]", marker):
            packages.append(f'"{package.strip()}"')
    return f"run: pip install {' '.join(packages)}"
