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
    plate = {"fc": tint, "lw": 0}
    axes.annotate(name, (x, y), (6, -6), textcoords="offset points", va="top", color="white", bbox=plate)


def _draw_found(axes: Axes, item: Mapping[str, Any]) -> None:
    if "box" in item:
        left, top, right, bottom = item["box"]
        axes.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, ec=FOUND, lw=1.5))
        middle = (left + right) / 2
    else:
        corners = item["corners"] or [[item["x"], item["y"]]]
        axes.plot(*np.transpose([*corners, corners[0]]), "o-", color=FOUND, ms=2 if item["corners"] else 8)
        middle = item["x"]
        top = min(y for _, y in corners)
    style: dict[str, Any] = {"ha": "center", "size": 7, "bbox": {"fc": FOUND, "lw": 0, "pad": 1}}
    axes.annotate(caption(item), (middle, top), (0, 4), textcoords="offset points", **style)


def annotated(pixels: Pixels, zones: Mapping[str, Any], found: Mapping[str, Any], path: Path) -> None:
    """`found` has the `markers` and the `objects`. The axes are in fractions of the frame, as zones are."""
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
    if path.suffix.lower() != ".pdf":
        raise InputError(
            f"{path}: markers are written as PDF, which keeps their size; end the name with .pdf"
        )
    content = io.BytesIO()
    (width, height) = _PAGE
    patterns = [marker_cells(family, number) for number in ids]
    with styled(width / 25.4, height / 25.4) as figure, PdfPages(content) as pages:
        figure.set_layout_engine("none")
        for number, cells in zip(ids, patterns, strict=True):
            figure.clear()
            axes = figure.add_axes(
                (0.5 - size / width / 2, 0.5 - size / height / 2, size / width, size / height)
            )
            axes.imshow(
                np.kron(cells, np.ones((100, 100))), cmap="gray", vmin=0, vmax=255, interpolation="none"
            )
            axes.axis("off")
            figure.text(0.5, 0.07, f"{family}, id {number}, {size:g} mm", ha="center", fontsize=14)
            pages.savefig(figure)
    write_whole(path, content.getvalue())
