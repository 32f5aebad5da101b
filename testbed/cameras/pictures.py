"""What a person setting up a camera needs to see: its frame with what was found, and markers to print."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.patches import Polygon, Rectangle

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.detectors.markers import marker_cells
from aoi_nodes.sensors.camera.frames import Pixels
from testbed.formats.files import write_whole
from testbed.views.overlay import FOUND, caption, zone_colour
from testbed.views.style import save, styled

_PAGE = (210, 279)  # millimetres: within both A4 and Letter


def _draw_zone(axes: Axes, name: str, corners: Sequence[Sequence[float]], tint: str) -> None:
    axes.add_patch(Polygon(corners, fc=tint + "22", ec=tint, lw=2))
    x, y = min(corners, key=sum)
    axes.annotate(
        name,
        (x, y),
        xytext=(6, -6),
        textcoords="offset points",
        va="top",
        color="white",
        bbox={"fc": tint, "lw": 0},
    )


def _draw_found(axes: Axes, item: Mapping[str, Any]) -> None:
    if "box" in item:
        left, top, right, bottom = item["box"]
        width = right - left
        height = bottom - top
        axes.add_patch(Rectangle((left, top), width, height, fill=False, ec=FOUND, lw=1.5))
        middle = (left + right) / 2
    else:
        corners = item["corners"] or [[item["x"], item["y"]]]
        xs, ys = np.transpose([*corners, corners[0]])
        dot_size = 2 if item["corners"] else 8
        axes.plot(xs, ys, "o-", color=FOUND, ms=dot_size)
        middle = item["x"]
        top = min(y for _, y in corners)
    axes.annotate(
        caption(item),
        (middle, top),
        xytext=(0, 4),
        textcoords="offset points",
        ha="center",
        size=7,
        bbox={"fc": FOUND, "lw": 0, "pad": 1},
    )


def annotated(pixels: Pixels, zones: Mapping[str, Any], found: Mapping[str, Any], path: Path) -> None:
    """Save a frame with its zones, and the `markers` and `objects` in `found`, on axes in fractions of it."""
    aspect = pixels.shape[0] / pixels.shape[1]
    with styled(7, min(6.3 * aspect, 9) + 0.6) as figure:
        axes = figure.subplots()
        axes.imshow(pixels, extent=(0, 1, 1, 0), aspect=aspect)
        for number, (name, corners) in enumerate(zones.items()):
            _draw_zone(axes, name, corners, zone_colour(number))
        for item in (*found["markers"], *found["objects"]):
            _draw_found(axes, item)
        axes.set(
            xlabel="x (fraction of the frame)",
            ylabel="y (fraction of the frame)",
            xticks=np.linspace(0, 1, 11),
            yticks=np.linspace(0, 1, 11),
        )
        save(figure, path)


def write_markers(family: str, ids: Sequence[int], size: float, path: Path) -> None:
    """Write a PDF with a page for each marker, whose black square is `size` millimetres wide."""
    if path.suffix.lower() != ".pdf":
        raise InputError(
            f"{path}: markers are written as PDF, which keeps their size; end the name with .pdf"
        )
    content = io.BytesIO()
    width, height = _PAGE
    across = size / width
    down = size / height
    left = 0.5 - across / 2
    bottom = 0.5 - down / 2
    patterns = [marker_cells(family, number) for number in ids]
    with styled(width / 25.4, height / 25.4) as figure, PdfPages(content) as pages:
        figure.set_layout_engine("none")
        for number, cells in zip(ids, patterns, strict=True):
            figure.clear()
            axes = figure.add_axes((left, bottom, across, down))
            enlarged = np.kron(cells, np.ones((100, 100)))
            axes.imshow(enlarged, cmap="gray", vmin=0, vmax=255, interpolation="none")
            axes.axis("off")
            title = f"{family}, id {number}, {size:g} mm"
            figure.text(0.5, 0.07, title, ha="center", fontsize=14)
            pages.savefig(figure)
    write_whole(path, content.getvalue())
