"""The camera demo: footage of the small factory, and the scenario that runs on it."""

import math
from pathlib import Path

from aoi_nodes.errors import InputError
from testbed.cameras.footage import FAMILY, encode_video, picture
from testbed.engines.runner import run
from testbed.formats.files import to_csv, write_whole
from testbed.scenario.scenario import load
from testbed.scenario.text.document import dump

_FPS = 10
_HEADER = "# Written by 'testbed demo': the small factory, seen through footage with one frame a slot.\n"


def write_demo(folder: Path, seconds: int) -> Path:
    """Gives the scenario's path. `truth.csv` beside it holds where the vehicles really were."""
    path = folder / "camera-demo.yaml"
    factory = load("small-factory", p=1, slot=f"{1000 // _FPS}ms", slots=seconds * _FPS, clock="real")
    data = factory.to_dict()
    zones = factory.model.sources[0].states
    files = [folder / name for name in ("truth.csv", *(f"{name}.mp4" for name in factory.sensors))]
    if (
        not path.read_text("utf-8").startswith(_HEADER)
        if path.exists()
        else any(file.exists() for file in files)
    ):
        raise InputError(
            f"{folder} holds files of the same names that are not the demo's; choose another folder"
        )
    data["sources"][0]["marker_ids"] = [1, 2, 3]
    for sensor in data["sensors"]:
        area = [[0.02, 0.02], [0.98, 0.02], [0.98, 0.98], [0.02, 0.98]]
        sensor["camera"] = {
            "feed": f"{sensor['name']}.mp4",
            "markers": FAMILY,
            "zones": dict.fromkeys(sensor["sees"], area),
        }
    write_whole(path, _HEADER + dump(data))
    states = run(factory.set(clock="virtual", policy="random"), engine="batch").states.tolist()
    for sensor in data["sensors"]:
        frames = (
            picture(
                f"{sensor['name']}  {t / _FPS:.1f} s",
                [
                    (k + 1, 0.5 + 0.3 * math.sin(t / 20 + 2 * k), 0.19 + 0.3 * k, 5 * math.cos(t / 9 + k))
                    for k, state in enumerate(row)
                    if zones[state] in sensor["sees"]
                ],
            )
            for t, row in enumerate(states)
        )
        write_whole(folder / sensor["camera"]["feed"], encode_video(frames, _FPS))
    truth = [
        {"time": t / _FPS, "id": name, "zone": zones[state]}
        for t, row in enumerate(states)
        for name, state in zip(factory.sources, row, strict=True)
    ]
    write_whole(folder / "truth.csv", to_csv(truth))
    return path
