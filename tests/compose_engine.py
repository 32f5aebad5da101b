"""`make compose-test`: run docker-compose.yml on a real engine, and compare its trace with `inline`'s."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import testbed

ROOT = Path(__file__).parents[1]
CHOICES = {"policy": "qmdp-myopic", "tau": "2", "clock": "virtual", "slots": "2000"}


def main():
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        print("There is no Docker engine here, so nothing was checked. 'make test' rehearses the file.")
        return
    before = set((ROOT / "runs").iterdir())
    variables = os.environ | {f"TESTBED_{name.upper()}": value for name, value in CHOICES.items()}
    compose = ["docker", "compose", "--project-name", "aoi-testbed-check"]
    try:
        subprocess.run([*compose, "up", "--build"], cwd=ROOT, env=variables, check=True, timeout=1800)
    finally:
        subprocess.run([*compose, "down", "--volumes"], cwd=ROOT)
    made = set((ROOT / "runs").iterdir()) - before
    if len(made) != 1:
        sys.exit(f"Compose left {len(made)} new run folders, not one.")
    folder, expected = made.pop(), testbed.run(testbed.load("small-factory", CHOICES))
    if testbed.open_run(folder).summary["trace_digest"] != expected.summary["trace_digest"]:
        sys.exit(f"The trace in {folder} differs from the inline engine's.")
    shutil.rmtree(folder)
    print("Compose gave the same trace as the inline engine.")


if __name__ == "__main__":
    main()
