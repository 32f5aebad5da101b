"""Positions: those that are missing or no real fix, and degrees as metres."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from aoi_nodes.errors import InputError
from testbed.tracks.origins import Origin, place_of
from testbed.tracks.track import Notes

Box = tuple[float, float, float, float]
"""The least and greatest x, and then y."""

_EQUATOR = 6_378_137.0  # WGS 84's radius, in metres
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_FAR = 5
"""A point that is so many of the floor's diagonals away is not on it."""


def box_of(rows: pl.DataFrame) -> Box | None:
    """None without positions."""
    x = pl.col("x")
    y = pl.col("y")
    edges = rows.select(x0=x.min(), x1=x.max(), y0=y.min(), y1=y.max()).row(0)
    return None if None in edges else edges


def diagonal(box: Box) -> float:
    """Its length."""
    return math.hypot(box[1] - box[0], box[3] - box[2])


def cleaned(rows: pl.DataFrame, zeros: str, are_degrees: bool, label: str, notes: Notes) -> pl.DataFrame:
    """A row without a real position is dropped, or keeps only its zone."""
    is_lost = rows["x"].is_null() | rows["y"].is_null()
    is_zero = ((rows["x"] == 0) & (rows["y"] == 0)).fill_null(False)
    notes.skipped["without a position"] += int(is_lost.sum())
    if is_zero.any() and _are_no_fix(rows, is_zero, zeros, are_degrees, label, notes):
        notes.skipped["at 0,0"] += int(is_zero.sum())
        is_lost |= is_zero
    if not is_lost.any():
        return rows
    if "zone" in rows.columns:
        return rows.with_columns(pl.when(~is_lost).then(pl.col(axis)).alias(axis) for axis in "xy")
    return rows.filter(~is_lost)


def _are_no_fix(
    rows: pl.DataFrame, is_zero: pl.Series, zeros: str, are_degrees: bool, label: str, notes: Notes
) -> bool:
    """Many receivers log 0,0 when they do not know. That shows where 0,0 is far from all else."""
    if zeros:
        return zeros == "skip"
    box = box_of(rows.select("x", "y").filter(~is_zero))
    if box is None or not (diagonal(box) or are_degrees):
        return False
    distance = math.hypot(max(box[0], -box[1], 0), max(box[2], -box[3], 0))
    found = f"{label}: {is_zero.sum():,} rows are at 0,0, away from all others"
    if distance > (min(1.0, _FAR * diagonal(box)) if are_degrees else _FAR * diagonal(box)):
        notes.warn(f"{found}, and are skipped as having no fix; --read zeros=keep keeps them")
        return True
    if distance > diagonal(box) / 2:
        notes.warn(f"{found}; if they mean no fix, give --read zeros=skip")
    return False


def as_metres(
    rows: pl.DataFrame, origin: Sequence[float] | None, origins: Sequence[Origin]
) -> tuple[pl.DataFrame, Sequence[float]]:
    """Longitude in `x` and latitude in `y` become metres east and north of the origin, on a flat map.

    By default the origin is the tracks' south-west corner. With M and N the radii of curvature at its
    latitude φ, north = M Δφ and east = N cos φ Δλ.
    """
    is_wrong = ((rows["y"].abs() > 90) | (rows["x"].abs() > 360)).fill_null(False)
    if is_wrong.any():
        row = is_wrong.arg_true()[0]
        problem = f"{rows['y'][row]:g}, {rows['x'][row]:g} is no latitude and longitude"
        remedy = "give decimal degrees, or for other units --columns x=NAME,y=NAME"
        raise InputError(f"{place_of(rows, row, origins)}: {problem}; {remedy}")
    longitudes = rows["x"].to_numpy()
    known = origin[1] if origin else rows["x"].drop_nulls()[0]
    east = longitudes - known
    east -= 360 * np.round(east / 360)  # The date line is no edge.
    if not origin:
        west = (known + np.nanmin(east) + 180) % 360 - 180
        origin = [round(float(np.nanmin(rows["y"].to_numpy())), 9), round(float(west), 9)]
        east -= np.nanmin(east)
    latitude = math.radians(origin[0])
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    across = _EQUATOR / math.sqrt(flattening)
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattening
    x = pl.Series(east * math.radians(across * math.cos(latitude)), nan_to_null=True)
    return rows.with_columns(x=x, y=(pl.col("y") - origin[0]) * math.radians(along)), origin


def warn_of_strays(rows: pl.DataFrame, box: Box, label: str, notes: Notes) -> None:
    """A few far positions, such as -9999 for none, would stretch the floor until all is in one cell."""
    sample = rows.select("x", "y").gather_every(len(rows) // 20_000 + 1).drop_nulls().to_numpy()
    if len(sample) < 20:
        return
    (x0, y0), (x1, y1) = np.quantile(sample, [0.05, 0.95], axis=0)
    if 0 < _FAR * diagonal((x0, x1, y0, y1)) < diagonal(box):
        bulk = f"most positions have x from {x0:.7g} to {x1:.7g} and y from {y0:.7g} to {y1:.7g}"
        reach = "x from {:.7g} to {:.7g} and y from {:.7g} to {:.7g}".format(*box)
        remedy = "if those are no real positions, give e.g. --read missing=-9999, or --bounds"
        notes.warn(f"{label}: {bulk}, but a few reach {reach}; {remedy}")
