"""Commands for setting up cameras."""

import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from aoi_nodes.errors import InputError, RunError, require
from testbed.cli.cameras.options import (
    CameraFlags,
    CameraSets,
    Family,
    FeedName,
    FromScenario,
    Login,
    Model,
    Port,
    bare_camera,
    chosen_camera,
)
from testbed.cli.options import AllowCode, Json, read_seconds

if TYPE_CHECKING:
    from aoi_nodes.sensors.camera.recognizer import Recognizer


def detect(
    feed: FeedName,
    family: Family = None,
    model: Model = None,
    score: Annotated[
        float | None, Option(metavar="P", min=0, max=1, help="The least score that counts.")
    ] = None,
    login: Login = None,
    scenario: FromScenario = None,
    sets: CameraSets = None,
    at: Annotated[str, Option(metavar="TIME", help="How far into a recording to look.")] = "0s",
    every: Annotated[
        str | None, Option(metavar="DURATION", help="Go on to the end of a recording, in such steps.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Save the frame with zones and detections drawn.")
    ] = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Say what a camera sees now.

    \b
    Examples:
      testbed detect rtsp://192.0.2.7/stream --markers 6X6_250 --login dock
      testbed detect yard.mp4 --model default --save frame.png
      testbed detect C1 --scenario floor.yaml --save frame.png
    """
    config = chosen_camera(feed, scenario, sets, CameraFlags(family, login, model, score))
    from aoi_nodes.sensors.camera.recognizer import Recognizer, make_detector
    from testbed.cli.terminal import notice
    from testbed.scenario.sensors.camera import section_warnings

    if every and save:
        raise InputError("--save draws one frame, and --every looks at many; give one of them")
    seconds = read_seconds(at, "--at")
    recognizer = Recognizer(config, make_detector(config, allow_code))
    try:
        if every:
            _detect_throughout(recognizer, seconds, read_seconds(every, "--every", 1e-3), as_json)
        else:
            _detect_once(recognizer, seconds, save, bool(scenario), as_json)
    finally:  # A GPU may have failed on the way.
        for warning in (*section_warnings(config), *recognizer.detector.warnings):
            notice(f"warning: {warning}")


def _detect_once(
    recognizer: "Recognizer", seconds: float, save: Path | None, with_places: bool, as_json: bool
) -> None:
    from aoi_nodes.sensors.camera.preview import detections_of
    from testbed.cameras.detection import look
    from testbed.cli.cameras.tables import print_detections
    from testbed.cli.terminal import notice, print_json

    recognition = look(recognizer, seconds)
    height, width = recognition.pixels.shape[:2]
    found: dict[str, Any] = {"width": width, "height": height}
    found |= detections_of(recognition, recognizer.config)
    found["model"] = recognizer.detector.model
    if save:
        from testbed.cameras.pictures import annotated

        annotated(recognition.pixels, recognizer.config.zones, found, save)
        notice(f"wrote {save}")
    if as_json:
        print_json(found | {"detector_ms": round(1000 * recognition.seconds, 2)})
    else:
        print_detections(found, with_places)


def _detect_throughout(recognizer: "Recognizer", first: float, every: float, as_json: bool) -> None:
    from statistics import median

    from aoi_nodes.sensors.camera.preview import detections_of
    from testbed.cameras.detection import look_throughout
    from testbed.cli.cameras.tables import print_timeline
    from testbed.cli.terminal import print_json, progress_bar

    frames = list[dict[str, Any]]()
    times = []
    with progress_bar() as bar:
        for seconds, recognition in look_throughout(recognizer, first, every, bar):
            frames.append({"time": seconds, **detections_of(recognition, recognizer.config)})
            times.append(recognition.seconds)
    if not frames:
        raise RunError("the recording has no whole frame from there on; choose an earlier --at")
    height, width = recognition.pixels.shape[:2]
    found = {
        "width": width,
        "height": height,
        "detector_ms": round(1000 * median(times), 2),
        "model": recognizer.detector.model,
        "frames": frames,
    }
    if as_json:
        print_json(found)
    else:
        print_timeline(found)


def zones(
    scenario: Annotated[
        Path, Argument(metavar="FILE", help="The scenario to change, or with feeds to write.")
    ],
    feeds: Annotated[
        list[str] | None, Argument(metavar="[FEED]...", help="The cameras of a new scenario.")
    ] = None,
    family: Family = None,
    model: Model = None,
    logins: Annotated[
        list[str] | None, Option("--login", metavar="NAME", help="The login of all feeds, or one for each.")
    ] = None,
    sets: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A key of each new `camera`. Repeatable."),
    ] = None,
    port: Port = 0,
) -> None:
    """Draw zones on the cameras' pictures in a browser, and save them in a scenario.

    \b
    Examples:
      testbed zones floor.yaml rtsp://192.0.2.7/stream rtsp://192.0.2.8/stream --login dock
      testbed zones floor.yaml
    """
    require("camera", "av", "cv2", "httpx")
    from testbed.cameras.zone_editor import ZoneDrawing
    from testbed.cli.terminal import notice

    feeds = feeds or []
    logins = logins or [""]
    if "://" in str(scenario) or ":/" in scenario.as_posix()[2:]:
        raise InputError(
            "the scenario's file comes before the feeds; write: testbed zones floor.yaml FEED..."
        )
    if feeds and scenario.exists():
        raise InputError(
            f"{scenario} exists already; leave out the feeds to draw on its cameras, or name a new file"
        )
    if not feeds and (family or model or sets or any(logins)):
        raise InputError(f"these options are for the feeds of a new scenario; put them in {scenario} itself")
    if len(logins) not in (1, len(feeds)):
        raise InputError("give --login once for all feeds, or once for each")
    if len(logins) == 1:
        logins = logins * len(feeds)
    if model:
        model = _from_anywhere(model)
    sections = {}
    configs = {}
    for number, feed in enumerate(feeds):
        name = f"camera-{number + 1}"
        flags = CameraFlags(family, logins[number], model)
        camera = bare_camera(_from_anywhere(feed), sets, flags)
        sections[name] = camera.section
        configs[name] = camera.config
    drawing = ZoneDrawing(scenario, sections, configs)
    with suppress(KeyboardInterrupt):
        drawing.serve(port, notice)
    command = shlex.join(["testbed", "run", str(scenario), "--dashboard"])
    print(f"Saved {scenario}. To start it: {command}" if drawing.is_saved else "Nothing was saved.")


def _from_anywhere(name: str) -> str:
    """Make the name of a file absolute, since the scenario may lie in another folder."""
    return os.path.abspath(name) if os.path.exists(name) else name


def latency(
    feed: FeedName,
    login: Login = None,
    scenario: FromScenario = None,
    sets: CameraSets = None,
    seconds: Annotated[float, Option(metavar="N", min=1, max=3600, help="How long to measure.")] = 15,
    wait: Annotated[
        float, Option(metavar="SECONDS", min=1, help="How long aiming the camera may take.")
    ] = 300,
    port: Port = 0,
    as_json: Json = False,
) -> None:
    """Measure a camera's latency, by letting it film a clock on a page.

    \b
    Examples:
      testbed latency rtsp://192.0.2.7/stream --login dock
      testbed latency door --scenario floor.yaml
    """
    config = chosen_camera(feed, scenario, sets, CameraFlags(login=login))
    from testbed.cameras.latency import measure_latency
    from testbed.cli.cameras.tables import print_latency
    from testbed.cli.terminal import notice, print_json

    result = measure_latency(config, seconds, wait, port, notice)
    if as_json:
        print_json(result)
    else:
        print_latency(result)
    for warning in result["warnings"]:
        notice(f"warning: {warning}")


def markers(
    ids: Annotated[list[int], Argument(metavar="ID...", help="One page for each.")],
    family: Family = None,
    size: Annotated[float, Option(metavar="MM", min=10, max=160, help="The side of the black square.")] = 150,
    out: Annotated[Path, Option(metavar="FILE", help="A PDF that fits A4 and Letter.")] = Path("markers.pdf"),
) -> None:
    """Write markers to print.

    \b
    Example:
      testbed markers 1 2 3 --markers 6X6_250 --out markers.pdf
    """
    camera = bare_camera("", None, CameraFlags(family)).config
    from testbed.cameras.pictures import write_markers

    write_markers(camera.family, ids, size, out)
    print(f"Wrote {out}. Print it at 100%, and keep the white margin.")


def demo(
    folder: Annotated[Path, Argument(metavar="DIR", help="For the footage and its scenario.")] = Path(
        "camera-demo"
    ),
    seconds: Annotated[int, Option(metavar="N", min=1, max=3600, help="The length of the footage.")] = 20,
    clock: Annotated[str, Option(metavar="NAME", help="real or virtual.")] = "real",
    dashboard: Annotated[bool, Option("--dashboard", help="Serve the live page.")] = False,
    as_json: Json = False,
) -> None:
    """Try cameras without hardware: render footage of tagged vehicles, and run on it.

    \b
    Example:
      testbed demo --dashboard --seconds 120
    """
    require("camera", "av", "cv2", "httpx")
    from testbed.cameras.demo import write_demo
    from testbed.cli.run_commands import run
    from testbed.cli.terminal import notice

    scenario = write_demo(folder, seconds)
    notice(f"rendered the footage; now: testbed run {scenario}")
    run(str(scenario), clock=clock, dashboard=dashboard, as_json=as_json)
