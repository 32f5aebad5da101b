"""Neural detectors: accuracy on real people, our own share of the time, and what sharing a model saves.

It needs TESTBED_SAMPLES, and in TESTBED_MODELS what tests/support/export_models.py writes.
"""

import importlib
import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median
from typing import Any

from aoi_nodes.sensors.camera.config import ModelChoice
from aoi_nodes.sensors.camera.detectors.neural.detector import NeuralDetector
from aoi_nodes.sensors.camera.frames import Pixels
from benchmarks.measuring import Figure, run


def _overhead(name: str, detector: NeuralDetector, pixels: Pixels) -> Figure:
    """Both times come from the same calls, so other load hits them alike."""
    session = vars(detector.graph)["_session"]
    inside = list[float]()
    shares = []
    running = session.run

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        outputs = running(*arguments)
        inside.append(time.perf_counter() - began)
        return outputs

    session.run = timed
    for _ in range(11):
        began = time.perf_counter()
        detector(pixels)
        shares.append((time.perf_counter() - began) / inside[-1] - 1)
    session.run = running
    basis = f"ONNX Runtime takes {1000 * median(inside):,.0f} ms"
    return Figure(f"{name}: our work, as a share of the runtime's", median(shares), basis, most=0.1)


def _cameras(people: Any, samples: Path, model: Path) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        four = Path(name, "four.json")
        one = Path(name, "one.json")
        data = people.four_cameras(samples, Path(name), 200, model, size=512)
        four.write_text(json.dumps(data))
        one.write_text(json.dumps(data | {"sensors": data["sensors"][:1]}))
        run(one, "--slots", 1)
        alone, shared = (run(path, "--slots", 16, "--clock", "real", watch=True) for path in (one, four))
    basis = f"{shared['megabytes']:,.0f} and {alone['megabytes']:,.0f} MB, all processes"
    yield Figure("Memory of four cameras, to one", shared["megabytes"] / alone["megabytes"], basis, most=1.5)
    cameras = shared["cameras"].values()
    times = [camera["detector_ms"] + camera["waiting_ms"] for camera in cameras]
    taking = fmean(times, [camera["pictures"] for camera in cameras])
    tau = shared["processing_ms"]["mean"]
    basis = f"{tau:,.0f} and {taking:,.0f} ms"
    yield Figure("The reported tau, to the detector's time", tau / taking, basis, least=0.9, most=1.1)


def figures() -> Iterator[Figure]:
    if not {"TESTBED_SAMPLES", "TESTBED_MODELS"} <= os.environ.keys():
        print("| Neural detectors | not measured | | TESTBED_SAMPLES or TESTBED_MODELS is not set |")
        return
    people = importlib.import_module("tests.support.people")
    samples = Path(os.environ["TESTBED_SAMPLES"])
    models = Path(os.environ["TESTBED_MODELS"])
    ((_, pixels),) = people.frames(samples, [0])
    yield _overhead("RT-DETR R18", NeuralDetector(ModelChoice(str(models / "rt-detr"))), pixels)
    yield from _cameras(people, samples, models / "detr")
    for name, size in (("DETR at 512 x 384", 512), ("DETR at 1066 x 800", None)):
        detector = NeuralDetector(ModelChoice(str(models / "detr"), size=size))
        yield _overhead(name, detector, pixels)
        precision, recall = people.precision_and_recall(detector, samples, range(0, 795, 10))
        yield Figure(f"{name}: precision", precision, "every tenth frame of PETS 2009 S2L1", least=0.75)
        yield Figure(f"{name}: recall", recall, "the same", least=0.85)
