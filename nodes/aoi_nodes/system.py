"""All that depends on the operating system.

Each job has a way for Linux and macOS, and a portable one that Windows takes. TESTBED_PORTABLE=1 takes the
portable way on any system, which is how the tests cover it.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from aoi_nodes.errors import InputError

PORTABLE = sys.platform == "win32" or bool(os.environ.get("TESTBED_PORTABLE"))
CAN_FORK = sys.platform == "linux" and not PORTABLE

# Paths


def file_name(path: str) -> str:
    """Give the last part of a path, with either kind of slash."""
    return PureWindowsPath(path).name


def path_in(folder: Path, name: str) -> Path:
    """Give a name's path in a folder. A backslash separates folders too, unless a file has it in its name."""
    if os.path.exists(folder / name):
        return folder / name
    return folder / name.replace("\\", "/")


@cache
def private_temporary_folder() -> Path:
    """Give a folder that no other user can write to. Where owners are known, it is the same each time."""
    if sys.platform != "win32" and not PORTABLE:
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"aoi-testbed-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o022:
                return folder
    return Path(tempfile.mkdtemp(prefix="aoi-testbed-"))


# Child processes


def child_options(inherits: Sequence[socket.socket] = (), yields: bool = False) -> dict[str, Any]:
    """Give options for `Popen` that keep Ctrl-C from the child. One that `yields` lets others go first."""
    if sys.platform == "win32":
        priority = subprocess.BELOW_NORMAL_PRIORITY_CLASS if yields else 0
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | priority}
    if PORTABLE:
        return {}
    return {"start_new_session": True, "pass_fds": [sock.fileno() for sock in inherits]}


def search_path(*packages: Path) -> str:
    """The PYTHONPATH with which a child finds this package and those in these folders, as we have."""
    roots = [folder.parent for folder in (Path(__file__).parent, *packages)]
    ours = dict.fromkeys(str(root) for root in roots if root.name != "site-packages")
    folders = [*ours, os.environ.get("PYTHONPATH")]
    return os.pathsep.join(filter(None, folders))


def begin_as_child(yields: bool = False) -> IO[bytes]:
    """Set up a child made with `child_options`. Give its standard input, which ends when the parent does."""
    if PORTABLE:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32" and not PORTABLE and yields:
        os.nice(15)
        with suppress(OSError):  # Linux may weigh whole sessions, and then needs telling too.
            Path("/proc/self/autogroup").write_text("15")
    # On Windows, no library can load while a thread waits on the standard input itself.
    own = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return open(own, "rb", buffering=0)


def end_with_parent(listen: Callable[[], object]) -> None:
    """End this process, whatever it is doing, once `listen` has returned or failed in another thread.

    It should read a pipe from the parent to its end, which comes even if the parent is killed.
    """

    def watch() -> None:
        try:
            listen()
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def listen(family: int, address: Any) -> socket.socket:
    """Give a socket that listens at the address. `::` takes IPv4 too."""
    both = address[0] == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(address, family=family, dualstack_ipv6=both)


def offer(listening: socket.socket) -> str:
    """Give the argument from which a child's `take_over` gets this socket. The portable way binds it anew."""
    if not PORTABLE:
        return str(listening.fileno())
    argument = "{} {} {}".format(int(listening.family), *listening.getsockname())
    listening.close()
    return argument


def take_over(argument: str) -> socket.socket:
    """Give the listening socket that the parent has offered in this argument."""
    if argument.isdecimal():
        return socket.socket(fileno=int(argument))
    family, host, port = argument.split()
    return listen(int(family), (host, int(port)))


def await_taking_over(argument: str, child: "subprocess.Popen[bytes]") -> None:
    """Return once an offered socket takes connections, or the child has ended."""
    while not argument.isdecimal() and child.poll() is None:
        _, host, port = argument.split()
        with suppress(OSError):
            nearest = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
            socket.create_connection((nearest, int(port)), timeout=1).close()
            return
        time.sleep(0.1)


