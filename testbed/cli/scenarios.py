"""Commands that read or write scenario files."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aoi_nodes.errors import InputError
from testbed.cli.options import AllowCode, ScenarioName, Sets, read_spec


def compose(
    scenario: ScenarioName,
    sets: Sets = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="By default standard output.")] = None,
    allow_code: AllowCode = False,
) -> None:
    """Write a Compose file with a service for each node.

    Outside a checkout it also writes the folder that the image is built from, beside the file.

    \b
    Example:
      testbed compose large-factory --set K=2 --out large.yml
    """
    from testbed.cli.terminal import notice
    from testbed.deploy.compose import compose_file
    from testbed.formats.files import write_new

    spec = read_spec(scenario, sets)
    spec.check_solvable()
    folder = out.absolute().parent if out else Path.cwd()
    text = compose_file(spec, sets or [], folder, allow_code)
    if out:
        write_new(out, text)
        notice(f"wrote {out}")
    else:
        print(text, end="")


def copy(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled scenario, such as small-factory.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="By default NAME.yaml.")] = None,
) -> None:
    """Copy a bundled scenario to start from, with a JSON Schema for your editor beside it.

    \b
    Example:
      testbed copy small-factory --out mine.yaml
    """
    from testbed.formats.files import write_new, write_whole
    from testbed.formats.words import match, suggestion
    from testbed.scenario.schema import json_schema
    from testbed.scenario.text.bundled import bundled_names, bundled_path

    found = match(name, bundled_names())
    if not found:
        raise InputError(f"there is no bundled scenario '{name}'; {suggestion(name, bundled_names())}")
    path = out or Path(f"{found}.yaml")
    companion = "aoi-testbed.schema.json"
    text = bundled_path(found).read_text("utf-8")
    write_new(path, f"# yaml-language-server: $schema={companion}\n{text}")
    write_whole(path.with_name(companion), json_schema())
    command = shlex.join(["testbed", "run", str(path)])
    print(f"Wrote {path}. Edit it, then: {command}")


def schema() -> None:
    """Print the JSON Schema of the scenario file.

    \b
    Example:
      testbed schema > aoi-testbed.schema.json
    """
    from testbed.scenario.schema import json_schema

    print(json_schema(), end="")
