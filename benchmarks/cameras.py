"""Live cameras: how well their latency is measured, and whether healthy ones stay free of warnings.

It uses the tests' servers, so it needs `mediamtx` on PATH. It takes 12 minutes.
"""

import importlib
import json
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.readers import open_feed
from benchmarks.measuring import Figure, run
from testbed.cameras.latency import film_clock, summarise

_FPS = 10
_SOAK = "600s"
_Film = Callable[[float], Any]


def _support(name: str) -> Any:
    return importlib.import_module(f"tests.support.{name}")


def _feeds(stack: ExitStack, server: Any, name: str, film: _Film, key_every: int) -> dict[str, str]:
    def jpeg(moment: float) -> Any:
        return _support("scenes").as_jpeg(film(moment))

    web = stack.enter_context(_support("web_camera").web_camera(jpeg, fps=_FPS))
    rtsp = stack.enter_context(server.publishing(f"open-{name}", film, fps=_FPS, key_every=key_every))
    return {"RTSP": rtsp, "MJPEG": f"{web.url}/mjpeg", "snapshots": f"{web.url}/snapshot"}


def _latencies(server: Any, injected: int) -> Iterator[Figure]:
    """The safe value of one measurement is tried on the frames of the next."""
    scenes = _support("scenes")
    with ExitStack() as stack:
        feeds = _feeds(stack, server, str(injected), lambda at: scenes.clock_face(at - injected / 1000), _FPS)
        for kind, address in feeds.items():
            found = []
            for _ in range(2):
                with closing(open_feed(Feed(address))) as frames:
                    found.append(film_clock(frames, 4, 30, lambda _: None))
            measured = summarise(found[0])
            name = f"{kind} with {injected} ms injected"
            basis = f"median {measured['median_ms']} ms, safe value {measured['latency_ms']} ms"
            error = max(abs(measured[key] - injected) for key in ("median_ms", "latency_ms"))
            yield Figure(f"{name}: error of the latency, ms", error, basis, most=1000 / _FPS + 30)
            too_low = sum(1000 * reading.behind > measured["latency_ms"] for reading in found[1])
            yield Figure(f"{name}: ages that are too low", too_low, f"of {len(found[1])} frames", most=0)


def _soak(server: Any, folder: Path) -> Iterator[Figure]:
    still = _support("scenes").still_scene
    films: dict[str, _Film] = {
        "moving": lambda at: still(left=20 + int(abs(at * 20 % 200 - 100))),
        "still": lambda at: still(),
        "low-noise": lambda at: still(noise=0.3),
    }
    with ExitStack() as stack:
        sensors = [
            {"name": f"{scene} {kind}", "sees": {"agv": 1}, "camera": {"feed": address}}
            for scene, film in films.items()
            for kind, address in _feeds(stack, server, scene, film, 4 * _FPS).items()
        ]
        scenario = {"sources": [{"name": "agv", "marker_ids": [1]}], "sensors": sensors}
        (folder / "soak.json").write_text(json.dumps(scenario | {"run": {"slot": "200ms", "clock": "real"}}))
        summary = run(folder / "soak.json", "--slots", _SOAK, "--policy", "round-robin")
    polls, hits = (sum(use[key] for use in summary["sensors"].values()) for key in ("polls", "hits"))
    basis = "; ".join([f"{hits:,} hits of {polls:,} polls in {_SOAK}", *summary["warnings"]])
    yield Figure("Warnings about nine healthy feeds", len(summary["warnings"]), basis, most=0)


def figures() -> Iterator[Figure]:
    if not shutil.which("mediamtx"):
        print("| Live cameras | not measured | | there is no mediamtx on PATH |")
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(_support("mediamtx").MediaMtx(Path(folder))) as server,
    ):
        for injected in (0, 300, 1500):
            yield from _latencies(server, injected)
        yield from _soak(server, Path(folder))
