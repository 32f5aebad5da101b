"""What a model runs on. This host has no GPU, so its failures are played around the real runtime."""

import numpy as np
import onnxruntime
import pytest

import testbed
from tests.support.graphs import colour_finder, detector

RED = np.full((64, 64, 3), (255, 0, 0), np.uint8)
CORE_ML = "CoreMLExecutionProvider"


def test_a_gpu_is_asked_for_and_its_failure_is_told(tmp_path, monkeypatch):
    """This host has none, so the real runtime falls back."""
    asked = []
    start = onnxruntime.InferenceSession
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(
        onnxruntime,
        "InferenceSession",
        lambda *given, **named: asked.append(given[2]) or start(*given[:2], **named),
    )
    path = colour_finder(tmp_path / "m.onnx")
    assert "CUDAExecutionProvider did not start" in detector(path).warnings[0]
    assert not detector(path, gpu=False).warnings
    assert asked == [["CUDAExecutionProvider", "CPUExecutionProvider"], ["CPUExecutionProvider"]]


def raise_an_error(_):
    raise RuntimeError("[ONNXRuntimeError] : 1 : FAIL : no neural engine")


def give_nan(outputs):
    return [np.full_like(output, np.nan) for output in outputs]


def install_core_ml(monkeypatch, sound_runs, failure):
    """It starts, runs soundly so many times, and from then on passes its outputs through `failure`."""

    class Session(onnxruntime.InferenceSession):
        def __init__(self, path, options, providers, **named):
            self.asked = providers
            self.runs = 0
            super().__init__(path, options, ["CPUExecutionProvider"], **named)

        def get_providers(self):
            return self.asked

        def run(self, *arguments):
            outputs = super().run(*arguments)
            self.runs += 1
            return failure(outputs) if CORE_ML in self.asked and self.runs > sound_runs else outputs

    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CORE_ML])
    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)


def test_a_gpu_that_works_is_shown(tmp_path, monkeypatch):
    install_core_ml(monkeypatch, 9, raise_an_error)
    model = detector(colour_finder(tmp_path / "m.onnx"))
    assert len(model(RED)) == 16
    assert model.model["provider"] == CORE_ML
    assert model.warnings == []


@pytest.mark.parametrize("sound_runs", [0, 1])
@pytest.mark.parametrize(
    ("failure", "cause"), [(raise_an_error, "no neural engine"), (give_nan, "no numbers")]
)
def test_a_gpu_that_fails_when_it_runs_gives_way_to_the_cpu(
    tmp_path, monkeypatch, sound_runs, failure, cause
):
    install_core_ml(monkeypatch, sound_runs, failure)
    model = detector(colour_finder(tmp_path / "m.onnx"))
    assert [len(model(RED)), len(model(RED))] == [16, 16]
    assert model.model["provider"] == "CPUExecutionProvider"
    (warning,) = model.warnings
    assert warning.startswith(f"{CORE_ML} failed")
    assert cause in warning


def test_a_model_that_fails_everywhere_is_not_blamed_on_the_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr(onnxruntime.InferenceSession, "run", lambda *_: raise_an_error([]))
    install_core_ml(monkeypatch, 0, raise_an_error)
    with pytest.raises(testbed.InputError, match=r"m\.onnx fails on a picture"):
        detector(colour_finder(tmp_path / "m.onnx"))


def test_a_package_that_hides_the_gpu_is_named(tmp_path, monkeypatch):
    record = tmp_path / "onnxruntime_gpu-1.20.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: onnxruntime-gpu\nVersion: 1.20.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CPUExecutionProvider"])
    path = colour_finder(tmp_path / "m.onnx")
    (warning,) = detector(path).warnings
    assert "pip uninstall onnxruntime onnxruntime-gpu" in warning
    assert detector(path, gpu=False).warnings == []
