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

_SHARED = {"image": "aoi-testbed:local", "init": True}
_JOINING = ("--keys=keys", "--wait=300")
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


def _host_name(role: str, group: list[str]) -> str:
    """Make a valid host name from a role and the names of a process group."""
    decomposed = unicodedata.normalize("NFKD", "-".join(group))
    letters = decomposed.encode("ascii", "ignore").decode().lower()
    own = re.sub(r"[^a-z0-9]+", "-", letters).lstrip("-")
    name = role if own == role else f"{role}-{own}"
    return name[:50].strip("-")


def service_names(spec: RunSpec) -> dict[str, str]:
    """The service of each node: a host name, whatever its own name holds. A process group shares one."""
    names: dict[str, str] = {}
    for group in process_groups(spec, spec.roles):
        stem = _host_name(spec.roles[group[0]], group)
        name = stem
        number = 1
        while name in names.values():
            number += 1
            name = f"{stem}-{number}"
        names |= dict.fromkeys(group, name)
    return names


def _relative(path: Path, folder: Path) -> str:
    relative = Path(os.path.relpath(path, folder)).as_posix()
    if relative.split("/")[0] not in (".", ".."):
        relative = f"./{relative}"
    return _literal(relative)


def _mount(path: Path, target: Path, folder: Path) -> dict[str, Any]:
    inside = _literal(posixpath.normpath(posixpath.join(_HOME, target.as_posix())))
    return {"type": "bind", "source": _relative(path, folder), "target": inside, "read_only": True}


def _scenario_place(spec: RunSpec) -> Path:
    """The scenario's folder in a container. A bundled scenario needs none."""
    return Path("scenario") if Path(spec.document.label).is_file() else Path()


def _sensor_needs(spec: RunSpec, needs: list[HostNeeds], folder: Path) -> dict[str, Any]:
    """Give the keys of a service whose sensors have these needs.

    Variables are only named, so their values stay out of the file, and an unset one stays unset.
    """
    keys: dict[str, Any] = {}
    secrets = [name for need in needs for name in need.secrets]
    volumes: list[Any] = []
    if any(need.downloads for need in needs):
        secrets += _HUB_VARIABLES
        volumes.append(f"models:{_HOME}/models")
    if secrets:
        keys["environment"] = dict.fromkeys(secrets)
    if volumes:
        keys["volumes"] = volumes
    devices = dict.fromkeys(device for need in needs for device in need.devices)
    if devices:
        keys["devices"] = [_literal(f"{device}:{device}") for device in devices]
        keys["group_add"] = ["${TESTBED_VIDEO_GROUP:-video}"]
    for path in dict.fromkeys(path for need in needs for path in need.paths):
        beside_scenario = _scenario_place(spec) / os.path.relpath(path, spec.context.folder)
        for target in dict.fromkeys((beside_scenario, Path(path))):
            volumes.append(_mount(Path(path), target, folder))
        keys["volumes"] = volumes
    return keys


def _scenario_mounts(spec: RunSpec, folder: Path) -> list[dict[str, Any]]:
    """Mount the scenario's own file, if it has one, and the files that it names."""
    path = Path(spec.document.label)
    names = [path.name] if path.is_file() else []
    names += spec.context.files
    mounts = []
    for name in names:
        target = path_in(_scenario_place(spec), name)
        mounts.append(_mount(spec.context.path(name), target, folder))
    return mounts


def _run_command(spec: RunSpec, sets: list[str]) -> list[str]:
    scenario = _scenario_place(spec) / Path(spec.document.label).name
    command = ["run", _literal(scenario.as_posix())]
    command += [_literal(f"--set={setting}") for setting in sets]
    command += [f"--{flag}=${{TESTBED_{flag.upper()}:-}}" for flag in _VARIABLES]
    command += [f"--listen=0.0.0.0:{_PORT}", "--remote=all", *_JOINING, "--container"]
    command += ["--dashboard", "--dashboard-host=0.0.0.0", f"--port={_PAGE}"]
    command += ["--dashboard-url=${TESTBED_URL:-}"]
    return command


def _node_service(spec: RunSpec, group: list[str], folder: Path) -> dict[str, Any]:
    sensors = spec.world.real_sensors
    needs = [sensors[node].needs for node in group if node in sensors]
    keys = _sensor_needs(spec, needs, folder)
    command = ["node", f"--connect={COORDINATOR}:{_PORT}", *_JOINING]
    if any(node in group for node, _ in spec.users_code):
        command.append("--allow-code")
    command += ["--", *map(_literal, group)]
    return {
        **_SHARED,
        "pull_policy": "never",
        "command": command,
        **keys,
        "volumes": [f"keys:{_HOME}/keys:ro", *keys.get("volumes", ())],
    }


def compose_file(spec: RunSpec, sets: list[str], folder: Path, allow_code: bool = False) -> str:
    """Write the text of a Compose file that will lie in `folder`.

    `sets` are the settings that the scenario was loaded with.
    """
    mounts = _scenario_mounts(spec, folder)
    for _, code in spec.users_code:
        code.check_allowed(allow_code)
    command = _run_command(spec, sets)
    nodes = service_names(spec)
    services: dict[str, Any] = {
        COORDINATOR: {
            **_SHARED,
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
    for group in process_groups(spec, spec.roles):
        name = nodes[group[0]]
        services[name] = _node_service(spec, group, folder)
    volumes: dict[str, Any] = {"keys": {}}
    if any(sensor.needs.downloads for sensor in spec.world.real_sensors.values()):
        volumes["models"] = {}
    return _HEADER + dump({"services": services, "volumes": volumes}, quoted=True)
