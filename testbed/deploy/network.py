"""Where the nodes of a `processes` run are, and how their traffic is protected."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from aoi_nodes.errors import InputError
from aoi_nodes.protocol.keys import (
    COORDINATOR_KEY,
    NODE_KEY,
    Keys,
    is_loopback,
    new_keys,
    read_keys,
    split_address,
)
from testbed.formats.files import to_json, write_whole

ALL = "all"


@dataclass(frozen=True)
class PageAddress:
    """Where the live page is served."""

    host: str
    port: int | None  # None: the usual one, or else any
    url: str = ""  # by which browsers reach it through a reverse proxy


@dataclass(frozen=True)
class Network:
    address: str = "127.0.0.1:0"  # the coordinator's
    remote: tuple[str, ...] = ()  # nodes that someone else starts, or ALL
    keys: Path | None = None  # a folder
    insecure: bool = False
    wait: float = 60.0  # seconds in which all nodes must join
    page: PageAddress | None = None
    in_compose: bool = False

    def is_local(self, node: str) -> bool:
        return not {node, ALL} & set(self.remote)

    @property
    def endpoint(self) -> tuple[str, int]:
        try:
            return split_address(self.address)
        except ValueError as error:
            raise InputError(str(error)) from None

    def keys_for(self, name: str, waiting: Callable[[], bool] = lambda: False) -> Keys | None:
        """Read COORDINATOR_KEY or NODE_KEY. While `waiting`, the file may yet appear."""
        if self.keys is None:
            if not self.insecure and not is_loopback(self.endpoint[0]):
                remedy = "make keys with 'testbed keys DIR' and pass --keys DIR, or opt out with --insecure"
                raise InputError(
                    f"{self.endpoint[0]} is not loopback, so traffic must be encrypted; {remedy}"
                )
            return None
        path = self.keys if self.keys.is_file() else self.keys / name
        while not path.exists() and waiting():
            time.sleep(0.1)
        try:
            return read_keys(path)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path}: {getattr(error, 'strerror', error)}; 'testbed keys DIR' makes the keys"
            ) from None


def make_keys(folder: Path, node_mode: int = 0o600) -> None:
    if any((folder / name).exists() for name in (COORDINATOR_KEY, NODE_KEY)):
        raise InputError(f"{folder} already holds keys; choose another folder, or delete them first")
    node = new_keys()
    coordinator = new_keys(node.public)
    node = node._replace(peer=coordinator.public)
    write_whole(folder / COORDINATOR_KEY, to_json(coordinator._asdict()), 0o600)
    write_whole(folder / NODE_KEY, to_json(node._asdict()), node_mode)
