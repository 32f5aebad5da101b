"""Commands that read or write scenario files."""

from pathlib import Path
from typing import Annotated

from typer import Option

from testbed.cli.options import Json, ScenarioName, Sets, read_scenario


def check(scenario: ScenarioName, sets: Sets = None, as_json: Json = False) -> None:
    """Validate a scenario and say what it holds.

    \b
    Example:
      testbed check large-factory --set K=4
    """
    from testbed.cli.terminal import notice, print_json, print_table
    from testbed.results.summary import describe_scenario
    from testbed.views.figures import counted, settings_line

    loaded = read_scenario(scenario, sets)
    loaded._check_runnable()
    held = describe_scenario(loaded)
    if as_json:
        print_json(held)
    else:
        sizes = ", ".join(counted(len(held[f"{noun}s"]), noun) for noun in ("source", "sensor"))
        length = counted(held["slots"], "slot") if held["slots"] else "until stopped"
        print(f"{loaded.name} is valid: {sizes}, {counted(held['events'], 'event')}, {length}")
        print(settings_line(held))
        sources = (
            [name, len(source["states"]), source["weight"]] for name, source in held["sources"].items()
        )
        print_table(["Source", "States", "Weight"], sources, most=8)
        sensors = ([name, *sensor.values()] for name, sensor in held["sensors"].items())
        print_table(["Sensor", "Sources in sight", "Delivery rate", "Tau", "Capacity"], sensors, most=8)
    for warning in held["warnings"]:
        notice(f"warning: {warning}")


def compose(
    scenario: ScenarioName,
    sets: Sets = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="By default standard output.")] = None,
) -> None:
    """Write a Compose file with a service for each node.

    \b
    Example:
      testbed compose large-factory --set K=2 --out large.yml
    """
    from testbed.cli.terminal import notice
    from testbed.engines.compose import checkout, compose_file
    from testbed.files import write_new

    loaded = read_scenario(scenario, sets)
    loaded._check_runnable()
    text = compose_file(loaded, sets or [], out.absolute().parent if out else Path.cwd())
    if out:
        write_new(out, text)
        notice(f"wrote {out}")
    else:
        print(text, end="")
    if not checkout():
        notice("first build the image in a checkout: docker build -t aoi-testbed:local .")
