"""A camera as a kind of sensor."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from aoi_nodes.errors import require
from aoi_nodes.protocol.messages import NO_STATE
from aoi_nodes.protocol.port import Port
from aoi_nodes.sensors.camera.config import CameraConfig, ModelChoice
from aoi_nodes.sensors.camera.feeds.feed import FIRST_PICTURE, LONGEST_HOLD, Feed
from aoi_nodes.system import return_freed_memory
from aoi_nodes.usercode import Code
from aoi_scheduler.model import Source
from testbed.formats.words import Invalid, suggestion
from testbed.scenario.sensors.camera_section import CameraSection, ModelSection
from testbed.scenario.sensors.kind import Hosting, HostNeeds, Placement, SensorKind
from testbed.scenario.values.fields import at

_sound_models: set[tuple[object, ...]] = set()
"""Those that this process has tried already. A sweep would otherwise load each once more for every run."""


def _feed(section: CameraSection, slot: float) -> Feed:
    if section.fps is not None and not 1e-4 <= section.fps <= 1000:
        raise Invalid("must lie between 0.0001 and 1000; change it", "fps")
    oldest = section.max_frame_age * slot if section.max_frame_age else max(2.0, 2 / (section.fps or 1))
    given = {key: getattr(section, key) for key in Feed._fields[1:]}
    feed = Feed(section.feed, **given)._replace(max_frame_age=oldest)
    at("feed", feed.check)
    if feed.transport == "udp" and feed.is_live and feed.scheme != "rtsp":
        raise Invalid("only an rtsp:// feed can go over UDP; remove this", "transport")
    if feed.tls and feed.scheme in ("rtsp", "http"):
        raise Invalid(f"this feed is not encrypted; write {feed.scheme}s://, or remove this", "tls")
    return feed


def _model_choice(section: ModelSection) -> ModelChoice:
    settings = {key: getattr(section, key) for key in ModelChoice._fields[2:]}
    settings["classes"] = section.classes or []
    return ModelChoice(*section.model, **settings)


def bare_part(section: CameraSection, slot: float) -> CameraConfig:
    """A camera that has no sources to look for."""
    code = list(section.detector) if isinstance(section.detector, Code) else None
    model = None
    if isinstance(chosen := section.detector, ModelSection):
        model = list(_model_choice(chosen))
    if section.options and not code:
        raise Invalid(
            "only your own detector takes options; name it in `detector`, or remove them", "options"
        )
    return CameraConfig(
        feed=list(_feed(section, slot)),
        family=section.markers,
        detector=code,
        latency=section.latency * slot,
        zones=section.zones or {},
        names=[],
        marker_ids=[],
        states=[],
        model=model,
        options=section.options,
        anchor="bottom" if section.anchor == "bottom" else "centre",
    )


def _states_by_zone(source: Source, n: int, zones: Iterable[str]) -> dict[str, int]:
    """A source's entry in `CameraPart.states`."""
    visible = np.flatnonzero(source.sight[n]).tolist()
    if not visible:
        return {}
    numbers = dict.fromkeys(zones, 0) if len(source.states) == 1 else {source.states[s]: s for s in visible}
    return numbers | {"": visible[0] if len(visible) == 1 else NO_STATE}


def _check_sources(config: CameraConfig) -> None:
    for k in config.in_sight:
        problem = f"this camera sees '{config.names[k]}', which has no"
        if config.uses_markers and not config.marker_ids[k]:
            other_way = ", or give this camera `detector: {model: default}`" * bool(config.labels[k])
            raise Invalid(f"{problem} marker; add marker_ids to that source{other_way}")
        if config.model and not config.labels[k]:
            raise Invalid(f"{problem} label; give that source its class, as in `label: person`")
    if config.model and not config.counts and (alike := config.look_alikes()):
        names = ", ".join(config.names[k] for k in alike[:5])
        problem = f"{names} have the label '{config.labels[alike[0]]}', so this camera cannot tell them apart"
        raise Invalid(f"{problem}; set `observe: count`, or use markers")
    known = {zone for numbers in config.states for zone in numbers if zone}
    for zone in config.zones:
        if zone not in known:
            problem = f"'{zone}' is not a state in this sensor's 'sees'"
            raise Invalid(f"{problem}; {suggestion(zone, known)}", "zones", zone)


