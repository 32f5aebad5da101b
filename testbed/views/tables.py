"""A summary's metrics in words and rows, for the terminal and for reports alike."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from itertools import takewhile
from typing import Any, NamedTuple

from testbed.formats.files import as_text
from testbed.results.load import has_converged
from testbed.results.metrics import METRICS
from testbed.results.metrics.definition import Metric
from testbed.results.metrics.means import COST, MEAN, USABLE, WEIGHTED, WEIGHTED_USABLE
from testbed.results.metrics.quantiles import USABLE_QUANTILES
from testbed.scenario.spec import RunSpec

_MOST_ROWS = 200
_MOST_SLOW_LINKS = 8
_TITLES = {USABLE.key: "Usable AoI", COST.key: "Mean cost"}
_OUTCOMES_OF_LOAD = ("collided", "dropped", "empty")

Summary = Mapping[str, Any]


class Grid(NamedTuple):
    """A table's content, before it is written for a terminal or as HTML."""

    header: list[str]
    rows: list[list[Any]]


class Unconverged(str):
    """A figure that depends on the length of the run. It ends in a star, which `footnotes` explains."""

    def __new__(cls, figure: str) -> "Unconverged":
        return super().__new__(cls, f"{figure}*")


def footnotes(rows: Iterable[Sequence[Any]]) -> list[str]:
    """Give the lines that belong under a table with these rows."""
    if any(isinstance(value, Unconverged) for row in rows for value in row):
        return ["* Not converged: a queue grows without end, so this depends on the length of the run."]
    return []


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        is_moderate = value == 0 or 0.01 <= abs(value) < 1e9
        return f"{value:,.3f}" if is_moderate else f"{value:.2g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def with_interval(mean: float | None, half_width: float | None) -> str:
    if mean is None or half_width is None:
        return cell(mean)
    return f"{cell(mean)} ± {cell(half_width)}"


def has_work(rows: Iterable[Summary]) -> bool:
    """Whether any of these runs or points has work, and knows its usable AoI. A trace alone does not."""
    return any(row.get("has_work") and row[USABLE.key] is not None for row in rows)


def has_costs(rows: Iterable[Summary]) -> bool:
    """Whether any of these runs or points has a cost of age, and knows its mean."""
    return any(row.get("has_costs") and row[COST.key] is not None for row in rows)


def is_weighted(rows: Iterable[Summary]) -> bool:
    """Whether the weighted AoI of any of these runs or points is not just its mean AoI."""
    for row in rows:
        pairs = [(WEIGHTED, MEAN), (WEIGHTED_USABLE, USABLE)] if has_work([row]) else [(WEIGHTED, MEAN)]
        for weighted_metric, plain_metric in pairs:
            weighted = row.get(weighted_metric.key)
            mean = row[plain_metric.key]
            if weighted and mean and not math.isclose(weighted, mean):
                return True
    return False


def leading_metric(rows: Sequence[Summary]) -> Metric:
    """Choose the age by which to compare these runs or points.

    The AoI cannot see a server's backlog, and a mean without the sources' weights can rank policies wrongly.
    """
    if has_work(rows):
        return WEIGHTED_USABLE if is_weighted(rows) else USABLE
    return WEIGHTED if is_weighted(rows) else MEAN


def title_of(metric: Metric) -> str:
    """Name a metric where it stands by itself."""
    return _TITLES.get(metric.key) or metric.label or metric.key.replace("_", " ")


def counted(number: int, noun: str) -> str:
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def settings_line(summary: Summary) -> str:
    parts = [f"{key} {summary[key]}" for key in ("policy", "observe", "tau")]
    if summary.get("learn"):
        parts.append(f"learn {'+'.join(summary['learn'])}")
    if summary.get("polls", 1) > 1:
        unit = "lanes" if summary["policy"] == "push" else "polls a slot"
        parts.append(f"{summary['polls']} {unit}")
    if summary.get("budget"):
        parts.append(f"budget {summary['budget']:g}")
    parts.append(f"seed {summary['seed']}")
    parts.append(f"{summary['clock']} clock")
    return ", ".join(parts)


