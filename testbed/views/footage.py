"""Renders what the small factory's cameras would show, and the scenario that runs on it."""

import io
import math
from collections.abc import Iterable
from pathlib import Path

import av
import cv2
import numpy as np

from nodes.camera.frames import Pixels
from nodes.camera.markers import marker_cells
from nodes.errors import InputError
from testbed.engines.running import run
from testbed.files import to_csv, write_whole
from testbed.scenario.document import dump
from testbed.scenario.scenario import load

_FAMILY, _FPS, _WIDTH, _HEIGHT = "6X6_250", 10, 480, 360
_HEADER = "# Written by 'testbed demo': the small factory, seen through footage with one frame a slot.\n"


def picture(caption: str, vehicles: Iterable[tuple[int, float, float, float]]) -> Pixels:
    """A tiled floor. Each vehicle is a marker's id, x and y in fractions of the frame, and an angle."""
    frame = np.full((_HEIGHT, _WIDTH, 3), (150, 155, 160), dtype=np.uint8)
    frame[::60], frame[:, ::60] = 135, 135
    cv2.putText(
        frame,
        caption,
        (_WIDTH - 150, _HEIGHT - 8),
        cv2.FONT_HERSHEY_SIMPLEX,
        0.55,
        (30, 30, 30),
        1,
        cv2.LINE_AA,
    )
    for number, x, y, angle in vehicles:
        body = np.full((92, 130, 3), (230, 159, 0), dtype=np.uint8)
        body[6:86, 25:105] = np.kron(
            np.pad(marker_cells(_FAMILY, number), 1, constant_values=255), np.ones((8, 8))
        )[..., None]
        place = cv2.getRotationMatrix2D((65, 46), angle, 1).astype(np.float64)
        place[:, 2] += (x * _WIDTH - 65, y * _HEIGHT - 46)
        cv2.warpAffine(body, place, (_WIDTH, _HEIGHT), frame, borderMode=cv2.BORDER_TRANSPARENT)
    return frame


def encode_video(frames: Iterable[Pixels], fps: int) -> bytes:
    content = io.BytesIO()
    with av.open(content, "w", format="mp4") as container:
        stream = container.add_stream("libx264", fps, {"preset": "ultrafast", "g": str(fps), "bf": "0"})
        stream.width, stream.height, stream.pix_fmt = _WIDTH, _HEIGHT, "yuv420p"
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        container.mux(stream.encode(None))
    return content.getvalue()


def write_demo(folder: Path, seconds: int) -> Path:
    """Gives the scenario's path. `truth.csv` beside it holds where the vehicles really were."""
    path = folder / "camera-demo.yaml"
    factory = load("small-factory", p=1, slot=f"{1000 // _FPS}ms", slots=seconds * _FPS, clock="real")
    data, zones = factory.to_dict(), factory.model.sources[0].states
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
            "markers": _FAMILY,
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