def fork(count: int, lifeline: IO[bytes]) -> int:
    """Returns in each of `count` new processes, with its number. The caller stays behind to watch them.

    It prints `number pid` when one starts, and `number pid code` when it ends. When the `lifeline` ends it
    kills those that are left, so that not even a frozen one outlives the coordinator. It needs `CAN_FORK`.
    """
    if sys.platform != "linux":
        raise OSError("only Linux forks nodes")
    else:
        alive: dict[int, int] = {}

        def tell(*numbers: int) -> None:
            with suppress(BrokenPipeError):
                line = " ".join(map(str, numbers))
                os.write(1, f"{line}\n".encode())

        def kill_at_the_end() -> None:
            lifeline.read(1)
            for pid in list(alive):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)

        for number in range(count):
            try:
                pid = os.fork()
            except OSError as error:
                sys.exit(f"cannot start another process: {error.strerror}; try --engine inline")
            if not pid:
                os.dup2(2, 1)
                return number
            alive[pid] = number
            tell(number, pid)
        threading.Thread(target=kill_at_the_end, daemon=True).start()
        while alive:
            pid, status = os.wait()
            tell(alive.pop(pid), pid, os.waitstatus_to_exitcode(status))
        sys.exit()


def read_ready(pipe: IO[bytes]) -> bytes:
    """Give what the caller of `fork` has printed so far, without waiting."""
    if sys.platform == "linux":
        os.set_blocking(pipe.fileno(), False)
    return pipe.read() or b""


def share_a_core(pids: Iterable[int]) -> socket.socket | None:
    """Keep these processes on one core, where Linux allows.

    Gives a socket that holds our claim to the core, so that other runs choose other cores.
    """
    if sys.platform == "linux" and not PORTABLE:
        for core in sorted(os.sched_getaffinity(0), reverse=True):
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0aoi-testbed-core-{core}")
            except OSError:
                claim.close()
                continue
            for pid in pids:
                with suppress(OSError):
                    for thread in os.listdir(f"/proc/{pid}/task"):
                        os.sched_setaffinity(int(thread), {core})
            return claim
    return None


# Limits, users and the network


def allow_open_files(least: int, purpose: str) -> None:
    """Raise the limit on open files well above `least` where we may, and refuse if it stays below."""
    if sys.platform != "win32" and not PORTABLE:
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        ample = 3 * least + 256
        if 0 < soft < ample:
            allowed = ample if hard < 0 else min(ample, hard)
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if 0 < limit < least:
            problem = f"{purpose} needs {least} open files, and the limit is {limit}"
            raise InputError(f"{problem}; raise it with 'ulimit -n {ample}'")


def return_freed_memory() -> None:
    """Give freed memory back to the system. The GNU C library would keep what a large model has freed."""
    if sys.platform == "linux" and not PORTABLE:
        import ctypes

        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def become_owner_of(folder: Path, belongings: Iterable[Path]) -> None:
    """If we are root, become the owner of a folder, so that what we write there is theirs.

    The files in `belongings` become theirs too, so that we can still read them.
    """
    if sys.platform != "win32" and not PORTABLE and os.geteuid() == 0:
        folder.mkdir(exist_ok=True)
        owner = folder.stat()
        if owner.st_uid == 0:  # Docker made the folder, or maps its user to root. Let anyone delete.
            folder.chmod(0o777)
            os.umask(0)
            return
        for path in belongings:
            os.chown(path, owner.st_uid, owner.st_gid)
        os.setgroups([])
        os.setgid(owner.st_gid)
        os.setuid(owner.st_uid)


def has_ended(address: tuple[str, int]) -> bool:
    """Whether a server is gone: its port is closed, or its name has vanished. Silence may be a partition."""
    patience = 3.0 if PORTABLE else 0.5  # Windows tries for two seconds before it reports a closed port.
    try:
        socket.create_connection(address, timeout=patience).close()
    except socket.gaierror as error:  # Systems number a vanished name differently, but agree on "try again".
        return error.errno != socket.EAI_AGAIN
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False