def late_slots_line(summary: Summary) -> str:
    late = counted(summary["late_slots"], "late slot")
    parts = [f"{late} of {summary['slot_ms']:g} ms"]
    if summary.get("slow_answers"):
        parts.append(f"slow links carried {counted(summary['slow_answers'], 'answer')} into later slots")
    if summary.get("held_slots"):
        parts.append(f"polls were held back in {counted(summary['held_slots'], 'slot')}, or they would queue")
    return "; ".join(parts)


def metric_cell(metric: Metric, values: Summary, run: Summary | None = None) -> str:
    """Write a metric's value, with its interval if it has one. Older summaries lack newer metrics.

    If the `values` are those of one source, `run` is the summary that they are from.
    """
    value = values.get(metric.key)
    if value is not None and not has_converged(run or values, metric):
        return Unconverged(cell(value))
    half_width = values.get(metric.interval_key) if metric.interval_key else None
    return with_interval(value, half_width)


def age_rows(summary: Summary) -> Grid:
    shown = [metric for metric in METRICS if metric.label and metric.by_source]
    shown = [metric for metric in shown if summary.get(metric.key) is not None]
    labels = {metric: metric.label or "" for metric in shown}
    if has_work([summary]):  # Beside a usable mean, the peaks and quantiles of the AoI would mislead.
        labels = {USABLE: title_of(USABLE)}
        labels |= {metric: f"Usable {percent}%" for percent, metric in USABLE_QUANTILES.items()}
        labels[MEAN] = title_of(MEAN)
    if has_costs([summary]):
        labels[COST] = title_of(COST)
    rows = []
    for name, values in [("all sources", summary), *summary["sources"].items()]:
        cells = [metric_cell(metric, values, summary) for metric in labels]
        rows.append([name, *cells])
    return Grid(["Source", *labels.values()], rows)


def compared_columns(rows: Sequence[Summary]) -> dict[str, Metric]:
    """Choose the means of a table that compares these runs or points, by their titles."""
    means = [leading_metric(rows), MEAN]
    if has_work(rows):
        means.insert(1, USABLE)
    columns = {title_of(metric): metric for metric in means}
    if not has_work(rows):
        columns["Usable"] = replace(USABLE, interval=None)
    if has_costs(rows):
        columns[title_of(COST)] = COST
    return columns


def busiest_first(sensors: Summary) -> list[str]:
    """Order the names of a summary's `sensors` by their polls."""
    return sorted(sensors, key=lambda name: -sensors[name]["polls"])


def outcomes_of_load(summary: Summary) -> list[str]:
    """List the ways for a poll to end that only a run with load counts, if this is one."""
    first = next(iter(summary["sensors"].values()))
    return [outcome for outcome in _OUTCOMES_OF_LOAD if outcome in first]


def polls_word(summary: Summary) -> str:
    return "Pushes" if summary["policy"] == "push" else "Polls"


def sensor_rows(summary: Summary) -> Grid:
    """Tabulate how each sensor was used, with the busiest first."""
    sensors = summary["sensors"]
    learned = summary.get("learned")
    total = sum(use["polls"] for use in sensors.values())
    outcomes = ["lost", *outcomes_of_load(summary), "hits"]
    header = ["Sensor", polls_word(summary), "Share", *map(str.capitalize, outcomes)]
    if learned:
        header += ["Learned delivery", "Learned sight"]
    rows = []
    for name in busiest_first(sensors):
        use = sensors[name]
        share = use["polls"] / max(total, 1)
        row = [name, use["polls"], f"{share:.1%}"]
        row += [use[outcome] for outcome in outcomes]
        if learned:
            estimates = learned[name]
            row += [f"{estimates['delivery']:.0%}", f"{estimates['sight']:.0%}"]
        rows.append(row)
    return Grid(header, rows)


