"""How a command is told which camera to look through."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from aoi_nodes.errors import InputError, require
from testbed.cli.options import read_changes, read_spec

if TYPE_CHECKING:
    from aoi_nodes.sensors.camera.config import CameraConfig

FeedName = Annotated[
    str, Argument(metavar="FEED", help="A URL, device or file; with --scenario, a sensor's name.")
]
FromScenario = Annotated[
    str | None, Option("--scenario", metavar="FILE", help="Take the camera and its zones from here.")
]
Family = Annotated[
    str | None,
    Option("--markers", metavar="FAMILY", help="Such as 4X4_50 or APRILTAG_36h11; by default 6X6_250."),
]
Login = Annotated[
    str | None, Option("--login", metavar="NAME", help="Use TESTBED_NAME_USER and TESTBED_NAME_PASSWORD.")
]
Model = Annotated[
    str | None,
    Option(
        "--model",
        metavar="MODEL",
        help="A neural detector: a file, a folder, a Hugging Face name or default.",
    ),
]
CameraSets = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change the scenario, or for a feed a key of `camera`. Repeatable.",
    ),
]
Port = Annotated[
    int, Option("--port", metavar="N", min=0, max=65535, help="The page's port; 0 takes a free one.")
]


class CameraFlags(NamedTuple):
    """What the command line says of a camera, beyond its feed."""

    family: str | None = None
    login: str | None = None
    model: str | None = None
    score: float | None = None

    def keys(self) -> dict[str, Any]:
        """Give the flags that are set, as dotted keys of the `camera` section."""
        if self.family and self.model:
            raise InputError("--markers and --model choose different detectors; give one of them")
        keys = {
            "markers": self.family,
            "login": self.login,
            "detector.model": self.model,
            "detector.score": self.score,
        }
        return {key: value for key, value in keys.items() if value not in (None, "")}


class BareCamera(NamedTuple):
    """A camera that is in no scenario: the `camera` section that it would have, and its node config."""

    section: dict[str, Any]
    config: "CameraConfig"


_PREFIXES = {"feed": "", "markers": "--markers: ", "detector.model": "--model: "}
"""What stands before the problem with a key that the command line gives in its own way."""


def bare_camera(feed: str, sets: list[str] | None, flags: CameraFlags) -> BareCamera:
    """Make a camera from a feed and the command line alone."""
    from aoi_nodes.credentials import masked
    from testbed.formats.words import Invalid
    from testbed.scenario.sensors.camera import bare_config
    from testbed.scenario.sensors.camera_section import CameraSection
    from testbed.scenario.values.fields import Context

    require("camera", "av", "cv2", "httpx")
    section: dict[str, Any] = {"feed": feed}
    context = Context(Path.cwd())
    for name, value in (read_changes(sets) | flags.keys()).items():
        key, dot, inner = name.partition(".")
        siblings = section[key] if isinstance(section.get(key), dict) else {}
        section[key] = siblings | {inner: value} if dot else value
    try:
        config = bare_config(CameraSection.read(section, context), context.slot)
    except Invalid as problem:
        key = masked(".".join(map(str, problem.where)))
        flag = _PREFIXES.get(key, f"{key}: ")
        raise InputError(f"{flag}{problem}") from None
    return BareCamera(section, config)


def chosen_camera(
    feed: str, scenario: str | None, sets: list[str] | None, flags: CameraFlags
) -> "CameraConfig":
    """Give the node config of a feed, or of a scenario's camera with the flags in place of its settings."""
    from aoi_nodes.credentials import masked
    from aoi_nodes.sensors.camera.config import CameraConfig, ModelChoice
    from aoi_nodes.sensors.camera.feeds.feed import Feed
    from testbed.formats.words import suggestion

    if not scenario:
        if flags.score is not None and not flags.model and "detector" not in str(sets):
            raise InputError("--score is for a neural detector; add --model")
        return bare_camera(feed, sets, flags).config
    sensors = read_spec(scenario, sets).world.real_sensors
    known = {
        name: CameraConfig(**sensor.config) for name, sensor in sensors.items() if sensor.role == "camera"
    }
    if feed not in known:
        problem = f"{scenario} has no camera '{masked(feed)}'"
        raise InputError(f"{problem}; {suggestion(feed, known)}")
    config = known[feed]
    own = Feed(*config.feed)
    given = bare_camera(own.address, None, flags._replace(score=None)).config
    if flags.login:
        config = config._replace(feed=list(own._replace(login=flags.login)))
    if flags.family or flags.model:
        config = config._replace(family=given.family, detector=None, model=given.model)
    if flags.score is not None:
        if not config.model:
            raise InputError(f"--score is for a neural detector, and {feed} has none; add --model")
        choice = ModelChoice(*config.model)._replace(score=flags.score)
        config = config._replace(model=list(choice))
    return config


def is_feed(name: str) -> bool:
    """Whether an argument that may be a scenario names a feed."""
    from aoi_nodes.sensors.camera.feeds.feed import PICTURES, VIDEOS, Feed

    if os.path.isdir(name):
        files = os.listdir(name)
        has_pictures = any(file.lower().endswith(PICTURES) for file in files)
        return has_pictures and not os.path.exists(os.path.join(name, "scenario.yaml"))
    return Feed(name).is_live or name.lower().endswith(PICTURES + VIDEOS)
