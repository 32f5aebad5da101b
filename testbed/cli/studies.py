"""Commands that make or sum up many runs."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aoi_nodes.errors import InputError, RunError
from testbed.cli.options import (
    AllowCode,
    Json,
    Learn,
    Observe,
    Policy,
    ScenarioName,
    Seed,
    Sets,
    Slots,
    Tau,
    Warmup,
    read_scenario,
    split_setting,
)

Out = Annotated[Path, Option(metavar="DIR", help="Where the results go. Repeat it to resume.")]
Workers = Annotated[int | None, Option(metavar="N", help="How many processes; by default one a core.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, as tcp://HOST:8786.")]


@contextmanager
def _resumable() -> Iterator[None]:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        raise RunError("interrupted; the same command goes on from here") from None


def sweep(
    scenario: ScenarioName,
    vary: Annotated[list[str], Option(metavar="NAME=VALUES", help="A list or a range. Repeatable.")],
    out: Out,
    runs: Annotated[int, Option(metavar="N", help="Runs a point, on common seeds.")] = 5,
    policy: Policy = None,
    observe: Observe = None,
    tau: Tau = None,
    learn: Learn = None,
    slots: Slots = None,
    warmup: Warmup = None,
    seed: Seed = None,
    sets: Sets = None,
    allow_code: AllowCode = False,
    workers: Workers = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Run a scenario at every combination of some values, and write results.csv and a plot.

    VALUES is a list (0,5,10), FIRST:LAST:STEP, lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT.

    \b
    Examples:
      testbed sweep small-factory --vary tau=0:20:5 --vary policy=random,qmdp-myopic --out delay
      testbed sweep large-factory --vary gamma=log:0.01:1:9 --runs 10 --out gamma
    """
    from testbed.cli.terminal import notice, print_json, print_table, progress_bar
    from testbed.results.sweep_folder import PLOT, RESULTS
    from testbed.studies.ranges import read_values
    from testbed.studies.sweeps import conduct
    from testbed.views.tables import describe_point, sweep_rows

    flags = {"policy": policy, "observe": observe, "tau": tau, "learn": learn}
    flags |= {"slots": slots, "warmup": warmup, "seed": seed}
    loaded = read_scenario(scenario, sets, **flags)
    axes = {}
    for setting in vary:
        name, text = split_setting(setting, "--vary")
        axes[name] = read_values(text, f"--vary {name}")
    if len(axes) < len(vary):
        raise InputError("a name is varied twice; put all its values in one list")
    with _resumable(), progress_bar() as bar:
        rows = conduct(loaded, axes, runs, out, workers, cluster, bar, notice, allow_code)
    if as_json:
        print_json({"folder": str(out), "results": rows})
    else:
        print_table(*sweep_rows(rows), most=40)
        print(f"\nWrote {out / RESULTS} and {out / PLOT}")
    for kind, title in (("warning", "warning"), ("error", "failed")):
        concerned = [row for row in rows if row[kind]]
        for row in concerned[:5]:
            point = describe_point(row)
            notice(f"{title} at {point}: {row[kind]}")
        more = len(concerned) - 5
        if more > 0:
            notice(f"{title} at {more:,} more points; see {RESULTS}")
    failed = [row for row in rows if row["error"]]
    if failed:
        raise RunError(
            f"{len(failed)} of {len(rows)} points failed; {RESULTS} has the others, and each cause"
        )


def paper(
    out: Out,
    quick: Annotated[bool, Option("--quick", help="Fewer points, and 3 runs of 5,000 slots.")] = False,
    workers: Workers = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Make the paper's table and figures, from 10 runs of 100,000 slots a point.

    \b
    Example:
      testbed paper --quick --out figures
    """
    from testbed.cli.terminal import print_json, progress_bar
    from testbed.studies.paper import reproduce

    with _resumable(), progress_bar() as bar:
        files = [str(path) for path in reproduce(out, quick, workers, cluster, bar)]
    if as_json:
        print_json({"folder": str(out), "files": files})
    else:
        print("\n".join(files))


def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Run folders and sweep folders.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="By default report.html, in DIR if it is the only one.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write one self-contained HTML page about a run or a sweep, or to compare several.

    \b
    Example:
      testbed report runs/quick runs/slow --out comparison.html
    """
    from testbed.cli.terminal import print_json
    from testbed.formats.files import write_whole
    from testbed.views.report import report_page

    folder = folders[0] if len(folders) == 1 else Path()
    path = out or folder / "report.html"
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page; end its name with .html")
    write_whole(path, report_page(folders))
    if as_json:
        print_json({"report": str(path)})
    else:
        print(f"Wrote {path}")
