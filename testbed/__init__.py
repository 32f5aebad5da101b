"""AoI Testbed. The names in `__all__` are the whole public interface; see `docs/python.md`.

They load on first use, so that the command line and the node processes start quickly.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nodes.errors import InputError, RunError
    from scheduler.custom import Knowledge, Policy
    from scheduler.model import Model
    from testbed.engines.running import make_env, run
    from testbed.results.result import Result, open_run
    from testbed.scenario.scenario import Scenario, load
    from testbed.studies.sweeps import sweep
    from testbed.studies.theory import analyze, solve

__all__ = [
    "InputError",
    "Knowledge",
    "Model",
    "Policy",
    "Result",
    "RunError",
    "Scenario",
    "analyze",
    "load",
    "make_env",
    "open_run",
    "run",
    "solve",
    "sweep",
]

_HOMES = {
    "testbed.engines.running": ("make_env", "run"),
    "scheduler.custom": ("Knowledge", "Policy"),
    "scheduler.model": ("Model",),
    "nodes.errors": ("InputError", "RunError"),
    "testbed.results.result": ("Result", "open_run"),
    "testbed.scenario.scenario": ("Scenario", "load"),
    "testbed.studies.sweeps": ("sweep",),
    "testbed.studies.theory": ("analyze", "solve"),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'testbed' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
