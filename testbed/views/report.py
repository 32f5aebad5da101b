"""One self-contained HTML page about runs and sweeps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from aoi_nodes.errors import InputError
from testbed.formats.files import decode, read_bytes, readable
from testbed.results.folder import SCENARIO
from testbed.results.load import has_converged
from testbed.results.metrics import METRICS
from testbed.results.metrics.means import MEAN, USABLE
from testbed.results.result import StoredRun, open_stored, read_json
from testbed.results.sweep_folder import SWEEP, read_results
from testbed.scenario import limits
from testbed.scenario.scenario import spec_of
from testbed.views import load_plots, load_tables, run_plots, tables
from testbed.views.curves import sweep_figure
from testbed.views.style import render
from testbed.views.tables import tag

_MOST_LETTERS = 50_000
_MOST_NOTES = 20
_OF_THE_SPREAD = ("mean_peak_aoi", "p99_aoi")

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #d5dbe1 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .8rem 0 }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e6eaee }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
svg { width: 100%; height: auto }
pre { background: #f4f6f8; padding: .8rem; overflow: auto; max-height: 30rem }
.warning { border-left: 4px solid #E69F00; padding-left: .6rem } .note { color: #56616b }
"""


def _picture(figure: Figure) -> str:
    svg = render(figure, "svg")
    return svg[svg.index(b"<svg") :].decode()


def _settings(folder: Path) -> str:
    path = folder / SCENARIO
    text = decode(read_bytes(path, limits.SIDE_FILE_BYTES), str(path))
    if len(text) > _MOST_LETTERS:
        text = text[:_MOST_LETTERS] + "..."
    return tag("h3", "Settings") + tag("pre", text)


def _comparison(runs: dict[str, StoredRun]) -> str:
    """Write a table with a row for each run."""
    columns = tables.compared_columns([run.result.summary for run in runs.values()])
    columns |= {metric.label: metric for metric in METRICS if metric.key in _OF_THE_SPREAD and metric.label}
    header = ["Run", "Status", "Policy", "Observe", "τ", "Slots", *columns]
    rows = []
    for label, run in runs.items():
        summary = run.result.summary
        row: list[Any] = [label]
        row += [summary[key] for key in ("status", "policy", "observe", "tau", "slots")]
        row += [tables.metric_cell(metric, summary) for metric in columns.values()]
        rows.append(row)
    return tables.as_html(header, rows)


def _run_notes(run: StoredRun) -> list[str]:
    summary = run.result.summary
    notes = [summary.get("error"), *summary["warnings"]]
    if spec_of(run.result.scenario).events:
        notes.append("the settings shown are those at the start; it changed them as it went")
    return [note for note in notes if note]


def _overview(runs: dict[str, StoredRun]) -> list[str]:
    parts = [
        _comparison(runs),
        tag("p", "Ages are in slots and leave out the warm-up. ± is a 95% interval.", "note"),
    ]
    drawn = {}
    for label, run in runs.items():
        for note in _run_notes(run):
            parts.append(tag("p", f"{label}: {note}", "warning"))
        if run.result.summary["slots"]:
            drawn[label] = run
    if drawn:
        parts += tag("h2", "Age over time"), _picture(run_plots.age_over_time(drawn))
        parts += tag("h2", "Age distribution"), _picture(run_plots.age_distribution(drawn))
    summaries = {label: run.result.summary for label, run in drawn.items()}
    delayed = {label: summary for label, summary in summaries.items() if load_tables.delay_parts(summary)}
    if any(map(load_tables.has_load, delayed.values())):
        parts += tag("h2", "Where the delay goes"), _picture(load_plots.delay_breakdown(delayed))
    return parts


def _load(run: StoredRun) -> list[str]:
    summary = run.result.summary
    parts = [tag("h3", "Load"), tag("p", load_tables.channel_line(summary))]
    for table in (load_tables.delay_rows(summary), load_tables.queue_rows(summary)):
        if table.rows:
            parts.append(tables.as_html(*table))
    if load_plots.drawn_queues(run):
        parts.append(_picture(load_plots.queues_over_time(run)))
    return parts


