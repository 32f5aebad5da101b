"""The folder from which Docker builds the image."""

import shutil
import tempfile
from pathlib import Path

from testbed.formats.files import writing
from testbed.release import PACKAGES, release


def _checkout() -> Path | None:
    """The folder with the Dockerfile, if this package runs from it or it is the current one."""
    for root in (PACKAGES["testbed"].parent, Path.cwd()):
        if (root / "testbed/engines").is_dir() and (root / "Dockerfile").is_file():
            return root
    return None


def build_folder(beside: Path) -> Path:
    """The checkout; or without one, the installed release laid out like it, in a new folder in `beside`."""
    root = _checkout()
    if root:
        return root
    root = beside / f"aoi-testbed-{release().replace('+', '-')}"
    package = PACKAGES["testbed"]
    if root.exists():
        return root
    with writing(root):
        beside.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=beside) as scratch:
            partial = shutil.copytree(package / "image", Path(scratch, "image"))
            shutil.copytree(package / "configs", partial / "configs")
            leave_out = shutil.ignore_patterns("__pycache__", "configs", "image")
            for path, folder in PACKAGES.items():
                shutil.copytree(folder, partial / path, ignore=leave_out)
            partial.rename(root)
    return root
