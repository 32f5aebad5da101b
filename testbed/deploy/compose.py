"""Writes the Compose file for a scenario."""

import os
import posixpath
import re
import unicodedata
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError
from aoi_nodes.protocol.messages import COORDINATOR
from aoi_nodes.system import path_in
from testbed.deploy.image import build_folder
from testbed.deploy.process_groups import process_groups
from testbed.formats.files import readable
from testbed.scenario.sensors.kind import HostNeeds
from testbed.scenario.spec import RunSpec
from testbed.scenario.text.document import dump

_IMAGE = "aoi-testbed:local"
_HOME = "/home/testbed"
_PORT = 5570
_PAGE = "${TESTBED_PORT:-5006}"
_VARIABLES = ("policy", "tau", "learn", "clock", "slots")
_HUB_VARIABLES = ("HF_TOKEN", "HF_ENDPOINT")
_HEADER = """\
# Written by 'testbed compose'. Start it with 'docker compose up', and open the link that it prints.
# These override the scenario: TESTBED_POLICY, TESTBED_TAU, TESTBED_LEARN, TESTBED_CLOCK, TESTBED_SLOTS.
# TESTBED_PORT moves the live page, and TESTBED_URL is its address behind a reverse proxy.
# The coordinator starts as root only to become the owner of ./runs, where the results go.
"""


def _literal(text: str) -> str:
    """Keep Compose from taking a dollar sign for a variable."""
    if readable(text) != text:
        raise InputError(f"{readable(text)} is not spelt in UTF-8, which Compose needs; rename it")
    return text.replace("$", "$$")


def service_names(spec: RunSpec) -> dict[str, str]:
    """The service of each node: a host name, whatever its own name holds. A process group shares one."""
    names: dict[str, str] = {}
    for group in process_groups(spec, spec.roles):
        node = "-".join(group)
        role = spec.roles[group[0]]
        letters = unicodedata.normalize("NFKD", node).encode("ascii", "ignore").decode().lower()
        name = stem = "-".join(
            dict.fromkeys([role, *re.findall(r"[a-z0-9].*", re.sub(r"[^a-z0-9]+", "-", letters))])
        )[:50].strip("-")
        number = 1
        while name in names.values():
            name = f"{stem}-{(number := number + 1)}"
        names |= dict.fromkeys(group, name)
    return names


def _relative(path: Path, folder: Path) -> str:
    relative = Path(os.path.relpath(path, folder)).as_posix()
    return _literal(relative if relative.split("/")[0] in (".", "..") else f"./{relative}")


def _mount(path: Path, target: Path, folder: Path) -> dict[str, Any]:
    inside = _literal(posixpath.normpath(posixpath.join(_HOME, target.as_posix())))
    return {"type": "bind", "source": _relative(path, folder), "target": inside, "read_only": True}


def _sensor_needs(needs: list[HostNeeds], inside: Path, home: Path, folder: Path) -> dict[str, Any]:
    """Variables are only named, so their values stay out of the file, and an unset one stays unset."""
    keys: dict[str, Any] = {}
    downloads = any(need.downloads for need in needs)
    if secrets := [name for need in needs for name in need.secrets] + list(_HUB_VARIABLES) * downloads:
        keys["environment"] = dict.fromkeys(secrets)
    if downloads:
        keys["volumes"] = [f"models:{_HOME}/models"]
    if devices := dict.fromkeys(device for need in needs for device in need.devices):
        keys["devices"] = [_literal(f"{device}:{device}") for device in devices]
        keys["group_add"] = ["${TESTBED_VIDEO_GROUP:-video}"]
    for path in dict.fromkeys(path for need in needs for path in need.paths):
        targets = dict.fromkeys((inside / os.path.relpath(path, home), Path(path)))
        keys.setdefault("volumes", []).extend(_mount(Path(path), target, folder) for target in targets)
    return keys


def compose_file(spec: RunSpec, sets: list[str], folder: Path, allow_code: bool = False) -> str:
    """`folder` is where the file will lie, and `sets` are the settings that the scenario was loaded with."""
    path = Path(spec.document.label)
    home = spec.context.folder
    inside, own = (Path("scenario"), [path.name]) if path.is_file() else (Path(), [])
    named = (inside / path.name).as_posix()
    mounts = [
        _mount(spec.context.path(name), path_in(inside, name), folder) for name in (*own, *spec.context.files)
    ]
    for _, code in spec.users_code:
        code.check_allowed(allow_code)
    shared = {"image": _IMAGE, "init": True}
    joining = ["--keys=keys", "--wait=300"]
    command = ["run", _literal(named), *(_literal(f"--set={setting}") for setting in sets)]
    command += [f"--{flag}=${{TESTBED_{flag.upper()}:-}}" for flag in _VARIABLES]
    command += [f"--listen=0.0.0.0:{_PORT}", "--remote=all", *joining, "--container"]
    command += ["--dashboard", "--dashboard-host=0.0.0.0", f"--port={_PAGE}"]
    command += ["--dashboard-url=${TESTBED_URL:-}"]
    nodes = service_names(spec)
    services: dict[str, Any] = {
        COORDINATOR: {
            **shared,
            "build": _relative(build_folder(folder), folder),
            "pull_policy": "build",
            "user": "0:0",
            "command": command,
            "environment": {"TESTBED_NODES": str(len(nodes))},
            "depends_on": list(dict.fromkeys(nodes.values())),  # Compose then stops it first.
            "ports": [f"127.0.0.1:{_PAGE}:{_PAGE}"],
            "volumes": [f"./runs:{_HOME}/runs", f"keys:{_HOME}/keys", *mounts],
        }
    }
    sensors = spec.world.real_sensors
    for group in process_groups(spec, spec.roles):
        needs = _sensor_needs(
            [sensors[node].needs for node in group if node in sensors], inside, home, folder
        )
        trusting = ["--allow-code"] * any(node in group for node, _ in spec.users_code)
        services[nodes[group[0]]] = {
            **shared,
            "pull_policy": "never",
            "command": [
                "node",
                f"--connect={COORDINATOR}:{_PORT}",
                *joining,
                *trusting,
                "--",
                *map(_literal, group),
            ],
            **needs,
            "volumes": [f"keys:{_HOME}/keys:ro", *needs.get("volumes", ())],
        }
    volumes = ["keys", *["models"] * any(sensor.needs.downloads for sensor in sensors.values())]
    return _HEADER + dump({"services": services, "volumes": {name: {} for name in volumes}}, quoted=True)
