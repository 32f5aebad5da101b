"""What tells this release from any other, even from one with the same version number."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import aoi_nodes
import aoi_scheduler

PACKAGES = {
    "nodes/aoi_nodes": Path(aoi_nodes.__file__).parent,
    "scheduler/aoi_scheduler": Path(aoi_scheduler.__file__).parent,
    "testbed": Path(__file__).parent,
}
"""Where each package is installed, by its path in a checkout."""


@cache
def version_number() -> str:
    """As in 0.1.0."""
    return version("aoi-testbed")


@cache
def release() -> str:
    """The version and a digest of the source, as in 0.1.0+1a2b3c4d."""
    digest = hashlib.sha256()
    for folder in PACKAGES.values():
        for path in sorted(folder.rglob("*.py"), key=lambda path: path.parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version_number()}+{digest.hexdigest()[:8]}"
