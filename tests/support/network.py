"""Hosts of our own: network namespaces on one bridge, which itself lies in a namespace."""

import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.commands import until


def _ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


class Lan:
    def __init__(self):
        self._prefix = f"aoi-{secrets.token_hex(3)}"
        self.addresses = {}
        if not shutil.which("ip") or not shutil.which("nft"):
            pytest.skip("this needs iproute2 and nftables")
        try:
            _ip("netns", "add", self._prefix)
        except subprocess.CalledProcessError:
            pytest.skip("this needs the right to make network namespaces, which root has")
        self._folder = tempfile.TemporaryDirectory()
        self._started = []
        _ip("-n", self._prefix, "link", "add", "hub", "up", "type", "bridge")

    def host(self, name):
        """The words that run a command on the host with this name."""
        space = f"{self._prefix}-{name}"
        if name not in self.addresses:
            number = len(self.addresses) + 1
            self.addresses[name] = f"10.77.0.{number}"
            port = f"port{number}"
            _ip("netns", "add", space)
            _ip("-n", self._prefix, "link", "add", port, "type", "veth", "peer", "eth0", "netns", space)
            _ip("-n", self._prefix, "link", "set", port, "master", "hub", "up")
            _ip("-n", space, "address", "add", f"{self.addresses[name]}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                _ip("-n", space, "link", "set", device, "up")
        return ["ip", "netns", "exec", space]

    def drop(self, name, percent):
        """From now on the host loses this share of the packets that come to it."""
        chance = "" if percent == 100 else f"numgen random mod 100 < {percent}"
        rule = f"iifname eth0 {chance} counter drop;" if percent else ""
        rules = f"flush ruleset\ntable ip t {{ chain c {{ type filter hook input priority 0; {rule} }}; }}\n"
        subprocess.run([*self.host(name), "nft", "-f", "-"], input=rules, text=True, check=True)

    def limit(self, name, rate, inward=False):
        """From now on the host sends at this rate; or, `inward`, all that is sent to it shares the rate."""
        bucket = ["root", "tbf", "rate", rate, "burst", "1600", "limit", "1mb"]
        if inward:
            command = ["tc", "-n", self._prefix, "qdisc", "replace", "dev", self._port(name), *bucket]
        else:
            command = [*self.host(name), "tc", "qdisc", "replace", "dev", "eth0", *bucket]
        subprocess.run(command, check=True)

    def _port(self, name):
        return f"port{list(self.addresses).index(name) + 1}"

    def delay(self, name, milliseconds):
        """From now on the host's packets take this long in each direction. Not all kernels have netem."""
        if not shutil.which("wirefilter") or not shutil.which("vde_switch"):
            pytest.skip("this needs vde-switch and vde-wirefilter")
        port = self._port(name)
        near, far, bridge = (f"{port}{end}" for end in "abc")
        _ip("-n", self._prefix, "link", "add", bridge, "up", "type", "bridge")
        for tap, master in ((near, bridge), (far, "hub")):
            _ip("-n", self._prefix, "tuntap", "add", tap, "mode", "tap")
            _ip("-n", self._prefix, "link", "set", tap, "master", master, "up")
        _ip("-n", self._prefix, "link", "set", port, "master", bridge)
        switch = Path(self._folder.name, port)
        self._start("vde_switch", "--hub", "--tap", near, "--sock", switch)
        until((switch / "ctl").exists)
        self._start("wirefilter", "-v", f"{switch}:tap://{far}", "-d", str(milliseconds))

    def _start(self, *command):
        """Both programs end when their input does."""
        inside = ["ip", "netns", "exec", self._prefix, *command]
        self._started.append(subprocess.Popen(inside, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL))

    def dropped(self, name):
        rules = subprocess.check_output([*self.host(name), "nft", "list", "ruleset"], text=True)
        return int(rules.split("packets ")[1].split()[0])

    def close(self):
        for process in reversed(self._started):
            process.kill()
            process.communicate()
        self._folder.cleanup()
        for name in self.addresses:
            _ip("netns", "delete", f"{self._prefix}-{name}")
        _ip("netns", "delete", self._prefix)
