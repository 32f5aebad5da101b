"""The scenarios that come with the testbed."""

from pathlib import Path


def _folder() -> Path:
    """The bundled scenarios' folder, which is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def bundled_names() -> list[str]:
    """The names of the bundled scenarios, sorted."""
    return sorted(path.stem for path in _folder().glob("*.yaml"))


def bundled_path(name: str) -> Path:
    """The file of the bundled scenario with this name."""
    return _folder() / f"{name}.yaml"
