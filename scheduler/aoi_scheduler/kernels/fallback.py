"""Whether this process has given up on the compiler.

The kernels lean on private names of Numba's, which any release may move. Once compiling has failed, every
kernel that is not yet loaded is interpreted. That gives the same results to the bit.
"""

import logging
import re
from importlib.metadata import requires, version

_WARNINGS: list[str] = []


def give_up_compiling(error: Exception) -> None:
    """Say at once why compiling has failed, since the wait for a summary may now be long."""
    if _WARNINGS:
        return
    warning = (
        f"Numba {version('numba')} cannot compile the scheduler ({_cause(error)}), so it is interpreted, "
        f"with the same results but far more slowly; install a tested release: {_install_command()}"
    )
    _WARNINGS.append(warning)
    logging.getLogger(__name__).warning("warning: %s", warning)


def compiler_warnings() -> list[str]:
    """Give the warning for a summary, or nothing for as long as the compiler works."""
    return list(_WARNINGS)


def _cause(error: Exception) -> str:
    """Give the first line of an error that is more than Numba's name for a stage of its work."""
    text = re.sub(r"\x1b\[[\d;]*m|Failed in .*", "", str(error))
    line = text.strip().partition("\n")[0]
    return f"{type(error).__name__}: {line[:200]}"


def _install_command() -> str:
    requirements = requires("aoi-testbed") or []
    compilers = [entry for entry in requirements if entry.startswith(("numba", "llvmlite"))]
    quoted = " ".join(f'"{entry}"' for entry in compilers)
    return f"pip install {quoted}"
