"""A loopback proxy that loses chosen messages together with their TCP connection."""

import re
import select
import socket
import struct
import threading
from contextlib import suppress

_ROUTE = re.compile(rb"(\xa5Route\xa9127\.0\.0\.1\xcd)(..)", re.DOTALL)


class ResettingProxy:
    """Stands before the coordinator, and by rewriting `Route` before the scheduler too.

    `victims` maps (line, direction, message type) to how many such packets pass before one is lost.
    """

    def __init__(self, port, victims):
        self.victims = dict(victims)
        self._servers = []
        self._lock = threading.Lock()
        self._to_scheduler = None
        self.address = f"127.0.0.1:{self._listen(port, 'coordinator')}"

    def close(self):
        for server in self._servers:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)
            server.close()

    def _listen(self, target, line):
        server = socket.create_server(("127.0.0.1", 0))
        self._servers.append(server)

        def accept():
            with suppress(OSError):
                while True:
                    node = server.accept()[0]
                    threading.Thread(target=self._relay, args=(node, target, line), daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()
        return server.getsockname()[1]

    def _reroute(self, found):
        with self._lock:
            self._to_scheduler = self._to_scheduler or self._listen(int.from_bytes(found[2]), "scheduler")
        return found[1] + self._to_scheduler.to_bytes(2)

    def _is_lost(self, line, direction, data):
        with self._lock:
            for victim in self.victims:
                name = victim[2].encode()
                if victim[:2] == (line, direction) and bytes([0xA0 + len(name)]) + name in data:
                    self.victims[victim] -= 1
                    if self.victims[victim] < 0:
                        del self.victims[victim]
                        return True
        return False

    def _relay(self, node, target, line):
        with suppress(OSError), node, socket.create_connection(("127.0.0.1", target)) as far:
            for end in (node, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (end := select.select([node, far], [], [])[0][0]).recv(1 << 20):
                if self._is_lost(line, "up" if end is node else "down", data):
                    for side in (node, far):
                        side.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    return
                if end is node:
                    far.sendall(data)
                else:
                    node.sendall(_ROUTE.sub(self._reroute, data))
