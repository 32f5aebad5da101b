"""A summary's figures in words and rows, for the terminal and for reports alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import takewhile
from typing import Any

from testbed.formats.files import as_text
from testbed.results.metrics import METRICS
from testbed.results.metrics.definition import Metric
from testbed.results.metrics.means import WEIGHTED
from testbed.scenario.spec import RunSpec

_MOST_ROWS = 200

Summary = Mapping[str, Any]
Grid = tuple[list[str], list[list[Any]]]
"""A header and rows."""


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.3f}" if value == 0 or 0.01 <= abs(value) < 1e9 else f"{value:.2g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def with_interval(mean: float | None, half_width: float | None) -> str:
    return cell(mean) if mean is None or half_width is None else f"{cell(mean)} ± {cell(half_width)}"


def is_weighted(rows: Iterable[Summary]) -> bool:
    """Whether the weighted AoI of any of these runs or points is not just its mean AoI."""
    pairs = ((row.get("weighted_aoi"), row["mean_aoi"]) for row in rows)
    return any(weighted and mean and not math.isclose(weighted, mean) for weighted, mean in pairs)


def weighted_cell(row: Summary) -> str:
    return metric_cell(WEIGHTED, row)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def settings_line(summary: Summary) -> str:
    extras = f"learn {'+'.join(summary['learn'])}, " if summary.get("learn") else ""
    extras += f"{summary['polls']} polls a slot, " if summary.get("polls", 1) > 1 else ""
    extras += f"budget {summary['budget']:g}, " if summary.get("budget") else ""
    return (
        f"policy {summary['policy']}, observe {summary['observe']}, tau {summary['tau']}, {extras}"
        f"seed {summary['seed']}, {summary['clock']} clock"
    )


def metric_cell(figure: Metric, figures: Summary) -> str:
    """With its interval, if it has one. Older summaries lack newer figures."""
    return with_interval(
        figures.get(figure.key), figures.get(figure.interval[0]) if figure.interval else None
    )


def age_rows(summary: Summary) -> Grid:
    shown = [figure for figure in METRICS if figure.label and figure.by_source]
    shown = [figure for figure in shown if summary.get(figure.key) is not None]
    named = [("all sources", summary), *summary["sources"].items()]
    rows = [[name, *(metric_cell(figure, figures) for figure in shown)] for name, figures in named]
    return ["Source", *(figure.label or "" for figure in shown)], rows


def sensor_rows(summary: Summary) -> Grid:
    """The busiest first."""
    sensors = sorted(summary["sensors"].items(), key=lambda pair: -pair[1]["polls"])
    total = max(sum(use["polls"] for _, use in sensors), 1)
    rows = [
        [name, use["polls"], f"{use['polls'] / total:.1%}", use["lost"], use["hits"]] for name, use in sensors
    ]
    header = ["Sensor", "Polls", "Share", "Lost", "Hits"]
    if learned := summary.get("learned"):
        header += ["Learned delivery", "Learned sight"]
        for row in rows:
            row += (f"{learned[row[0]][key]:.0%}" for key in ("delivery", "sight"))
    return header, rows


def learned_motion(stays: Mapping[str, float], spec: RunSpec) -> list[str]:
    """A sentence for each group whose fitted chain has taken over."""
    assumed = {source.group: source.motion.diagonal().mean() for source in spec.setup.model.sources}
    return [
        f"{group} moves by a learned chain: it stays with {stay:.2f}, where {assumed[group]:.2f} was assumed."
        for group, stay in stays.items()
    ]


def timing_rows(summary: Summary) -> Grid:
    names = ("lateness", "decision", "round_trip", "processing")
    timings = {name.replace("_", " "): timing for name in names if (timing := summary.get(f"{name}_ms"))}
    rows = [[name, *(float(t[key]) for key in ("median", "p99", "max"))] for name, t in timings.items()]
    return ["Time (ms)", "Median", "99%", "Max"], rows


def varied(row: Summary) -> list[str]:
    """The names of what a sweep varied, which come first in its rows."""
    return list(takewhile(lambda name: name != "runs", row))


def describe_point(row: Summary) -> str:
    return ", ".join(f"{name}={as_text(row[name])}" for name in varied(row))


def sweep_rows(rows: Sequence[Summary]) -> Grid:
    weighted = is_weighted(rows)

    def line(row: Summary) -> list[Any]:
        mean = "failed" if row["error"] else with_interval(row["mean_aoi"], row["ci95"])
        values = [as_text(row[name]) for name in varied(row)]
        return [*values, *[weighted_cell(row)] * weighted, mean, row["mean_usable_aoi"], row["runs"]]

    header = [*varied(rows[0]), *["Weighted AoI"] * weighted, "Mean AoI", "Usable", "Runs"]
    return header, [line(row) for row in rows]


def describe_event(entry: Summary) -> str:
    def words(node: Summary, path: str) -> list[str]:
        return [
            word
            for key, value in node.items()
            for word in (
                words(value, f"{path}{key}.")
                if isinstance(value, dict)
                else [f"{path}{key} {as_text(value)}"]
            )
        ]

    rest = words({key: value for key, value in entry.items() if key not in ("at", "sensor", "source")}, "")
    text = ", ".join(
        {"down true": "down", "down false": "up"}.get(word, word.removeprefix("link.")) for word in rest
    )
    return f"{entry.get('sensor') or entry.get('source') or ''} {text}".strip()


def tag(name: str, text: str, kind: str = "") -> str:
    """An HTML element in which text stays text."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def as_html(header: Sequence[str], rows: Sequence[Sequence[Any]], notes: Sequence[str] = ()) -> str:
    lines = ["".join(tag("th", title) for title in header)]
    lines += ("".join(tag("td", cell(value)) for value in row) for row in rows[:_MOST_ROWS])
    parts = [f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"]
    if len(rows) > _MOST_ROWS:
        parts.append(tag("p", f"... and {len(rows) - _MOST_ROWS:,} more", "note"))
    return "".join([*parts, *(tag("p", note, "warning") for note in notes[:20])])
