"""Runs a Compose file's services as written, without Docker."""

import json
import os
import random
import re
import shlex
import shutil
import site
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

from tests.support.commands import ROOT

_UNDERSTOOD = {
    "image",
    "init",
    "build",
    "pull_policy",
    "user",
    "command",
    "volumes",
    "environment",
    "ports",
    "depends_on",
}


def install(package, place):
    """Install into a new environment, which borrows only the dependencies of this one. Gives its `bin`."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", place], check=True)
    pip = [sys.executable, "-m", "pip", "--python", place / "bin/python", "--disable-pip-version-check"]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", package], check=True)
    (next(place.glob("lib/*/site-packages")) / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return place / "bin"


class Image:
    """What the Dockerfile says, with a non-editable install of just the files that it copies."""

    def __init__(self, place, root=ROOT):
        self.place = place
        self.environment = {}
        self.says = {}
        for line in (root / "Dockerfile").read_text().splitlines():
            word, _, rest = line.partition(" ")
            self.says[word] = rest
            if word == "ENV":
                self.environment |= dict(pair.split("=") for pair in shlex.split(rest))
            if word == "COPY":
                *sources, target = rest.split()
                (place / target[1:]).mkdir(parents=True, exist_ok=True)
                for source in sources:
                    if (root / source).is_dir():
                        shutil.copytree(root / source, place / target[1:], dirs_exist_ok=True)
                    else:
                        shutil.copy(root / source, place / target[1:])
        self.bin = install(place / "src", place / "venv")
        shutil.rmtree(place / "src")
        self.owner = tuple(map(int, self.says["USER"].split(":")))
        (place / "home").mkdir()
        os.chown(place / "home", *self.owner)


def _interpolated(node, variables):
    if isinstance(node, dict):
        return {key: _interpolated(value, variables) for key, value in node.items()}
    if isinstance(node, list):
        return [_interpolated(item, variables) for item in node]
    if not isinstance(node, str):
        return node

    def value(found):
        assert found[0] != "$", f"a bare dollar sign in {node}"
        return "$" if found[0] == "$$" else variables.get(found[1]) or found[2] or ""

    return re.sub(r"\$\$|\$\{(\w+)(?::-([^}]*))?\}|\$", value, node)


def up(path, image, lan, cli, variables, seed=0):
    """Start each service on a host of its name, in shuffled order. Gives the processes by name."""
    file = _interpolated(YAML(typ="safe").load(path), variables)
    services = list(file["services"].items())
    engine = cli.folder / "engine"
    random.Random(seed).shuffle(services)
    for name in file["volumes"]:
        (engine / name).mkdir(parents=True)
        os.chown(engine / name, *image.owner)
    for name, _ in services:
        lan.host(name)
    hosts = {"localhost": "127.0.0.1", **lan.addresses}
    (engine / "hosts").write_text("".join(f"{address} {name}\n" for name, address in hosts.items()))
    system = ["/usr", "/bin", "/lib", "/lib64", sys.base_prefix, *site.getsitepackages(), image.bin.parent]
    base = [(str(folder), str(folder), True) for folder in system if Path(folder).exists()]
    base += [(folder, folder, False) for folder in ("/dev", "/proc")]
    base += [
        (str(engine / "hosts"), "/etc/hosts", True),
        (str(image.place / "home"), image.says["WORKDIR"], False),
    ]
    started = {}
    for name, service in services:
        assert set(service) <= _UNDERSTOOD
        mounts = list(base)
        for volume in service["volumes"]:
            parts = (
                volume.split(":") if isinstance(volume, str) else [volume["source"], volume["target"], "ro"]
            )
            source = (engine if parts[0] in file["volumes"] else path.parent) / parts[0]
            if isinstance(volume, str):
                source.mkdir(exist_ok=True)
            mounts.append((str(source), parts[1], parts[2:] == ["ro"]))
        command = json.loads(image.says["ENTRYPOINT"]) + service["command"]
        named = service.get("environment", {}).items()
        own = {key: variables.get(key) if value is None else value for key, value in named}
        own = {key: value for key, value in own.items() if value is not None}
        spec = {
            "root": str(engine / "roots" / name),
            "mounts": mounts,
            "workdir": image.says["WORKDIR"],
            "user": service.get("user", image.says["USER"]),
            "program": str(image.bin / command[0]),
            "command": command,
            "environment": {"LANG": "C.UTF-8"} | image.environment | own,
        }
        script = Path(__file__).with_name("container.py")
        started[name] = cli.launch(
            *lan.host(name), "unshare", "-m", sys.executable, "-P", script, json.dumps(spec)
        )
    return started
