"""Commands that run a scenario, or take part in a run."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from aoi_nodes.errors import InputError, RunError
from testbed.cli.fit_command import Columns, Fps, MaxGap, Read, read_choices
from testbed.cli.options import (
    AllowCode,
    Insecure,
    Json,
    KeysFolder,
    Learn,
    Observe,
    Policy,
    ScenarioName,
    Seed,
    Sets,
    Slots,
    Tau,
    Wait,
    Warmup,
    read_changes,
    split_setting,
)

if TYPE_CHECKING:
    from testbed.deploy.network import Network
    from testbed.results.ledger import Rows
    from testbed.scenario.spec import RunSpec

_RUNS = Path("runs")


def run(
    scenario: ScenarioName,
    policy: Policy = None,
    observe: Observe = None,
    tau: Tau = None,
    learn: Learn = None,
    slots: Slots = None,
    warmup: Warmup = None,
    seed: Seed = None,
    engine: Annotated[str, Option(metavar="NAME", help="processes, inline or batch.")] = "processes",
    clock: Annotated[str | None, Option(metavar="NAME", help="virtual (the default) or real.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder; by default new in runs/.")
    ] = None,
    updates: Annotated[
        bool | None,
        Option("--updates/--no-updates", help="Write a row for each poll; by default on the real clock."),
    ] = None,
    replay: Annotated[Path | None, Option(metavar="PATH", help="Move the sources along real tracks.")] = None,
    columns: Columns = None,
    fps: Fps = None,
    max_gap: MaxGap = None,
    read: Read = None,
    sets: Sets = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
    dashboard: Annotated[
        bool, Option("--dashboard", help="Serve the live page; implies the real clock.")
    ] = False,
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65535, help="The page's port; by default 5006.")
    ] = None,
    dashboard_host: Annotated[str, Option(metavar="HOST", help="Where the page listens.")] = "127.0.0.1",
    dashboard_url: Annotated[
        str, Option(metavar="URL", help="The page's public address, behind a reverse proxy.")
    ] = "",
    listen: Annotated[str, Option(metavar="HOST:PORT", help="Where nodes join.")] = "127.0.0.1:0",
    remote: Annotated[
        list[str] | None, Option(metavar="NAME", help="A node that starts elsewhere, or all. Repeatable.")
    ] = None,
    keys: KeysFolder = None,
    insecure: Insecure = False,
    wait: Wait = 60,
    container: Annotated[
        bool, Option("--container", help="Make missing keys, then become the owner of runs/.")
    ] = False,
) -> None:
    """Run a scenario once, and write its run folder.

    \b
    Examples:
      testbed run small-factory --dashboard
      testbed run large-factory --tau 10 --set K=2 --engine batch
    """
    from testbed.deploy.container import send_nodes_home, settle_in
    from testbed.deploy.network import Network, PageAddress
    from testbed.scenario.scenario import load, spec_of

    page = PageAddress(dashboard_host, port, dashboard_url) if dashboard else None
    network = Network(listen, tuple(remote or ()), keys, insecure, wait, page, container)
    flags = {"policy": policy, "observe": observe, "tau": tau, "learn": learn}
    flags |= {"slots": slots, "warmup": warmup, "seed": seed}
    replay_flags = {"tracks": replay and str(replay.absolute()), "fps": fps, "max_gap": max_gap}
    if dashboard and not clock:
        clock = "real"
    joined = 0
    try:
        if container:
            settle_in(_RUNS, keys)
        changes = read_changes(sets, **flags, clock=clock)
        if updates is not None:
            changes["run.updates"] = updates
        replaying = read_choices(columns, read)
        replaying |= {key: value for key, value in replay_flags.items() if value}
        changes |= {f"replay.{key}": value for key, value in replaying.items()}
        loaded = spec_of(load(scenario, changes))
        if replaying and not loaded.world.replayed:
            raise InputError(
                "--columns, --fps, --max-gap and --read are about tracks; give --replay PATH too"
            )
        summary, failure = _run_and_print(loaded, engine, out, network, allow_code, as_json)
        joined = summary["nodes"]
        if failure:
            raise failure
    except (InputError, RunError):
        if container:
            send_nodes_home(network, joined)
        raise
    if summary["status"] != "complete":
        raise Exit(1)


def _run_and_print(
    spec: "RunSpec", engine: str, out: Path | None, network: "Network", allow_code: bool, as_json: bool
) -> tuple[dict[str, Any], Exception | None]:
    import threading

    from testbed.cli.terminal import notice, print_json, print_summary, progress_bar
    from testbed.engines.runner import execute
    from testbed.results.folder import fresh_folder

    length = spec.setup.slots

    def place() -> Path:
        folder = out or fresh_folder(_RUNS, spec.name)
        if length is None or spec.setup.real:
            notice(f"writing to {folder}; Ctrl-C ends the run")
        return folder

    with progress_bar() as bar:

        def advance(rows: "Rows") -> None:
            done = rows.first + len(rows.sensor)
            if length:
                bar(f"slot {done:,} of {length:,}", done / length)
            else:
                bar(f"slot {done:,}", 0.0)

        recorder, summary, failure = execute(
            spec, engine, place, threading.Event(), network, bar, notice, advance, allow_code
        )
    if as_json:
        print_json(summary | {"folder": str(recorder.folder)})
    else:
        print_summary(summary, recorder.folder)
    sys.stdout.flush()  # In a log, the warnings and any error come last.
    for warning in summary["warnings"]:
        notice(f"warning: {warning}")
    return summary, failure


def node(
    names: Annotated[list[str], Argument(metavar="NAME...", help="Sources, sensors or 'scheduler'.")],
    connect: Annotated[str, Option(metavar="HOST:PORT", help="The coordinator's address.")],
    keys: KeysFolder = None,
    insecure: Insecure = False,
    wait: Wait = 60,
    allow_code: AllowCode = False,
) -> None:
    """Join a run as one of its nodes, or as several.

    \b
    Example, with the second command in another terminal:
      testbed run small-factory --listen 127.0.0.1:5570 --remote C1
      testbed node C1 --connect 127.0.0.1:5570
    """
    from testbed.deploy.network import Network
    from testbed.engines.processes.host import host_nodes

    host_nodes(names, Network(connect, keys=keys, insecure=insecure, wait=wait), allow_code)


def keys(folder: Annotated[Path, Argument(metavar="DIR", help="Where to put them.")] = Path("keys")) -> None:
    """Make the keys for a run on several hosts.

    \b
    Example:
      testbed keys keys
    """
    from aoi_nodes.protocol.keys import NODE_KEY
    from testbed.deploy.network import make_keys

    make_keys(folder)
    print(f"Made keys in {folder}. Copy {NODE_KEY} to each other host, and pass --keys to 'run' and 'node'.")


def change(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a live run.")],
    sensor: Annotated[str | None, Option(metavar="NAME", help="By default all sensors.")] = None,
    tau: Annotated[str | None, Option(metavar="DURATION", help="A new processing delay.")] = None,
    loss: Annotated[str | None, Option(metavar="P", help="A new chance of losing a poll.")] = None,
    size: Annotated[str | None, Option(metavar="AMOUNT", help="A new air time, or size in bytes.")] = None,
    work: Annotated[str | None, Option(metavar="DURATION", help="A new time at the server.")] = None,
    rate: Annotated[str | None, Option(metavar="AMOUNT", help="A new rate of the channel.")] = None,
    policy: Annotated[str | None, Option(metavar="NAME", help="A new policy.")] = None,
    learn: Learn = None,
    sight: Annotated[
        str | None, Option(metavar="FACTOR", help="On the chances of seeing; 0 is blind.")
    ] = None,
    down: Annotated[
        bool | None, Option("--down/--up", help="Take the sensor down, or bring it back.")
    ] = None,
    sets: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Any key of an event. Repeatable.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Change a live run. The change is recorded in its scenario.yaml.

    \b
    Examples:
      testbed change runs/live --tau 10
      testbed change runs/live --sensor C1 --set link.reply.delay=40ms
    """
    from testbed.cli.terminal import print_json
    from testbed.engines.processes import changes
    from testbed.scenario.text.document import parse_value
    from testbed.scenario.text.overrides import assign

    event: dict[str, Any] = {}
    if sensor is not None:
        event["sensor"] = sensor
    if down is not None:
        event["down"] = down
    flags = {"tau": tau, "link.loss": loss, "policy": policy, "learn": learn, "sight": sight}
    flags |= {"size": size, "work": work, "rate": rate}
    settings = [split_setting(setting, "--set") for setting in sets or []]
    for key, text in [*flags.items(), *settings]:
        if text is not None:
            value = parse_value(text, key)
            assign(event, key.split("."), value, f"{key}={text}")
    slot = changes.change(folder, event)
    if as_json:
        print_json({"at": slot, **event})
    else:
        print(f"The change holds from slot {slot:,}.")
