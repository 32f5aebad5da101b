"""A graph in ONNX Runtime. The cameras of one process share it, and take turns."""

import importlib.metadata
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from aoi_nodes.errors import InputError
from aoi_nodes.system import return_freed_memory

Tensors = dict[str, NDArray[Any]]

_CPU = "CPUExecutionProvider"
_GPUS = (
    "CUDAExecutionProvider",
    "MIGraphXExecutionProvider",
    "ROCMExecutionProvider",
    "DmlExecutionProvider",
    "CoreMLExecutionProvider",
)
_GPU_PACKAGES = tuple(f"onnxruntime-{name}" for name in ("gpu", "migraphx", "rocm", "directml"))
_FATAL_ONLY = 4


def brief(error: Exception) -> str:
    """The end of one of ONNX Runtime's long messages, which is where it gives the cause."""
    line = " ".join(str(error).split())
    _, _, cause = line[-160:].rpartition(" : ")
    return cause.rstrip(".")


def _session(path: Path, providers: list[str]) -> Any:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    # Idle threads that spin would take the processor from the scheduler.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(str(path), options, providers, enable_fallback=False)


def has_nan(outputs: Tensors) -> bool:
    """Whether a graph has given a value that is not a number."""
    for output in outputs.values():
        holds_floats = isinstance(output, np.ndarray) and output.dtype.kind == "f"
        if holds_floats and np.isnan(output).any():
            return True
    return False


def _best_gpu() -> list[str]:
    """Give the best provider for a GPU that ONNX Runtime offers, in a list that is empty if it has none."""
    available = onnxruntime.get_available_providers()
    return [name for name in _GPUS if name in available][:1]


def _hidden_gpu() -> list[str]:
    """Warns of a package for GPUs whose files the plain one has overwritten, since both share a folder."""
    for package in _GPU_PACKAGES:
        if any(importlib.metadata.distributions(name=package)):
            problem = f"{package} is installed but offers no GPU, so the model runs on the CPU"
            cause = "the package onnxruntime hides it if both are installed"
            remedy = f"run: pip uninstall onnxruntime {package}, and then: pip install {package}"
            return [f"{problem}: {cause}; {remedy}"]
    return []


class Graph:
    """A loaded model, whose `inputs` and `outputs` each have a `name`, a `shape` and a `type`.

    If a GPU fails where the CPU does not, at the start or on any picture, the graph moves to the CPU.
    """

    def __init__(self, path: Path, gpu: bool) -> None:
        self.path = path
        self.warnings: list[str] = []
        offered = _best_gpu() if gpu else []
        self._session = self._load(offered)
        return_freed_memory()
        if offered and self.provider == _CPU:
            self._warn(f"{offered[0]} did not start", "check its drivers, or try another export of the model")
        if gpu and not offered:
            self.warnings += _hidden_gpu()
        self.inputs = self._session.get_inputs()
        self.outputs = self._session.get_outputs()
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self._turns = ThreadPoolExecutor(1)

    @property
    def provider(self) -> str:
        """Gives ONNX Runtime's name for what the graph runs on now."""
        return str(self._session.get_providers()[0])

    def run(self, inputs: Tensors) -> tuple[Tensors, float]:
        """Run the model. Give its outputs by name, and how many seconds we waited for our turn."""
        asked = time.perf_counter()

        def work() -> tuple[Tensors, float]:
            waited = time.perf_counter() - asked
            if self.provider == _CPU:
                return self._infer(self._session, inputs), waited
            return self._infer_on_gpu(inputs), waited

        return self._turns.submit(work).result()

    def _infer(self, session: Any, inputs: Tensors) -> Tensors:
        results = session.run(None, inputs)
        return {output.name: result for output, result in zip(self.outputs, results, strict=True)}

    def _infer_on_gpu(self, inputs: Tensors) -> Tensors:
        try:
            outputs = self._infer(self._session, inputs)
        except Exception as error:  # Its errors share no other base.
            cause = brief(error)
        else:
            if not has_nan(outputs):
                return outputs
            cause = "it gave values that are no numbers"
        on_cpu = self._load([])
        outputs = self._infer(on_cpu, inputs)  # If this fails too, the fault is the model's.
        self._warn(f"{self.provider} failed on this model ({cause})", "try another export of it")
        self._session = on_cpu
        return outputs

    def _warn(self, problem: str, remedy: str) -> None:
        self.warnings.append(f"{problem}, so the model runs on the CPU; {remedy}, or else set `gpu: false`")

    def _load(self, gpus: list[str]) -> Any:
        try:
            return _session(self.path, [*gpus, _CPU])
        except Exception as error:  # Its errors share no other base.
            if gpus:
                return self._load([])
            problem = f"{self.path} is damaged or no ONNX model ({brief(error)})"
            raise InputError(f"{problem}; export it again, or delete it and download it again") from None


_loaded: "weakref.WeakValueDictionary[tuple[object, ...], Graph]" = weakref.WeakValueDictionary()
_loading = threading.Lock()


def shared_graph(path: Path, gpu: bool) -> Graph:
    """Give this process's one graph of a model. It stays loaded for as long as anybody holds it."""
    key = path.resolve(), path.stat().st_mtime_ns, gpu
    with _loading:
        graph = _loaded.get(key) or Graph(path, gpu)
        _loaded[key] = graph
    return graph
