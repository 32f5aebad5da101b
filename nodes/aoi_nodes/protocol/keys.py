"""ZeroMQ CURVE keys, and which addresses need them."""

import ipaddress
import json
import socket
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

COORDINATOR_KEY = "coordinator.key"
NODE_KEY = "node.key"


class Keys(NamedTuple):
    """One side's key pair, and the public key of the other side. All are Z85 text."""

    public: str
    secret: str
    peer: str

    def serve(self, sock: zmq.Socket[bytes]) -> None:
        sock.curve_secretkey = self.secret.encode()
        sock.curve_publickey = self.public.encode()
        sock.curve_server = True

    def call(self, sock: zmq.Socket[bytes]) -> None:
        sock.curve_secretkey = self.secret.encode()
        sock.curve_publickey = self.public.encode()
        sock.curve_serverkey = self.peer.encode()

    def callback(self, domain: str, key: bytes) -> bool:
        """As a credentials provider for `zmq.auth`: admit the peer alone."""
        return key == self.peer.encode()


def new_keys(peer: str = "") -> Keys:
    public, secret = zmq.curve_keypair()
    return Keys(public.decode(), secret.decode(), peer)


def read_keys(path: Path) -> Keys:
    """Raises OSError or ValueError if the file is missing or holds no keys."""
    try:
        keys = Keys(**json.loads(path.read_bytes()))
        if any(len(z85.decode(key)) != 32 for key in keys):
            raise ValueError
    except (TypeError, KeyError, ValueError) as error:
        raise ValueError("this is not a key file") from error
    return keys


def split_address(address: str) -> tuple[str, int]:
    """HOST:PORT, with or without tcp:// before it."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if not host or ":" in host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"'{address}' is not an address; write HOST:PORT with a name or an IPv4 address")
    return "0.0.0.0" if host == "*" else host, int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(socket.gethostbyname(host)).is_loopback
    except (OSError, UnicodeError):
        return False
