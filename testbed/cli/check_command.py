"""The command that checks a scenario and its cameras."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from aoi_nodes.errors import InputError, RunError, require
from testbed.cli.cameras.options import CameraFlags, CameraSets, Family, Login, Model, bare_camera, is_feed
from testbed.cli.options import AllowCode, Json, read_spec

if TYPE_CHECKING:
    from aoi_nodes.sensors.camera.config import CameraConfig
    from testbed.scenario.spec import RunSpec

_AT_ONCE = 8


def check(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A scenario file, a run folder, a bundled name, or a feed.")
    ],
    sets: CameraSets = None,
    seconds: Annotated[
        float,
        Option(metavar="N", min=0, max=3600, help="How long to watch each camera; 0 leaves them alone."),
    ] = 8,
    save: Annotated[Path, Option(metavar="DIR", help="For a picture from each camera.")] = Path(
        "camera-check"
    ),
    family: Family = None,
    model: Model = None,
    login: Login = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Validate a scenario, say what it holds, and look through its cameras. Exits 1 if one cannot work.

    \b
    Examples:
      testbed check large-factory --set K=4
      testbed check rtsp://192.0.2.7/stream --login dock
    """
    from testbed.cli.terminal import notice, print_json

    flags = CameraFlags(family, login, model)
    held = dict[str, Any](warnings=[])
    slot = None
    if is_feed(scenario):
        configs = {scenario: bare_camera(scenario, sets, flags)[1]}
    elif any(flags):
        raise InputError("--markers, --model and --login are for a feed; for a scenario's camera, use --set")
    else:
        spec = read_spec(scenario, sets)
        held = _describe(spec, seconds)
        configs = _cameras(spec)
        slot = spec.setup.slot
        if not as_json:
            _print_scenario(spec, held)
    if not as_json:
        for warning in held["warnings"]:
            notice(f"warning: {warning}")
    if configs and (seconds or slot is None):
        is_family_chosen = bool(family) or "markers" in str(sets)
        held["cameras"] = _inspect(configs, seconds, save, allow_code, slot, is_family_chosen)
    cameras = held.get("cameras", {})
    if as_json:
        for name, camera in cameras.items():
            for text in (*camera["problems"], *camera["warnings"]):
                held["warnings"].append(f"camera {name}: {text}")
        print_json(held)
        for warning in held["warnings"]:
            notice(f"warning: {warning}")
    elif cameras:
        from testbed.cli.cameras.tables import print_inspections

        print_inspections(cameras)
    if not all(camera["works"] for camera in cameras.values()):
        raise Exit(1)


def _cameras(spec: "RunSpec") -> dict[str, "CameraConfig"]:
    from aoi_nodes.sensors.camera.config import CameraConfig

    sensors = spec.world.real_sensors.items()
    return {name: CameraConfig(**sensor.config) for name, sensor in sensors if sensor.role == "camera"}


def _describe(spec: "RunSpec", seconds: float) -> dict[str, Any]:
    """Say what a scenario holds. It leaves out the warnings of cameras that are about to be watched."""
    from testbed.results.summary import describe_scenario

    spec.check_solvable()
    held = describe_scenario(spec)
    warnings = held["warnings"]
    for node, code in spec.users_code:
        warnings.append(f"{node} runs {code.name}, so it needs --allow-code")
    for name, sensor in spec.world.real_sensors.items():
        if seconds and sensor.role == "camera":
            continue
        for text in sensor.needs.warnings:
            warnings.append(f"{sensor.role} {name}: {text}")
        try:
            spec.check_hostable([name], allow_code=True)
        except InputError as error:
            warnings.append(f"{name} cannot run on this host: {error}")
    return held


def _print_scenario(spec: "RunSpec", held: dict[str, Any]) -> None:
    from testbed.cli.terminal import print_table
    from testbed.views.load_tables import demand_rows, server_rows
    from testbed.views.tables import counted, settings_line

    sizes = [
        counted(len(held["sources"]), "source"),
        counted(len(held["sensors"]), "sensor"),
        counted(held["events"], "event"),
        counted(held["slots"], "slot") if held["slots"] else "until stopped",
    ]
    print(f"{spec.name} is valid: {', '.join(sizes)}")
    print(settings_line(held))
    sources = []
    for name, source in held["sources"].items():
        sources.append([name, len(source["states"]), source["weight"]])
    print_table(["Source", "States", "Weight"], sources, most=8)
    sensors = []
    for name, sensor in held["sensors"].items():
        sensors.append([name, *sensor.values()])
    print_table(["Sensor", "Sources in sight", "Delivery rate", "Tau", "Capacity"], sensors, most=8)
    if held["load"]:
        print_table(*demand_rows(held["load"]))
        if held["load"]["servers"]:
            print_table(*server_rows(held["load"]), most=8)
    sys.stdout.flush()


def _inspect(
    configs: dict[str, "CameraConfig"],
    seconds: float,
    folder: Path,
    allow_code: bool,
    slot: float | None,
    is_family_chosen: bool,
) -> dict[str, dict[str, Any]]:
    """Watch each camera, and save a picture from it. `slot` is None for a feed without a scenario."""
    try:
        require("camera", "av", "cv2", "httpx")
    except InputError as error:
        raise RunError(f"the cameras cannot work on this host: {error}") from None
    import re
    from concurrent.futures import ThreadPoolExecutor

    from aoi_nodes.sensors.camera.preview import detections_of
    from testbed.cameras.inspection import inspect_camera
    from testbed.cameras.pictures import annotated
    from testbed.cli.terminal import notice
    from testbed.scenario.sensors.camera import section_warnings

    notice(f"looking through {', '.join(configs)}")
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        jobs = [
            pool.submit(inspect_camera, config, seconds, allow_code, slot, is_family_chosen)
            for config in configs.values()
        ]
    cameras = {}
    taken = set[str]()
    for (name, config), job in zip(configs.items(), jobs, strict=True):
        report = job.result()
        picture = None
        report.warnings += section_warnings(config)
        stem = re.sub(r"[^\w-]+", "-", name)[:50] if slot else "feed"
        if stem.casefold() in taken:
            stem += f"-{len(taken) + 1}"
        taken.add(stem.casefold())
        if report.fullest:
            path = folder / f"{stem}.png"
            try:
                detections = detections_of(report.fullest, config)
                annotated(report.fullest.pixels, config.zones, detections, path)
                picture = str(path)
            except RunError as error:
                report.advice.append(f"{error}, with --save")
        cameras[name] = report.as_json() | {"picture": picture}
    return cameras
