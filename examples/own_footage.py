"""From your own footage to a comparison of policies: python own_footage.py VIDEO

The picture is cut into a grid of zones, each with a camera of its own. A zone is a source that is empty or
occupied, and its age is the time since the scheduler last saw it occupied.
"""

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

import testbed


def command(*arguments: object) -> dict:
    """What a `testbed` command prints with --json."""
    words = [sys.executable, "-m", "testbed", *map(str, arguments), "--json"]
    finished = subprocess.run(words, stdout=subprocess.PIPE, check=False)
    if finished.returncode:
        sys.exit(finished.returncode)
    return json.loads(finished.stdout)


def zone_of(box: list[float], side: int) -> str:
    """Where somebody stands: at the middle of their box's lower edge."""
    left, _, right, bottom = box
    row, column = (min(int(place * side), side - 1) for place in (bottom, (left + right) / 2))
    return f"zone-{row + 1}-{column + 1}"


def write_occupancy(frames: list[dict], label: str, side: int, path: Path) -> None:
    """A track for each zone that is ever occupied."""
    occupied = [
        {zone_of(o["box"], side) for o in frame["objects"] if o["label"] == label} for frame in frames
    ]
    if not any(occupied):
        sys.exit(f"there is no '{label}' in this footage; choose another --label")
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["time (s)", "id", "zone"])
        for frame, now in zip(frames, occupied, strict=True):
            for zone in sorted(set().union(*occupied)):
                rows.writerow([frame["time"], zone, "occupied" if zone in now else "empty"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video")
    parser.add_argument("--model", default="default")
    parser.add_argument("--size", type=int, help="of the model's input, if it takes any")
    parser.add_argument("--label", default="person")
    parser.add_argument("--grid", type=int, default=3, help="zones along each side")
    parser.add_argument("--slot", default="500ms")
    parser.add_argument("--policies", default="random,round-robin,qmdp-myopic")
    parser.add_argument("--out", type=Path, default=Path("footage-study"))
    given = parser.parse_args()
    if given.out.exists():
        sys.exit(f"{given.out} exists already; choose another --out")
    tracks = given.out / "occupancy.csv"
    path = given.out / "occupancy.yaml"

    # 1. Detect, once a slot.
    sizing = ["--set", f"detector.size={given.size}"] if given.size else []
    detected = command("detect", given.video, "--model", given.model, "--every", given.slot, *sizing)
    given.out.mkdir(parents=True)
    write_occupancy(detected["frames"], given.label, given.grid, tracks)

    # 2. Fit a chain to each zone's occupancy.
    fit = command("fit", tracks, "--separate", "--slot", given.slot, "--out", given.out / "fitted.yaml")

    # 3. Give each zone its camera and the measured τ, and replay what was really there.
    data = testbed.load(given.out / "fitted.yaml").to_dict()
    tau = f"{detected['detector_ms']:.0f}ms"
    zones = [source["name"] for source in data["sources"]]
    data["sensors"] = [{"name": f"camera-{zone}", "sees": {zone: {"occupied": 1}}} for zone in zones]
    data["scheduler"]["tau"] = tau
    data["replay"] = {"tracks": tracks.name}
    YAML().dump(data, path)

    # 4. Compare the policies.
    results = testbed.sweep(testbed.load(path), {"policy": given.policies.split(",")})
    print(f"{len(zones)} zones in {len(detected['frames'])} slots, tau = {tau}; {fit['verdict']}")
    for row in results:
        print(f"{row['policy']:<14}", row.get("error") or f"mean AoI {row['mean_aoi']:.2f} slots")
    print(f"To go on: testbed run {path}")


if __name__ == "__main__":
    main()
