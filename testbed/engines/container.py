"""What a coordinator does first in a container, so that Compose needs no step from its user."""

import os
from pathlib import Path

from nodes.errors import InputError
from nodes.security import COORDINATOR_KEY, NODE_KEY
from testbed.engines.network import make_keys
from testbed.files import writing


def settle_in(runs: Path, keys: Path | None) -> None:
    """Make any missing keys. Then, if root, become the owner of `runs`, so that the results are theirs."""
    if keys and not (keys / NODE_KEY).exists():
        (keys / COORDINATOR_KEY).unlink(missing_ok=True)
        make_keys(keys, node_mode=0o644)
    if os.geteuid() != 0:
        return
    with writing(runs, InputError):
        runs.mkdir(exist_ok=True)
        owner = runs.stat()
        if owner.st_uid == 0:  # The engine made the folder, or maps its user to root. Let anyone delete.
            runs.chmod(0o777)
            os.umask(0)
            return
        if keys:
            os.chown(keys / COORDINATOR_KEY, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