def _sensor_use(summary: tables.Summary) -> list[str]:
    table = tables.as_html(*tables.sensor_rows(summary))
    return [
        tag("h3", "Use of each sensor"),
        _picture(run_plots.sensor_use(summary)),
        f"<details><summary>As a table</summary>{table}</details>",
    ]


def _learning(run: StoredRun) -> list[str]:
    stays = run.overview()["learned"]["stay"]
    sentences = tables.learned_motion(stays, spec_of(run.result.scenario))
    return [
        tag("h3", "What was learned"),
        _picture(run_plots.learning(run)),
        *(tag("p", sentence) for sentence in sentences),
    ]


def _timing(summary: tables.Summary) -> list[str]:
    has_work = tables.has_work([summary])
    metric = USABLE if has_work else MEAN
    name = "usable AoI" if has_work else "mean AoI"
    age = tables.with_interval(summary[f"{metric.key}_ms"], summary[f"{metric.interval_key}_ms"])
    ending = "" if has_converged(summary, metric) else ", not converged"
    return [
        tag("h3", "Timing"),
        tag("p", f"{tables.late_slots_line(summary)}; {name} {age} ms{ending}"),
        tables.as_html(*tables.timing_rows(summary)),
    ]


def _details(label: str, run: StoredRun, folder: Path) -> list[str]:
    summary = run.result.summary
    parts = [
        tag("h2", f"Run {label}"),
        tag("p", f"{summary['scenario']}: {tables.settings_line(summary)}"),
    ]
    if summary["slots"]:
        parts.append(tables.as_html(*tables.age_rows(summary)))
        parts += _sensor_use(summary)
        if load_tables.has_load(summary):
            parts += _load(run)
        if "learned" in run.overview():
            parts += _learning(run)
        if summary.get("lateness_ms"):
            parts += _timing(summary)
    return [*parts, _settings(folder)]


def _sweep_notes(plan: dict[str, Any], rows: list[dict[str, Any]]) -> list[str]:
    errors = list(dict.fromkeys(row["error"] for row in rows if row["error"]))
    notes = [f"failed: {error}" for error in errors[:_MOST_NOTES]]
    warned = [row for row in rows if row.get("warning")]
    for row in warned[:_MOST_NOTES]:
        point = tables.describe_point(row)
        notes.append(f"at {point}: {row['warning']}")
    runs_done = [row["runs"] for row in rows if not row["error"]]
    if any(count < plan["runs"] for count in runs_done):
        notes.append("it is unfinished; repeat it to resume")
    return notes


def _sweep(label: str, folder: Path) -> list[str]:
    plan = read_json(folder / SWEEP)
    rows = read_results(folder)
    warnings = [tag("p", note, "warning") for note in _sweep_notes(plan, rows)]
    title = readable(plan["scenario"])
    figure = sweep_figure(title, tables.varied(rows[0]), rows)
    return [
        tag("h2", f"Sweep {label}"),
        *warnings,
        _picture(figure),
        tables.as_html(*tables.sweep_rows(rows)),
        _settings(folder),
    ]


def _labelled(folders: Sequence[Path]) -> dict[str, Path]:
    """Label each folder by its name, or by its path where another has the same name."""
    names = [folder.resolve().name for folder in folders]
    labelled = {}
    for name, folder in zip(names, folders, strict=True):
        label = name if names.count(name) == 1 else str(folder)
        labelled[readable(label)] = folder
    return labelled


def report_page(folders: Sequence[Path]) -> str:
    labelled = _labelled(folders)
    runs = {}
    for label, folder in labelled.items():
        if not (folder / SWEEP).exists():
            runs[label] = open_stored(folder)
    names = ", ".join(labelled)
    try:
        parts = _overview(runs) if runs else []
        for label, folder in labelled.items():
            if label in runs:
                parts += _details(label, runs[label], folder)
            else:
                parts += _sweep(label, folder)
    except (KeyError, TypeError) as error:
        raise InputError(f"a result in {names} has been altered ({error}); restore the original") from error
    subject = names if len(labelled) < 3 else tables.counted(len(labelled), "folder")
    title = f"AoI report: {subject}"
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width">{tag("title", title)}'
    body = "\n".join((tag("h1", title), *parts))
    return f'<!doctype html>\n<html lang="en">\n{head}<style>{_STYLE}</style>\n<body>{body}</body></html>\n'
