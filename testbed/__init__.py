"""AoI Testbed. The names in `__all__` are the whole public interface; see `docs/reference.md`.

They load on first use, so that the command line and the node processes start quickly.
"""

import importlib
from typing import TYPE_CHECKING

from testbed.formats.forks import watch_forks as _watch_forks

if TYPE_CHECKING:
    from aoi_nodes.errors import InputError, RunError
    from aoi_scheduler.model import Model
    from aoi_scheduler.policies.scoring import Candidate, compiled
    from aoi_scheduler.policies.users import Knowledge, Policy
    from testbed.engines.make_env import make_env
    from testbed.engines.runner import run
    from testbed.scenario.scenario import Scenario, load
    from testbed.studies.sweeps import sweep
    from testbed.studies.theory import analyze, solve
    from testbed.views.results import Result, Sweep, open_run

__all__ = [
    "Candidate",
    "InputError",
    "Knowledge",
    "Model",
    "Policy",
    "Result",
    "RunError",
    "Scenario",
    "Sweep",
    "analyze",
    "compiled",
    "load",
    "make_env",
    "open_run",
    "run",
    "solve",
    "sweep",
]

_HOMES = {
    "aoi_nodes.errors": ("InputError", "RunError"),
    "aoi_scheduler.model": ("Model",),
    "aoi_scheduler.policies.users": ("Knowledge", "Policy"),
    "testbed.engines.make_env": ("make_env",),
    "testbed.engines.runner": ("run",),
    "testbed.views.results": ("Result", "Sweep", "open_run"),
    "aoi_scheduler.policies.scoring": ("Candidate", "compiled"),
    "testbed.scenario.scenario": ("Scenario", "load"),
    "testbed.studies.sweeps": ("sweep",),
    "testbed.studies.theory": ("analyze", "solve"),
}

_watch_forks()


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'testbed' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
