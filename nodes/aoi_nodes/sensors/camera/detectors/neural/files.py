"""Finds a model's files: in a file, in a folder, or on Hugging Face."""

import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.config import ModelChoice

CONFIG = "config.json"
PREPROCESSOR = "preprocessor_config.json"
_USUAL = ("model.onnx", "onnx/model.onnx")
_EXPORT = "export it to ONNX, as the manual's page on detectors shows, and give that"
_PATIENCE = 15.0


def _choose(files: Iterable[str], where: str, remedy: str) -> str:
    """Give the usual or the only ONNX file among these. `where` and `remedy` are for the error if not."""
    graphs = sorted(file for file in files if file.lower().endswith(".onnx"))
    if not graphs:
        raise InputError(f"{where} has no .onnx file; {_EXPORT}")
    usual = [file for file in _USUAL if file in graphs]
    if not usual and len(graphs) > 1:
        listed = ", ".join(graphs[:6])
        raise InputError(f"{where} has several .onnx files ({listed}); {remedy}{graphs[0]}")
    return (usual or graphs)[0]


def _in_folder(folder: Path) -> Path:
    paths = [*folder.glob("*"), *folder.glob("onnx/*")]
    files = [path.relative_to(folder).as_posix() for path in paths]
    return folder / _choose(files, f"the folder {folder}", f"name one, as in {folder}/")


def _cached(repository: str, revision: str | None, file: str) -> Path | None:
    """Find a model that was downloaded before, which needs no network and never changes under a study."""
    from huggingface_hub import constants

    home = Path(constants.HF_HUB_CACHE, f"models--{repository.replace('/', '--')}")
    commit = revision or "main"
    with suppress(OSError):
        commit = (home / "refs" / commit).read_text().strip()
    snapshot = home / "snapshots" / commit
    names = [file] if file else _USUAL
    paths = [snapshot / name for name in names]
    found = [path for path in paths if path.is_file()]
    if not found and not file and (home / f"sole-graph-{commit}").exists():
        found = list(snapshot.rglob("*.onnx"))
    return found[0] if found else None


def _download(repository: str, revision: str | None, file: str) -> Path:
    from huggingface_hub import HfApi, hf_hub_download

    info = HfApi().model_info(repository, revision=revision, timeout=_PATIENCE)
    files = [sibling.rfilename for sibling in info.siblings or ()]
    if file and file not in files:
        raise InputError(f"{repository} on Hugging Face has no file {file}; check its name")
    where = f"{repository} on Hugging Face"
    graph = file or _choose(files, where, f"name one, as in {repository}:")
    print(f"downloading {graph} of {repository}; it is kept for next time", file=sys.stderr, flush=True)
    weights = (f"{graph}_data", f"{graph}.data")
    for name in files:
        if name in (CONFIG, PREPROCESSOR) or name.startswith(weights):
            hf_hub_download(repository, name, revision=revision)
    path = Path(hf_hub_download(repository, graph, revision=revision))  # Last, so that it shows all is there.
    if not file and graph not in _USUAL:
        snapshot = path.parents[graph.count("/")]
        (snapshot.parents[1] / f"sole-graph-{snapshot.name}").touch()
    return path


def _from_hub(name: str) -> Path:
    """Give the ONNX file of a model on Hugging Face. `name` is OWNER/MODEL, with any @REVISION and :FILE."""
    from huggingface_hub.errors import HfHubHTTPError

    address, _, file = name.partition(":")
    repository, _, written_revision = address.partition("@")
    revision = written_revision or None
    try:
        return _cached(repository, revision, file) or _download(repository, revision, file)
    except InputError:
        raise
    except Exception as error:  # Its releases fail with the errors of different HTTP libraries.
        response = error.response if isinstance(error, HfHubHTTPError) else None
        if response is not None and response.status_code in (401, 403, 404):
            problem = f"there is no file or folder {name}, and Hugging Face gives no such model"
            remedy = "check the name, and for a private model set HF_TOKEN"
            raise InputError(f"{problem} ({response.status_code}); {remedy}") from None
        problem = f"cannot download the model {name} from Hugging Face ({type(error).__name__})"
        remedy = "check the network and the free space, or give the path of a copy as `model`"
        raise InputError(f"{problem}; {remedy}") from None


def find_graph(choice: ModelChoice) -> Path:
    """Give the model's ONNX file, and download it if need be."""
    path = Path(choice.path)
    if path.is_dir():
        return _in_folder(path)
    if path.exists():
        if path.suffix.lower() in (".pt", ".pth", ".safetensors", ".bin", ".engine", ".tflite"):
            raise InputError(f"{path} is not an ONNX model; {_EXPORT}")
        return path
    if choice.name:
        return _from_hub(choice.name)
    raise InputError(f"there is no model {path}; give an .onnx file, its folder or a Hugging Face name")


def read_beside(graph: Path, name: str) -> dict[str, Any]:
    """Read one of the files in which Transformers describes a model. Give an empty map if there is none."""
    folders = [graph.parent]
    if graph.parent.name == "onnx":
        folders.append(graph.parent.parent)
    for folder in folders:
        path = folder / name
        if not path.is_file():
            continue
        try:
            return dict(json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged: {error}; export or download the model again") from None
    return {}
