"""The command that fits a scenario to tracks, and the flags that say how to read them."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aoi_nodes.errors import InputError
from testbed.cli.options import Json, read_seconds, split_setting
from testbed.formats.numbers import to_number

_LARGE = 50_000_000
"""In bytes. A log file gets no progress bar, so it is told at once that such tracks are being read."""

Columns = Annotated[
    str | None, Option(metavar="ROLE=NAME,...", help="The tracks' columns, as in time=stamp,id=2.")
]
Fps = Annotated[float | None, Option(metavar="N", min=1e-6, help="Where times are frame numbers.")]
MaxGap = Annotated[str | None, Option(metavar="DURATION", help="The longest gap in a track to bridge.")]
Read = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="Overrule a guess about the tracks: time, timezone, separator, decimal, sheet, missing, zeros, "
        "apart, ids, box or span. Repeatable.",
    ),
]


def read_choices(columns: str | None, read: list[str] | None) -> dict[str, Any]:
    """Turn the flags `--columns` and `--read` into keys of the section `replay`."""
    choices = dict(split_setting(setting, "--read") for setting in read or [])
    for key in choices:
        if re.fullmatch(r"(?i)tracks|max[-_]?gap", key):
            raise InputError(f"--read {key}: this has its own place on the command line; see --help")
    if columns:
        choices["columns"] = columns
    return choices


def fit(
    tracks: Annotated[Path, Argument(metavar="PATH", help="A file or a folder of tracks.")],
    out: Annotated[Path, Option(metavar="FILE", help="The scenario to write.")],
    slot: Annotated[str, Option(metavar="DURATION", help="The length of a slot.")] = "1s",
    grid: Annotated[
        str | None, Option(metavar="ROWSxCOLUMNS", help="How to divide a floor of positions.")
    ] = None,
    bounds: Annotated[
        str | None, Option(metavar="X0,X1,Y0,Y1", help="The floor; by default as far as the tracks go.")
    ] = None,
    origin: Annotated[
        str | None, Option(metavar="LAT,LON", help="Where metres count from; by default the south-west.")
    ] = None,
    separate: Annotated[
        bool, Option("--separate", help="A chain for each vehicle, not one for all.")
    ] = False,
    max_gap: MaxGap = None,
    fps: Fps = None,
    columns: Columns = None,
    read: Read = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw how well the chain fits: .png, .pdf or .svg.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Learn a scenario from real tracks, and say how well a Markov chain fits them.

    \b
    Examples:
      testbed fit tracks.csv --grid 3x5 --slot 1s --out floor.yaml --plot fit.png
      testbed fit log.xlsx --columns id=Tag,zone=Room --read time=day-first --out rooms.yaml
    """
    from testbed.cli.terminal import notice, print_json, progress_bar
    from testbed.formats.files import check_new, write_new
    from testbed.studies import fits

    shape = _read_grid(grid)
    choices = read_choices(columns, read)
    edges = _read_numbers(bounds, "--bounds", "four numbers, such as 0,10,0,6.5", 4)
    corner = _read_numbers(origin, "--origin", "a latitude and a longitude, such as 48.14,11.58", 2)
    length = read_seconds(slot, "--slot", 1e-3)
    gap = read_seconds(max_gap, "--max-gap", 1e-3) if max_gap else None
    check_new(out)
    size = tracks.stat().st_size if tracks.is_file() else 0
    if size > _LARGE:
        notice(f"reading {tracks} ({size / 1e6:,.0f} MB)")
    with progress_bar() as bar:
        text, found = fits.fit(
            tracks,
            length,
            grid=shape,
            bounds=edges,
            separate=separate,
            max_gap=gap,
            fps=fps,
            read=choices,
            origin=corner,
            progress=bar,
        )
    if plot:
        from testbed.views.fit_plot import draw_fit

        draw_fit(found, shape, length, plot)
    write_new(out, text)
    if as_json:
        print_json({"scenario": str(out), **found})
    else:
        _print_fit(found, tracks, out)
    for warning in found["warnings"]:
        notice(f"warning: {warning}")
    scarce = found["scarce_states"]
    if scarce and not as_json:
        notice(f"warning: rows that are mostly guesses, from under 10 slots: {', '.join(scarce[:12])}")


def _read_grid(grid: str | None) -> tuple[int, int] | None:
    from testbed.scenario import limits

    if not grid:
        return None
    match = re.fullmatch(r"\s*([1-9]\d{0,3})\s*[xX×]\s*([1-9]\d{0,3})\s*", grid)
    if match:
        rows, columns = map(int, match.groups())
        if rows * columns <= limits.STATES:
            return rows, columns
    raise InputError(f"--grid {grid}: write ROWSxCOLUMNS, such as 3x5, with at most {limits.STATES:,} cells")


def _read_numbers(text: str | None, flag: str, expected: str, count: int) -> list[float] | None:
    if not text:
        return None
    parts = text.split(",")
    numbers = [number for number in map(to_number, parts) if number is not None]
    if len(parts) != count or len(numbers) != count:
        raise InputError(f"{flag} {text}: write {expected}")
    return numbers


def _print_fit(found: dict[str, Any], tracks: Path, out: Path) -> None:
    from testbed.cli.terminal import print_table
    from testbed.views.fit_tables import reading_lines, surprises, trust_lines
    from testbed.views.tables import counted

    print(*reading_lines(found), sep="\n")
    vehicles = counted(len(found["vehicles"]), "vehicle")
    states = counted(found["states"], "state")
    used = "{moves:,} slots ({slots_in_gaps:,} more fell in gaps)".format_map(found)
    print(f"\nWrote {out}: {vehicles}, {states}, from {used}")
    if found["held_out"]:
        print_table(["Model", "Surprise on held-out slots (bits, lower is better)"], surprises(found).items())
    print("", *trust_lines(found), sep="\n")
    command = shlex.join(["testbed", "run", str(out), "--replay", str(tracks)])
    print(f"To try it on the tracks: {command}", flush=True)
