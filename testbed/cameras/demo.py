"""The camera demo: footage of the small factory, and the scenario that runs on it."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.frames import Pixels
from testbed.cameras.footage import FAMILY, Vehicle, encode_video, picture
from testbed.engines.runner import run
from testbed.formats.files import to_csv, write_whole
from testbed.scenario.scenario import load
from testbed.scenario.text.document import dump

_FPS = 10
_HEADER = "# Written by 'testbed demo': the small factory, seen through footage with one frame a slot.\n"


def _check_folder(path: Path, files: list[Path]) -> None:
    """Refuse to overwrite a scenario and its files, unless they are an earlier demo's."""
    if path.exists():
        is_free = path.read_text("utf-8").startswith(_HEADER)
    else:
        is_free = not any(file.exists() for file in files)
    if not is_free:
        problem = f"{path.parent} holds files of the same names that are not the demo's"
        raise InputError(f"{problem}; choose another folder")


def _vehicle(k: int, slot: int) -> Vehicle:
    """Give source k as it sways along its own lane."""
    x = 0.5 + 0.3 * math.sin(slot / 20 + 2 * k)
    y = 0.19 + 0.3 * k
    angle = 5 * math.cos(slot / 9 + k)
    return Vehicle(k + 1, x, y, angle)


def _film(name: str, sees: Collection[str], places: list[list[str]]) -> Iterator[Pixels]:
    """Yield a camera's frame of each slot. `places` has each source's zone, slot by slot."""
    for slot, zones in enumerate(places):
        vehicles = [_vehicle(k, slot) for k, zone in enumerate(zones) if zone in sees]
        yield picture(f"{name}  {slot / _FPS:.1f} s", vehicles)


def write_demo(folder: Path, seconds: int) -> Path:
    """Write the footage, the scenario and `truth.csv` with the vehicles' zones. Give the scenario's path."""
    path = folder / "camera-demo.yaml"
    slots = seconds * _FPS
    factory = load("small-factory", p=1, slot=f"{1000 // _FPS}ms", slots=slots, clock="real")
    data = factory.to_dict()
    zones = factory.model.sources[0].states
    videos = [folder / f"{name}.mp4" for name in factory.sensors]
    _check_folder(path, [folder / "truth.csv", *videos])
    data["sources"][0]["marker_ids"] = [1, 2, 3]
    for sensor in data["sensors"]:
        area = [[0.02, 0.02], [0.98, 0.02], [0.98, 0.98], [0.02, 0.98]]
        sensor["camera"] = {
            "feed": f"{sensor['name']}.mp4",
            "markers": FAMILY,
            "zones": dict.fromkeys(sensor["sees"], area),
        }
    write_whole(path, _HEADER + dump(data))
    result = run(factory.set(clock="virtual", policy="random"), engine="batch")
    places = []
    for states in result.states.tolist():
        places.append([zones[state] for state in states])
    for sensor in data["sensors"]:
        frames = _film(sensor["name"], sensor["sees"], places)
        write_whole(folder / sensor["camera"]["feed"], encode_video(frames, _FPS))
    truth = []
    for slot, row in enumerate(places):
        for name, zone in zip(factory.sources, row, strict=True):
            truth.append({"time": slot / _FPS, "id": name, "zone": zone})
    write_whole(folder / "truth.csv", to_csv(truth))
    return path