def _build(section: CameraSection, place: Placement) -> Mapping[str, Any]:
    sources = place.model.sources
    config = bare_part(section, place.slot)._replace(
        names=[source.name for source in sources],
        marker_ids=place.marker_ids,
        states=[_states_by_zone(source, place.number, section.zones or {}) for source in sources],
        labels=place.labels,
        groups=[source.group or source.name for source in sources],
        counts=place.observe in ("count", "none"),
    )
    _check_sources(config)
    return config._asdict()


def section_warnings(camera: CameraConfig) -> Iterator[str]:
    """What is wrong with a camera by its settings alone."""
    feed = Feed(*camera.feed)
    states = dict.fromkeys(state for numbers in camera.states for state in numbers if state)
    if camera.zones and (missing := [state for state in states if state not in camera.zones]):
        remedy = "draw it with 'testbed zones', or take it out of `sees`"
        yield f"it has no zone for {', '.join(missing[:5])}, so it can never see anything there; {remedy}"
    if feed.is_encrypted and not feed.tls:
        remedy = "set `tls` to verify, or to the fingerprint that 'testbed check' shows"
        yield f"its TLS certificate is not verified, so another device could pose as it; {remedy}"


def _check_model(camera: CameraConfig, model: ModelChoice) -> None:
    from aoi_nodes.sensors.camera.recognizer import make_detector

    changed = os.path.exists(model.path) and os.path.getmtime(model.path)
    key = repr(model), changed, *sorted({camera.labels[k] or "" for k in camera.in_sight})
    if key not in _sound_models:
        make_detector(camera, allow_code=False)
        _sound_models.add(key)
        return_freed_memory()


def _needs(config: Mapping[str, Any]) -> HostNeeds:
    camera = CameraConfig(**config)
    feed = Feed(*camera.feed)
    model = ModelChoice(*camera.model) if camera.model else None
    downloads = bool(model and model.name and not os.path.exists(model.path))

    def check() -> None:
        require("camera", "av", "cv2")
        feed.check_here()
        if model:
            _check_model(camera, model)

    return HostNeeds(
        check,
        paths=(
            *[feed.address] * (not feed.is_live),
            *(_model_paths(model) if model and not downloads else ()),
        ),
        devices=(feed.address,) if feed.is_device else (),
        secrets=tuple(feed.variables),
        code=Code(*camera.detector) if camera.detector else None,
        real_clock=feed.is_live,
        staleness=feed.max_frame_age + camera.latency + LONGEST_HOLD * feed.is_live,
        starting=FIRST_PICTURE * feed.is_live,
        shares=model.path if model else "",
        downloads=downloads,
        warnings=tuple(section_warnings(camera)),
    )


def _model_paths(model: ModelChoice) -> list[str]:
    """A file comes with those that describe it and hold its weights."""
    folder = os.path.dirname(model.path)
    folders = [folder, *[os.path.dirname(folder)] * (os.path.basename(folder) == "onnx")]
    beside = [
        os.path.join(place, f"{name}config.json") for place in folders for name in ("", "preprocessor_")
    ]
    beside += [f"{model.path}_data", f"{model.path}.data"]
    return [model.path, *filter(os.path.isfile, beside if os.path.isfile(model.path) else ())]


def _start(port: Port, config: Mapping[str, Any], hosting: Hosting) -> Callable[[], None]:
    require("camera", "av", "cv2")
    from aoi_nodes.sensors.camera.sensor import Camera

    return Camera(port, CameraConfig(**config), *hosting).close


KIND = SensorKind(CameraSection, _build, _needs, _start)
