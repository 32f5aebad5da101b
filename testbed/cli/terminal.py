"""Progress and tables. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from testbed.formats.files import to_json
from testbed.views.progress import shown
from testbed.views.tables import (
    age_rows,
    cell,
    counted,
    is_weighted,
    late_slots_line,
    sensor_rows,
    settings_line,
    timing_rows,
    weighted_cell,
    with_interval,
)

_MOST_ROWS = 16


def notice(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(to_json(value), end="")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], most: int = _MOST_ROWS) -> None:
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, title in enumerate(header):
        table.add_column(Text(title), justify="right" if i else "left", overflow="fold")
    for row in rows[:most]:
        table.add_row(*(Text(cell(value)) for value in row))
    print()
    Console(width=None if sys.stdout.isatty() else 200, highlight=False).print(table)
    if len(rows) > most:
        print(f"... and {len(rows) - most:,} more; --json has all")


def _print_mean(summary: dict[str, Any]) -> None:
    mean = with_interval(summary["mean_aoi"], summary["ci95"]) + " slots"
    if "mean_aoi_ms" in summary:
        mean += f" = {summary['mean_aoi_ms']:,.1f} ms"
    print(f"\nMean AoI: {mean} (95% interval, after a warm-up of {summary['warmup']:,})")


def print_summary(summary: dict[str, Any], folder: Path | None) -> None:
    if summary.get("nodes"):
        runner = f"{summary['nodes']} node processes"
    else:
        runner = f"the {summary['engine']} engine"
    outcome = "{scenario}: {status}".format_map(summary)
    slots = counted(summary["slots"], "slot")
    print(f"{outcome}, {slots} on {runner}")
    print(settings_line(summary))
    if summary["slots"]:
        print_table(*age_rows(summary))
        print_table(*sensor_rows(summary), most=8)
        if summary["clock"] == "real":
            print_table(*timing_rows(summary))
            print(late_slots_line(summary))
        _print_mean(summary)
        if is_weighted([summary]):
            print(f"Weighted AoI: {weighted_cell(summary)} slots, which is what the policies minimise")
        if summary["polls_per_slot"] != 1:
            print(f"Polls: {summary['polls_per_slot']:.3f} a slot")
        print(f"Speed: {summary['slots_per_second']:,.0f} slots a second")
    print(f"Run folder: {folder}")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Show progress as a bar on a terminal, and as a line every few seconds in a log."""
    if not sys.stderr.isatty():
        with shown() as lines:
            yield lines
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=600,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("starting", total=1)

        def tell(doing: str, done: float) -> None:
            if done < bar.tasks[0].completed:
                bar.reset(task)
            bar.update(task, description=doing, completed=done)

        yield tell