def learned_motion(stays: Mapping[str, float], spec: RunSpec) -> list[str]:
    """Write a sentence for each group whose fitted chain has taken over."""
    chains = {source.group: source.motion for source in spec.setup.model.sources}
    sentences = []
    for group, stay in stays.items():
        assumed = chains[group].diagonal().mean()
        comparison = f"it stays with {stay:.2f}, where {assumed:.2f} was assumed"
        sentences.append(f"{group} moves by a learned chain: {comparison}.")
    return sentences


def timing_rows(summary: Summary) -> Grid:
    """Tabulate the run's timings, and the round trips of the sensors that are behind slow links."""
    names = ("lateness", "decision", "round_trip", "processing")
    timings = {name.replace("_", " "): summary.get(f"{name}_ms") for name in names}
    sensors = summary["sensors"]
    slow = [name for name in busiest_first(sensors) if sensors[name].get("slow_answers")]
    for name in slow[:_MOST_SLOW_LINKS]:
        timings[f"round trip to {name}"] = sensors[name]["round_trip_ms"]
    rows: list[list[Any]] = []
    for label, timing in timings.items():
        if timing:
            times = [float(timing[key]) for key in ("median", "p99", "max")]
            rows.append([label, *times])
    return Grid(["Time (ms)", "Median", "99%", "Max"], rows)


def varied(row: Summary) -> list[str]:
    """The names of what a sweep varied, which come first in its rows."""
    return list(takewhile(lambda name: name != "runs", row))


def describe_values(row: Summary, names: Iterable[str], equals: str) -> str:
    """List some of a row's values, each with its name and `equals` before it."""
    settings = [name + equals + as_text(row[name]) for name in names]
    return ", ".join(settings)


def describe_point(row: Summary) -> str:
    return describe_values(row, varied(row), "=")


def sweep_rows(rows: Sequence[Summary]) -> Grid:
    columns = compared_columns(rows)
    lines = []
    for row in rows:
        line: list[Any] = [as_text(row[name]) for name in varied(row)]
        for metric in columns.values():
            has_failed = row["error"] and metric is MEAN
            line.append("failed" if has_failed else metric_cell(metric, row))
        lines.append([*line, row["runs"]])
    return Grid([*varied(rows[0]), *columns, "Runs"], lines)


def _dotted_settings(section: Summary, path: str = "") -> Iterator[str]:
    """Write each value in nested sections after its dotted key."""
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _dotted_settings(value, f"{path}{key}.")
        else:
            yield f"{path}{key} {as_text(value)}"


def describe_event(entry: Summary) -> str:
    """Sum up an entry of `events` in a few words, without its time."""
    who = entry.get("sensor") or entry.get("source") or ""
    changes = dict(entry)
    for key in ("at", "sensor", "source"):
        changes.pop(key, None)
    short = {"down true": "down", "down false": "up"}
    words = []
    for setting in _dotted_settings(changes):
        words.append(short.get(setting, setting.removeprefix("link.")))
    return f"{who} {', '.join(words)}".strip()


def tag(name: str, text: str, kind: str = "") -> str:
    """An HTML element in which text stays text."""
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(text)}</{name}>"


def _html_row(kind: str, texts: Iterable[str]) -> str:
    cells = "".join(tag(kind, text) for text in texts)
    return f"<tr>{cells}</tr>"


def as_html(header: Sequence[str], rows: Sequence[Sequence[Any]], notes: Sequence[str] = ()) -> str:
    lines = [_html_row("th", header)]
    for row in rows[:_MOST_ROWS]:
        lines.append(_html_row("td", map(cell, row)))
    parts = ["<table>", *lines, "</table>"]
    left_out = len(rows) - _MOST_ROWS
    if left_out > 0:
        parts.append(tag("p", f"... and {left_out:,} more", "note"))
    parts += [tag("p", note, "note") for note in footnotes(rows[:_MOST_ROWS])]
    parts += [tag("p", note, "warning") for note in notes[:20]]
    return "".join(parts)
