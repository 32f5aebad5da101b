"""The sample video of people, and its true boxes."""

import gzip
from xml.etree import ElementTree

import av
import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.support.scenes import set_size

VIDEO = "people/PETS2009-S2L1-view1.mp4"
SIZE = np.array([768, 576, 768, 576])
FPS = 7


def frames(samples, numbers):
    with av.open(str(samples / VIDEO)) as video:
        for number, frame in zip(range(max(numbers) + 1), video.decode(video=0), strict=False):
            if number in numbers:
                yield number, frame.to_ndarray(format="rgb24")


def true_boxes(samples):
    """By frame, in fractions of it."""
    found = {}
    with gzip.open(samples / "people/PETS2009-S2L1.xml.gz") as file:
        for frame in ElementTree.parse(file).iter("frame"):
            boxes = [[float(box.get(key)) for key in ("xc", "yc", "w", "h")] for box in frame.iter("box")]
            centres, sizes = np.hsplit(np.reshape(boxes, (-1, 4)), 2)
            found[int(frame.get("number"))] = np.hstack([centres - sizes / 2, centres + sizes / 2]) / SIZE
    return found


def count_matches(found, truth):
    """The most pairs that overlap by half of their union."""
    a = np.reshape(found, (-1, 1, 4))
    b = np.reshape(truth, (1, -1, 4))
    shared = (np.minimum(a[..., 2:], b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])).clip(0).prod(axis=2)
    union = sum((box[..., 2:] - box[..., :2]).prod(axis=2) for box in (a, b)) - shared
    is_match = shared / union >= 0.5
    return int(is_match[linear_sum_assignment(is_match, maximize=True)].sum())


def precision_and_recall(detector, samples, numbers):
    truth = true_boxes(samples)
    counts = np.zeros(3)
    for number, pixels in frames(samples, numbers):
        people = [found.box for found in detector(pixels) if found.who == "person"]
        counts += count_matches(people, truth[number]), len(people), len(truth[number])
    return counts[0] / counts[1], counts[0] / counts[2]


def four_cameras(samples, folder, count, model, **detector):
    """Writes the first frames of each quarter of the video, and gives a scenario's keys."""
    pictures = [pixels for _, pixels in frames(samples, range(count))]
    sensors = []
    for name, (top, left) in {"nw": (0, 0), "ne": (0, 384), "sw": (288, 0), "se": (288, 384)}.items():
        with av.open(str(folder / f"{name}.mp4"), "w") as video:
            stream = video.add_stream("libx264", FPS, {"preset": "ultrafast", "crf": "18"})
            set_size(stream, 384, 288)
            for pixels in pictures:
                quarter = np.ascontiguousarray(pixels[top : top + 288, left : left + 384])
                video.mux(stream.encode(av.VideoFrame.from_ndarray(quarter, format="rgb24")))
            video.mux(stream.encode(None))
        camera = {
            "feed": str(folder / f"{name}.mp4"),
            "loop": True,
            "detector": {"model": str(model), **detector},
        }
        sensors.append({"name": name, "sees": {name: 0.9}, "camera": camera})
    states = [*(sensor["name"] for sensor in sensors), "away"]
    source = {"name": "walker", "count": 3, "label": "person", "states": states, "motion": {"stay": 0.9}}
    scheduler = {"observe": "count", "policy": "round-robin"}
    return {
        "sources": [source],
        "sensors": sensors,
        "scheduler": scheduler,
        "run": {"slot": "1s", "warmup": 0},
    }
