"""Becomes one Compose service: a root folder of its own with only the given mounts, and the given user.

Run it in a new mount namespace, with a JSON description as its argument.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

spec = json.loads(sys.argv[1])
root = Path(spec["root"])
root.mkdir(parents=True)
subprocess.run(["mount", "-t", "tmpfs", "-o", "mode=755", "none", root], check=True)
(root / "tmp").mkdir()
(root / "tmp").chmod(0o1777)
for source, target, read_only in spec["mounts"]:
    inside = root / target.lstrip("/")
    inside.parent.mkdir(parents=True, exist_ok=True)
    if not inside.exists():
        inside.mkdir() if os.path.isdir(source) else inside.touch()
    subprocess.run(["mount", "--rbind", source, inside], check=True)
    if read_only:
        subprocess.run(["mount", "-o", "remount,bind,ro", inside], check=True)
os.chroot(root)
os.chdir(spec["workdir"])
user, group = map(int, spec["user"].split(":"))
os.setgroups([])
os.setgid(group)
os.setuid(user)
os.execve(spec["program"], spec["command"], spec["environment"])
