"""One self-contained HTML page about runs and sweeps."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from aoi_nodes.errors import InputError
from testbed.formats.files import decode, read_bytes, readable
from testbed.results.folder import SCENARIO
from testbed.results.result import StoredRun, open_stored, read_json
from testbed.results.sweep_folder import SWEEP, read_results
from testbed.scenario import limits
from testbed.scenario.scenario import spec_of
from testbed.views import run_plots, tables
from testbed.views.curves import sweep_figure
from testbed.views.style import render
from testbed.views.tables import tag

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
    text = decode(read_bytes(folder / SCENARIO, limits.SIDE_FILE_BYTES), str(folder / SCENARIO))
    return tag("h3", "Settings") + tag("pre", text[:50_000] + "..." * (len(text) > 50_000))


def _overview(runs: dict[str, StoredRun]) -> list[str]:
    weighted = tables.is_weighted(run.result.summary for run in runs.values())
    header = ["Run", "Status", "Policy", "Observe", "τ", "Slots", *["Weighted AoI"] * weighted]
    header += ["Mean AoI", "Usable", "Mean peak", "99%"]
    rows = []
    notes: list[str] = []
    for label, (run, *_) in runs.items():
        summary = run.summary
        before = (summary[key] for key in ("status", "policy", "observe", "tau", "slots"))
        after = (summary[key] for key in ("mean_usable_aoi", "mean_peak_aoi", "p99_aoi"))
        mean = tables.with_interval(summary["mean_aoi"], summary["ci95"])
        rows.append([label, *before, *[tables.weighted_cell(summary)] * weighted, mean, *after])
        notes += (f"{label}: {text}" for text in filter(None, (summary.get("error"), *summary["warnings"])))
        if spec_of(run.scenario).events:
            notes.append(f"{label}: the settings shown are those at the start; it changed them as it went")
    parts = [
        tables.as_html(header, rows),
        tag("p", "Ages are in slots and leave out the warm-up. ± is a 95% interval.", "note"),
    ]
    parts += (tag("p", note, "warning") for note in notes)
    if drawn := {label: run for label, run in runs.items() if run.result.summary["slots"]}:
        parts += tag("h2", "Age over time"), _picture(run_plots.age_over_time(drawn))
        parts += tag("h2", "Age distribution"), _picture(run_plots.age_distribution(drawn))
    return parts


def _details(label: str, run: StoredRun, folder: Path) -> list[str]:
    summary = run.result.summary
    parts = [
        tag("h2", f"Run {label}"),
        tag("p", f"{summary['scenario']}: {tables.settings_line(summary)}"),
    ]
    if summary["slots"]:
        parts += tables.as_html(*tables.age_rows(summary)), tag("h3", "Use of each sensor")
        parts.append(_picture(run_plots.sensor_use(summary)))
        parts.append(
            f"<details><summary>As a table</summary>{tables.as_html(*tables.sensor_rows(summary))}</details>"
        )
        if "learned" in run.overview():
            parts += tag("h3", "What was learned"), _picture(run_plots.learning(run))
            stays = run.overview()["learned"]["stay"]
            parts += (tag("p", text) for text in tables.learned_motion(stays, spec_of(run.result.scenario)))
        if summary.get("lateness_ms"):
            timing = f"{tables.counted(summary['late_slots'], 'late slot')} of {summary['slot_ms']:g} ms"
            age = f"mean AoI {tables.with_interval(summary['mean_aoi_ms'], summary['ci95_ms'])} ms"
            parts += (
                tag("h3", "Timing"),
                tag("p", f"{timing}; {age}"),
                tables.as_html(*tables.timing_rows(summary)),
            )
    return [*parts, _settings(folder)]


def _sweep(label: str, folder: Path) -> list[str]:
    plan = read_json(folder / SWEEP)
    rows = read_results(folder)
    notes = [f"failed: {error}" for error in dict.fromkeys(row["error"] for row in rows) if error][:20]
    for row in [row for row in rows if row.get("warning")][:20]:
        notes.append(f"at {tables.describe_point(row)}: {row['warning']}")
    notes += ["it is unfinished; run it again to go on"] * any(
        row["runs"] < plan["runs"] and not row["error"] for row in rows
    )
    picture = _picture(sweep_figure(readable(plan["scenario"]), tables.varied(rows[0]), rows))
    warnings = (tag("p", note, "warning") for note in notes)
    return [
        tag("h2", f"Sweep {label}"),
        *warnings,
        picture,
        tables.as_html(*tables.sweep_rows(rows)),
        _settings(folder),
    ]


def report_page(folders: Sequence[Path]) -> str:
    names = [folder.resolve().name for folder in folders]
    labels = {
        readable(name if names.count(name) == 1 else str(folder)): folder
        for name, folder in zip(names, folders, strict=True)
    }
    runs = {label: open_stored(folder) for label, folder in labels.items() if not (folder / SWEEP).exists()}
    title = f"AoI report: {', '.join(labels) if len(labels) < 3 else tables.counted(len(labels), 'folder')}"
    try:
        parts = _overview(runs) if runs else []
        for label, folder in labels.items():
            parts += _details(label, runs[label], folder) if label in runs else _sweep(label, folder)
    except (KeyError, TypeError) as error:
        raise InputError(
            f"a result in {', '.join(labels)} has been altered ({error}); restore the original"
        ) from error
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width">{tag("title", title)}'
    body = "\n".join((tag("h1", title), *parts))
    return f'<!doctype html>\n<html lang="en">\n{head}<style>{_STYLE}</style>\n<body>{body}</body></html>\n'
