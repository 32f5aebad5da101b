"""Warnings that a copy of the user's code, in a run folder or another process, may not repeat a run."""

import sys
from collections.abc import Collection, Iterable

from testbed.formats.files import readable
from testbed.scenario.code.objects import MODULES, Pickled
from testbed.scenario.spec import RunSpec

_MOST_NAMED = 5


def gaps_in_copies(pickles: Iterable[Pickled], files_read: Collection[str]) -> list[str]:
    """Warn of each module that other processes must import for themselves, given the files that they read."""
    causes: dict[str, str] = {}
    for pickled in pickles:
        for name in pickled.held:
            if getattr(sys.modules.get(name), "__file__", None) in files_read:
                causes[name] = "an object in it is pickled by its name"
        causes |= pickled.left_out
    return [
        f"the module {package} cannot be copied ({cause}), so other processes and run folders import it from "
        "its file, without any changes that it has in memory"
        for package, cause in causes.items()
    ]


def gaps_in_folder(spec: RunSpec, files_read: Iterable[str]) -> list[str]:
    """Warn of all that the user's code needs, and that a run folder lacks."""
    problems = [pickled.problem for pickled in spec.pickles if pickled.problem]
    warnings = [f"the run folder cannot repeat this run, because {problem}" for problem in problems]
    modules = getattr(spec.context.files.get(MODULES), "held", ())
    lacking = [f"the module {name}" for name in modules]
    lacking += map(readable, sorted(set(files_read)))
    if lacking:
        names = ", ".join(lacking[:_MOST_NAMED])
        if len(lacking) > _MOST_NAMED:
            names += f" and {len(lacking) - _MOST_NAMED:,} more"
        problem = f"the run folder lacks what your code has read: {names}"
        warnings.append(f"{problem}; it repeats this run only while that stays as it is")
    return warnings
