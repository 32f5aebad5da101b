"""What the camera commands print."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from testbed.cli.terminal import print_table
from testbed.views.tables import counted


def _model_in_words(model: dict[str, Any]) -> str:
    words = []
    for key in ("layout", "colours"):
        mark = " (guessed)" if key in model["guessed"] else ""
        words.append(f"{key} {model[key]}{mark}")
    return f"{', '.join(words)}, on {model['provider']}"


def _print_model(found: dict[str, Any]) -> None:
    if found["model"]:
        print(f"Model: {_model_in_words(found['model'])}")


def _size_in_words(found: dict[str, Any]) -> str:
    return f"{found['width']} x {found['height']}"


def _print_markers(markers: list[dict[str, Any]], places: list[str]) -> None:
    keys = ["id", "x", "y", *places]
    rows = []
    for marker in markers:
        rows.append([marker[key] for key in keys])
    titles = [key.title() for key in keys]
    print_table(titles, rows, most=50)


def _print_objects(objects: list[dict[str, Any]], places: list[str]) -> None:
    rows = []
    for item in objects:
        where = [item[key] for key in places]
        rows.append([item["label"], item["score"], *item["box"], *where])
    titles = ["Label", "Score", "Left", "Top", "Right", "Bottom"]
    titles += [key.title() for key in places]
    print_table(titles, rows, most=50)


def print_detections(found: dict[str, Any], with_places: bool) -> None:
    """Print what one frame holds, `with_places` also each detection's source and zone."""
    markers = found["markers"]
    objects = found["objects"]
    counts = []
    if objects or found["model"]:
        counts.append(counted(len(objects), "object"))
    if markers or not counts:
        counts.append(counted(len(markers), "marker"))
    print(f"{' and '.join(counts)} in a frame of {_size_in_words(found)}")
    _print_model(found)
    places = ["source", "zone"] if with_places else []
    if markers:
        _print_markers(markers, places)
    if objects:
        _print_objects(objects, places)


def _with_place(name: str, detection: dict[str, Any]) -> str:
    """Follow a detection's name with its source and its zone, as far as it has them."""
    if detection["source"]:
        name += f" ({detection['source']})"
    if detection["zone"]:
        name += f" in {detection['zone']}"
    return name


def _in_words(found: dict[str, Any]) -> str:
    """List the `markers` and the `objects` that were found."""
    words = []
    for marker in found["markers"]:
        words.append(_with_place(f"marker {marker['id']}", marker))
    classes = Counter[str]()
    for item in found["objects"]:
        classes[_with_place(str(item["label"]), item)] += 1
    for text, count in classes.items():
        words.append(f"{count} x {text}")
    return ", ".join(words) or "nothing"


def print_timeline(found: dict[str, Any]) -> None:
    """Print what was in view throughout a recording."""
    frames = found["frames"]
    extent = f"{counted(len(frames), 'frame')} of {_size_in_words(found)}"
    print(f"{extent}; the detector takes {found['detector_ms']:,.0f} ms")
    _print_model(found)
    rows = ([f"{frame['time']:g}", _in_words(frame)] for frame in frames)
    print_table(["Time (s)", "In view"], rows)


def _family_in_words(sighting: dict[str, Any]) -> str:
    words = [sighting["family"]]
    words += [how for how in ("mirrored", "inverted") if sighting[how]]
    ids = ", ".join(map(str, sighting["ids"]))
    return f"{', '.join(words)}: id {ids}"


def _inspection_lines(camera: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the title and the text of each line about a camera. A line without text is not printed."""
    if camera["width"]:
        yield "Feed", "{transport}, {width} x {height}, {fps:g} fps".format_map(camera)
        state = "frozen" if camera["frozen"] else "not frozen"
        counts = "{damaged} damaged, {repeated} repeated".format_map(camera)
        yield "Pictures", f"{state}, {counts}"
    if camera["login"] != "none":
        yield "Login", camera["login"]
    yield "Certificate", camera["certificate"]
    if camera["model"]:
        yield "Model", _model_in_words(camera["model"])
    if camera["detector_ms"] is not None:
        yield "Detector", f"{camera['detector_ms']:,.0f} ms a picture"
        yield "In view", _in_words(camera)
    for sighting in camera["families"]:
        yield "Family", _family_in_words(sighting)
    yield "Picture", camera["picture"]


def print_inspections(cameras: dict[str, dict[str, Any]]) -> None:
    """Print what was learned of each camera, and then what to change."""
    changes = []
    for name, camera in cameras.items():
        print(f"\n{name} {'works' if camera['works'] else 'cannot work'}")
        for title, text in _inspection_lines(camera):
            if text:
                print(f"  {title:<12} {text}")
        for kind in ("problems", "warnings", "advice"):
            changes += [f"{name}: {text}" for text in camera[kind]]
    print("\nTo change:" if changes else "\nNothing to change.")
    for change in changes:
        print(f"  - {change}")


def print_latency(result: dict[str, Any]) -> None:
    """Print a measured latency, and then the line for the scenario."""
    spread = "{least_ms:,} to {most_ms:,} ms in {frames} frames".format_map(result)
    print(f"Median latency: {result['median_ms']:,} ms ({spread})")
    if result["counted_ms"]:
        print(f"Of that, the {result['counted_ms']:,} ms that a snapshot takes to come are counted already.")
    print(f"A safe value for the camera's section is\n\n  latency: {result['latency_ms']}ms")
