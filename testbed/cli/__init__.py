"""The `testbed` command. Each command imports its work when it is called, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.usercode import hurry_the_exit
from testbed.cli import check_command, fit_command, run_commands, scenarios, studies, theory
from testbed.cli.cameras import commands
from testbed.formats.files import readable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("aoi-testbed"))
        raise typer.Exit


@app.callback()
def _testbed(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A testbed for Age of Information scheduling. Every command has its own --help.

    \b
    Example:
      testbed run small-factory --tau 5
    """


for _command in (
    run_commands.run,
    check_command.check,
    scenarios.copy,
    scenarios.schema,
    theory.analyze,
    theory.solve,
    studies.sweep,
    studies.paper,
    studies.report,
    commands.detect,
    commands.zones,
    commands.latency,
    commands.markers,
    commands.demo,
    fit_command.fit,
    run_commands.change,
    run_commands.node,
    run_commands.keys,
    scenarios.compose,
):
    app.command()(_command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # The arrays here are small, so a pool of threads would only compete with the other nodes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    hurry_the_exit()
    try:
        app(prog_name="testbed")
    except (InputError, RunError) as error:
        print(f"error: {readable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
