"""Drives the `testbed` command as a user would."""

import csv
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]


def until(condition, seconds=150):
    """Wait for a condition and give its value. The limit only ends a hang; it measures nothing."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def trace(folder):
    """The whole rows of a run's trace so far."""
    path = Path(folder, "trace.csv")
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    return list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))


def stored(folder, name):
    return json.loads(Path(folder, f"{name}.json").read_text())


class Started(subprocess.Popen):
    """A process whose output goes to files, so that it never blocks and can be read at any time."""

    def __init__(self, command, log, **options):
        self._logs = [Path(f"{log}.{kind}") for kind in ("out", "err")]
        with self._logs[0].open("w") as out, self._logs[1].open("w") as err:
            super().__init__(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=out, stderr=err, **options
            )

    @property
    def out(self):
        return self._logs[0].read_text(encoding="utf-8")

    @property
    def err(self):
        return self._logs[1].read_text(encoding="utf-8")

    def ends(self, code=0):
        assert self.wait(300) == code, self.err
        return self

    def reaches(self, condition):
        """Wait for a condition, but not past the end of this process."""

        def check():
            over = self.poll() is not None
            value = condition()
            assert value or not over, self.err
            return value

        return until(check)


class Commands:
    def __init__(self, folder):
        self.folder = folder
        self.env = dict(os.environ)
        self._started = []
        (folder / "logs").mkdir()

    def launch(self, *command, **options):
        log = self.folder / "logs" / str(len(self._started))
        self._started.append(Started(command, log, **{"cwd": self.folder, "env": self.env} | options))
        return self._started[-1]

    def start(self, *arguments, under=(), **options):
        return self.launch(*under, sys.executable, "-m", "testbed", *arguments, **options)

    def __call__(self, *arguments, code=0, **options):
        return self.start(*arguments, **options).ends(code)

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json").out)

    def refuses(self, *arguments, **options):
        """The message for bad input."""
        message = self(*arguments, code=2, **options).err
        assert "Traceback" not in message
        return message

    def write(self, name, content):
        (self.folder / name).write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
        return name

    def live(self, *arguments, **options):
        """Start a run in the folder `live`, and wait for its first rows."""
        folder = self.folder / "live"
        run = self.start("run", *arguments, "--out", folder, **options)
        run.reaches(lambda: trace(folder))
        return run, folder

    def end_all(self):
        for process in self._started:
            process.kill()
            process.wait()
