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
        """Make a socket the CURVE server with these keys."""
        sock.curve_secretkey = self.secret.encode()
        sock.curve_publickey = self.public.encode()
        sock.curve_server = True

    def call(self, sock: zmq.Socket[bytes]) -> None:
        """Make a socket a CURVE client of the peer."""
        sock.curve_secretkey = self.secret.encode()
        sock.curve_publickey = self.public.encode()
        sock.curve_serverkey = self.peer.encode()

    def callback(self, domain: str, key: bytes) -> bool:
        """Admit the peer alone. `zmq.auth` calls this on its credentials provider."""
        return key == self.peer.encode()


def new_keys(peer: str = "") -> Keys:
    """Make a key pair for talking to the side whose public key is `peer`."""
    public, secret = zmq.curve_keypair()
    return Keys(public.decode(), secret.decode(), peer)


def read_keys(path: Path) -> Keys:
    """Read a key file. Raise OSError or ValueError if it is missing or holds no keys."""
    try:
        keys = Keys(**json.loads(path.read_bytes()))
        if any(len(z85.decode(key)) != 32 for key in keys):
            raise ValueError
    except (TypeError, KeyError, ValueError) as error:
        raise ValueError("this is not a key file") from error
    return keys


def split_address(address: str) -> tuple[str, int]:
    """Give the host and the port of HOST:PORT, with or without tcp:// before it."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    is_a_host = bool(host) and ":" not in host
    is_a_port = port.isdecimal() and int(port) <= 65535
    if not is_a_host or not is_a_port:
        raise ValueError(f"'{address}' is not an address; write HOST:PORT with a name or an IPv4 address")
    return "0.0.0.0" if host == "*" else host, int(port)


def is_loopback(host: str) -> bool:
    """Say whether a host's name or address leads to this machine's loopback interface."""
    try:
        address = socket.gethostbyname(host)
        return ipaddress.ip_address(address).is_loopback
    except (OSError, UnicodeError):
        return False
