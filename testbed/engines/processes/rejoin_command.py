"""The command with which a user brings a lost node back into a live run."""

import shlex
import socket

from testbed.deploy.compose import service_names
from testbed.deploy.network import Network
from testbed.scenario.spec import RunSpec


def rejoin_command(spec: RunSpec, network: Network, name: str, address: str) -> str:
    """Write the command that starts a node again. `address` reaches the coordinator from its own host."""
    if network.in_compose:
        return f"docker compose start {service_names(spec)[name]}"
    host, _ = network.endpoint
    if host == "0.0.0.0" and not network.is_local(name):
        _, _, port = address.rpartition(":")
        address = f"{socket.gethostname()}:{port}"
    words = ["testbed", "node", name, "--connect", address]
    if network.keys:
        words += ["--keys", str(network.keys)]
    elif network.insecure:
        words.append("--insecure")
    if name in dict(spec.users_code):
        words.append("--allow-code")
    return shlex.join(words)
