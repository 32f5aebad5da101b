"""Positions: those that are missing or no real fix, and degrees as metres."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from aoi_nodes.errors import InputError
from testbed.tracks.origins import Origin, place_of
from testbed.tracks.track import Notes

_EQUATOR = 6_378_137.0  # WGS 84's radius, in metres
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_FAR = 5
"""A point that is so many of the floor's diagonals away is not on it."""


class Box(NamedTuple):
    """The least and greatest x and y of some positions."""

    x_min: float
    x_max: float
    y_min: float
    y_max: float

    @property
    def diagonal(self) -> float:
        """The length of the box's diagonal."""
        return math.hypot(self.x_max - self.x_min, self.y_max - self.y_min)

    @property
    def distance_from_zero(self) -> float:
        """The distance from 0,0 to the nearest point of the box."""
        x = max(self.x_min, -self.x_max, 0)
        y = max(self.y_min, -self.y_max, 0)
        return math.hypot(x, y)

    def spelt(self) -> str:
        """Spell the box for a message."""
        return "x from {:.7g} to {:.7g} and y from {:.7g} to {:.7g}".format(*self)


def box_of(rows: pl.DataFrame) -> Box | None:
    """The box round the rows' positions, or None if they have none."""
    x = pl.col("x")
    y = pl.col("y")
    extremes = rows.select(x_min=x.min(), x_max=x.max(), y_min=y.min(), y_max=y.max())
    edges = extremes.row(0)
    return None if None in edges else Box(*edges)


def cleaned(rows: pl.DataFrame, zeros: str, are_degrees: bool, label: str, notes: Notes) -> pl.DataFrame:
    """Drop each row without a real position, or keep only its zone."""
    x = rows["x"]
    y = rows["y"]
    is_lost = x.is_null() | y.is_null()
    is_zero = ((x == 0) & (y == 0)).fill_null(False)
    notes.skipped["without a position"] += int(is_lost.sum())
    if is_zero.any() and _are_no_fix(rows, is_zero, zeros, are_degrees, label, notes):
        notes.skipped["at 0,0"] += int(is_zero.sum())
        is_lost |= is_zero
    if not is_lost.any():
        return rows
    if "zone" in rows.columns:
        if_known = pl.when(~is_lost)
        return rows.with_columns(x=if_known.then("x"), y=if_known.then("y"))
    return rows.filter(~is_lost)


def _are_no_fix(
    rows: pl.DataFrame, is_zero: pl.Series, zeros: str, are_degrees: bool, label: str, notes: Notes
) -> bool:
    """Tell whether 0,0 stands for no fix, as with many receivers. That shows if it is far from all else."""
    if zeros:
        return zeros == "skip"
    box = box_of(rows.select("x", "y").filter(~is_zero))
    if box is None or not (box.diagonal or are_degrees):
        return False
    far = _FAR * box.diagonal
    if are_degrees:
        far = min(1.0, far)
    found = f"{label}: {is_zero.sum():,} rows are at 0,0, away from all others"
    if box.distance_from_zero > far:
        notes.warn(f"{found}, and are skipped as having no fix; --read zeros=keep keeps them")
        return True
    if box.distance_from_zero > box.diagonal / 2:
        notes.warn(f"{found}; if they mean no fix, give --read zeros=skip")
    return False


def _check_degrees(rows: pl.DataFrame, origins: Sequence[Origin]) -> None:
    latitudes = rows["y"]
    longitudes = rows["x"]
    is_outside = (latitudes.abs() > 90) | (longitudes.abs() > 360)
    is_wrong = is_outside.fill_null(False)
    if is_wrong.any():
        row = is_wrong.arg_true()[0]
        place = place_of(rows, row, origins)
        problem = f"{latitudes[row]:g}, {longitudes[row]:g} is no latitude and longitude"
        remedy = "give decimal degrees, or for other units --columns x=NAME,y=NAME"
        raise InputError(f"{place}: {problem}; {remedy}")


def as_metres(
    rows: pl.DataFrame, origin: Sequence[float] | None, origins: Sequence[Origin]
) -> tuple[pl.DataFrame, Sequence[float]]:
    """Turn longitude in `x` and latitude in `y` into metres east and north of the origin, on a flat map.

    By default the origin is the tracks' south-west corner. At its latitude φ, north = M Δφ and
    east = N cos φ Δλ, where the radii of curvature M and N are `along` and `across` the meridian.
    """
    _check_degrees(rows, origins)
    longitudes = rows["x"].to_numpy()
    known = origin[1] if origin else rows["x"].drop_nulls()[0]
    east = longitudes - known
    east -= 360 * np.round(east / 360)  # The date line is no edge.
    if not origin:
        south = float(np.nanmin(rows["y"].to_numpy()))
        west = (known + np.nanmin(east) + 180) % 360 - 180
        origin = [round(south, 9), round(float(west), 9)]
        east -= np.nanmin(east)
    north = pl.col("y") - origin[0]
    latitude = math.radians(origin[0])
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    across = _EQUATOR / math.sqrt(flattening)
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattening
    metres_a_degree_east = math.radians(across * math.cos(latitude))
    metres_a_degree_north = math.radians(along)
    x = pl.Series(east * metres_a_degree_east, nan_to_null=True)
    return rows.with_columns(x=x, y=north * metres_a_degree_north), origin


def warn_of_strays(rows: pl.DataFrame, box: Box, label: str, notes: Notes) -> None:
    """Warn of a few far positions, such as -9999 for none, which would put all others in one cell."""
    stride = len(rows) // 20_000 + 1
    sample = rows.select("x", "y").gather_every(stride).drop_nulls()
    if len(sample) < 20:
        return
    x_edges, y_edges = np.quantile(sample.to_numpy(), [0.05, 0.95], axis=0).T
    bulk = Box(*x_edges, *y_edges)
    if 0 < _FAR * bulk.diagonal < box.diagonal:
        problem = f"most positions have {bulk.spelt()}, but a few reach {box.spelt()}"
        remedy = "if those are no real positions, give e.g. --read missing=-9999, or --bounds"
        notes.warn(f"{label}: {problem}; {remedy}")
