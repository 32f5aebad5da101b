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
from testbed.results.load import has_converged
from testbed.results.metrics.definition import Metric
from testbed.results.metrics.means import COST, MEAN, USABLE, WEIGHTED
from testbed.views.load_tables import channel_line, delay_rows, has_load, queue_rows
from testbed.views.progress import shown
from testbed.views.tables import (
    age_rows,
    cell,
    counted,
    footnotes,
    has_costs,
    has_work,
    is_weighted,
    late_slots_line,
    leading_metric,
    metric_cell,
    polls_word,
    sensor_rows,
    settings_line,
    timing_rows,
    title_of,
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
    for note in footnotes(rows[:most]):
        print(note)


def _mean_line(metric: Metric, summary: dict[str, Any], remark: str = "", has_ms: bool = False) -> str:
    """Write a mean with its title and unit. If it has not converged, that takes the place of the remark."""
    line = f"{title_of(metric)}: {metric_cell(metric, summary).removesuffix('*')}"
    if metric.unit == "slots":
        line += " slots"
    if has_ms and f"{metric.key}_ms" in summary:
        line += f" = {summary[f'{metric.key}_ms']:,.1f} ms"
    if not has_converged(summary, metric):
        remark = " (not converged: it depends on the length of the run)"
    return line + remark


def _print_means(summary: dict[str, Any]) -> None:
    first = USABLE if has_work([summary]) else MEAN
    remark = f" (95% interval, after a warm-up of {summary['warmup']:,})"
    print()
    print(_mean_line(first, summary, remark, has_ms=True))
    if first is USABLE:
        print(_mean_line(MEAN, summary, ", on arrival and before any work"))
    if is_weighted([summary]):
        weighted = leading_metric([summary])
        is_the_aim = weighted is WEIGHTED and not summary["has_costs"] and summary["policy"] != "push"
        print(_mean_line(weighted, summary, ", which is what the policies minimise" if is_the_aim else ""))
    if has_costs([summary]):
        print(_mean_line(COST, summary))


def _print_load(summary: dict[str, Any]) -> None:
    for table in (queue_rows(summary), delay_rows(summary)):
        if table.rows:
            print_table(*table, most=8)
    print(f"\n{channel_line(summary)}")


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
        if has_load(summary):
            _print_load(summary)
        if summary["clock"] == "real":
            print_table(*timing_rows(summary))
            print(late_slots_line(summary))
        _print_means(summary)
        if summary["polls_per_slot"] != 1:
            print(f"{polls_word(summary)}: {summary['polls_per_slot']:.3f} a slot")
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
