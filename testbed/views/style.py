"""One look for all Matplotlib figures."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from aoi_nodes.errors import InputError
from testbed.formats.files import write_whole
from testbed.views.fonts import add_fallback_fonts

_MARKERS = "os^Dv<>P*X"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.parse_math": False,  # A dollar sign in a user's name stays one.
    "figure.constrained_layout.use": True,
}


class _Figure(Figure):
    def draw(self, renderer: RendererBase) -> None:
        """Add any fonts that the texts need, and draw. Every way to show or save a figure comes here."""
        add_fallback_fonts(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """Let a notebook show the figure, though pyplot has never been loaded."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=110)
        return content.getvalue()


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


@contextmanager
def styled(width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches. Draw and save it within the block."""
    with matplotlib.rc_context(_STYLE):
        yield _Figure((width, height))


def render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(content, format=kind, dpi=200)
    return content.getvalue()


def save(figure: Figure, *paths: Path) -> None:
    for path in paths:
        kind = path.suffix.lower().removeprefix(".")
        if kind not in ("png", "pdf", "svg"):
            raise InputError(f"{path}: unknown kind of picture; end its name with .png, .pdf or .svg")
        write_whole(path, render(figure, kind))
