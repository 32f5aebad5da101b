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

_validated_models: set[tuple[object, ...]] = set()
"""The models that this process has tried. A sweep would otherwise load each once more for every run."""


def _feed(section: CameraSection, slot: float) -> Feed:
    if section.fps is not None and not 1e-4 <= section.fps <= 1000:
        raise Invalid("must lie between 0.0001 and 1000; change it", "fps")
    if section.max_frame_age:
        oldest = section.max_frame_age * slot
    else:
        two_frames = 2 / (section.fps or 1)
        oldest = max(2.0, two_frames)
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


def bare_config(section: CameraSection, slot: float) -> CameraConfig:
    """The node config of a camera that has no sources to look for."""
    detector = section.detector
    code = list(detector) if isinstance(detector, Code) else None
    model = list(_model_choice(detector)) if isinstance(detector, ModelSection) else None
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
    """The state that each zone of sensor `n` stands for, as a source's entry in `CameraConfig.states`."""
    visible = np.flatnonzero(source.sight[n]).tolist()
    if not visible:
        return {}
    numbers = {source.states[s]: s for s in visible}
    if len(source.states) == 1:  # Every zone stands for its only state.
        numbers = dict.fromkeys(zones, 0)
    numbers[""] = visible[0] if len(visible) == 1 else NO_STATE
    return numbers


def _check_sources(config: CameraConfig) -> None:
    for k in config.in_sight:
        problem = f"this camera sees '{config.names[k]}', which has no"
        if config.uses_markers and not config.marker_ids[k]:
            remedy = "add marker_ids to that source"
            if config.labels[k]:
                remedy += ", or give this camera `detector: {model: default}`"
            raise Invalid(f"{problem} marker; {remedy}")
        if config.model and not config.labels[k]:
            raise Invalid(f"{problem} label; give that source its class, as in `label: person`")
    must_tell_apart = config.model and not config.counts
    alike = config.look_alikes() if must_tell_apart else None
    if alike:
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
    config = bare_config(section, place.slot)._replace(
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
    missing = [state for state in states if state not in camera.zones]
    if camera.zones and missing:
        remedy = "draw it with 'testbed zones', or take it out of `sees`"
        yield f"it has no zone for {', '.join(missing[:5])}, so it can never see anything there; {remedy}"
    if feed.is_encrypted and not feed.tls:
        remedy = "set `tls` to verify, or to the fingerprint that 'testbed check' shows"
        yield f"its TLS certificate is not verified, so another device could pose as it; {remedy}"


def _check_model(camera: CameraConfig, model: ModelChoice) -> None:
    from aoi_nodes.sensors.camera.recognizer import make_detector

    changed = os.path.exists(model.path) and os.path.getmtime(model.path)
    labels = {camera.labels[k] or "" for k in camera.in_sight}
    key = (repr(model), changed, *sorted(labels))
    if key not in _validated_models:
        make_detector(camera, allow_code=False)
        _validated_models.add(key)
        return_freed_memory()


def _needs(config: Mapping[str, Any]) -> HostNeeds:
    camera = CameraConfig(**config)
    feed = Feed(*camera.feed)
    model = ModelChoice(*camera.model) if camera.model else None
    downloads = bool(model and model.name and not os.path.exists(model.path))

    def check() -> None:
        require("camera", "av", "cv2", "httpx")
        feed.check_here()
        if model:
            _check_model(camera, model)

    paths = [] if feed.is_live else [feed.address]
    if model and not downloads:
        paths += _model_paths(model)
    staleness = feed.max_frame_age + camera.latency
    if feed.is_live:
        staleness += LONGEST_HOLD
    return HostNeeds(
        check,
        paths=tuple(paths),
        devices=(feed.address,) if feed.is_device else (),
        secrets=tuple(feed.variables),
        code=Code(*camera.detector) if camera.detector else None,
        real_clock=feed.is_live,
        staleness=staleness,
        starting=FIRST_PICTURE if feed.is_live else 0.0,
        shares=model.path if model else "",
        downloads=downloads,
        warnings=tuple(section_warnings(camera)),
    )


def _model_paths(model: ModelChoice) -> list[str]:
    """A model's path, and for a file also the files that describe it and hold its weights."""
    if not os.path.isfile(model.path):
        return [model.path]
    folder = os.path.dirname(model.path)
    folders = [folder]
    if os.path.basename(folder) == "onnx":
        folders.append(os.path.dirname(folder))
    beside = []
    for place in folders:
        beside.append(os.path.join(place, "config.json"))
        beside.append(os.path.join(place, "preprocessor_config.json"))
    beside += [f"{model.path}_data", f"{model.path}.data"]
    return [model.path, *filter(os.path.isfile, beside)]


def _start(port: Port, config: Mapping[str, Any], hosting: Hosting) -> Callable[[], None]:
    require("camera", "av", "cv2", "httpx")
    from aoi_nodes.sensors.camera.sensor import Camera

    return Camera(port, CameraConfig(**config), *hosting).close


KIND = SensorKind(CameraSection, _build, _needs, _start)
