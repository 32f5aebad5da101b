"""The picture of a fit: where its data lie, how well it predicts, and how long vehicles stay."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from testbed.views.fit_tables import surprises
from testbed.views.palette import OUTCOMES, colour
from testbed.views.style import save, styled

_MOST_ZONES = 15


def draw_fit(found: dict[str, Any], grid: tuple[int, int] | None, slot: float, path: Path) -> None:
    """Draw the figures that a fit has `found`. `slot` is in seconds."""
    with styled(11, 3.6) as figure:
        places, predictions, stays = figure.subplots(1, 3)
        verdict = found["verdict"]
        sentence = verdict[0].upper() + verdict[1:]
        figure.suptitle(textwrap.fill(sentence, 150), fontsize=10)
        if grid:
            _cells(figure, places, found, grid)
        else:
            _zones(places, found["slots_by_state"])
        _predictions(predictions, found)
        _stays(stays, found["stays"], slot)
        save(figure, path)


def _cells(figure: Figure, axes: Axes, found: dict[str, Any], grid: tuple[int, int]) -> None:
    slots = np.reshape(list(found["slots_by_state"].values()), grid)
    rows, columns = grid
    x0, x1 = found["floor"]["x"]
    y0, y1 = found["floor"]["y"]
    x = np.linspace(x0, x1, columns + 1)
    y = np.linspace(y0, y1, rows + 1)
    mesh = axes.pcolormesh(x, y, slots, cmap="Blues", vmin=0)
    figure.colorbar(mesh, label="slots")
    axes.locator_params(nbins=4)
    axes.set(title="Data behind each cell's row", xlabel="x", ylabel="y")


def _zones(axes: Axes, slots: dict[str, int]) -> None:
    busiest = sorted(slots, key=lambda zone: -slots[zone])[:_MOST_ZONES]
    labels = [zone[:24] for zone in busiest]
    lengths = [slots[zone] for zone in busiest]
    axes.barh(range(len(busiest)), lengths, tick_label=labels, color=colour(0))
    axes.invert_yaxis()
    title = "Data behind each zone's row"
    if len(busiest) < len(slots):
        title += f" ({len(busiest)} of {len(slots):,})"
    axes.set(title=title, xlabel="slots")


def _too_few(axes: Axes, what: str) -> None:
    axes.text(0.5, 0.5, f"too few {what} to tell", ha="center", transform=axes.transAxes)
    axes.set_axis_off()


def _predictions(axes: Axes, found: dict[str, Any]) -> None:
    axes.set_title("Predicting the last 30% of each track")
    if not found["held_out"]:
        _too_few(axes, "slots")
        return
    bits = surprises(found)
    tints = [colour(0) if name == "Markov chain" else OUTCOMES["miss"] for name in bits]
    bars = axes.barh(list(bits), list(bits.values()), color=tints)
    axes.bar_label(bars, fmt="%.3g", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set_xlabel("surprise (bits a slot; lower is better)")


def _stays(axes: Axes, stays: dict[str, Any] | None, slot: float) -> None:
    axes.set_title("How long a stay lasts")
    if not stays:
        _too_few(axes, "stays")
        return
    seconds = slot * np.array(stays["slots"])
    count = stays["count"]
    axes.semilogy(seconds, stays["share_lasting"], "o", color=colour(1), label=f"{count:,} stays")
    axes.semilogy(seconds, stays["geometric_share"], color=colour(0), label="geometric, as in a chain")
    axes.set(xlabel="length (s)", ylabel="share that last at least so long", ylim=(0.3 / count, 1.3))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="y")
    axes.legend()
